"""Runs TLC and Apalache on the TLA+ specifications. The way in is `wrbft check`.

It may import `sim`, `core` and what lies below them.
"""

__all__: list[str] = []
