"""Implementations of `wrbft.core.Storage`.

`sqlite` opens a `database` as its `writer`, or as a `reader` of one `moment`; `parts` has what the
rows mean. It may import `core` and `crypto`.
"""

from wrbft.storage.database import StorageError
from wrbft.storage.memory import MemoryStorage
from wrbft.storage.sqlite import SqliteStorage

__all__ = ["MemoryStorage", "SqliteStorage", "StorageError"]
