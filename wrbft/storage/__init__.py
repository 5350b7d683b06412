"""Implementations of `wrbft.core.Storage`.

It may import `core` and `crypto`.
"""

from wrbft.storage.database import StorageError
from wrbft.storage.memory import MemoryStorage
from wrbft.storage.sqlite import SqliteStorage

__all__ = ["MemoryStorage", "SqliteStorage", "StorageError"]
