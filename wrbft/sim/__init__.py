"""A deterministic simulator that hosts the unchanged core on virtual time. See `wrbft sim`.

It may import `storage`, `core` and what lies below them.
"""

__all__: list[str] = []
