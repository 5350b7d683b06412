"""Applications that are ready to run. Vehicle data sharing has a package of its own.

It may import `core`.
"""

from wrbft.apps.kv import KeyValue

__all__ = ["KeyValue"]
