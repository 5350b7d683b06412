"""How many saves a store has made, noted outside it.

SQLite takes a damaged frame of its write-ahead log for the log's end, and silently forgets every
commit from there on. That is right for a write torn by a crash, but it would let a node forget a
vote. The mark is written after each commit and never synced, so it may trail the store but can
never lead it, unless the store has lost something.
"""

import os
import struct
from pathlib import Path
from zlib import crc32

from wrbft.storage.database import StorageError

_LAYOUT = struct.Struct(">QI")


def mark_path(store: Path) -> Path:
    return store.with_name(f"{store.name}-mark")


def _encode(saves: int) -> bytes:
    return _LAYOUT.pack(saves, crc32(saves.to_bytes(8)))


def read_mark(store: Path) -> int:
    """0 where there is none, or a power cut tore it."""
    try:
        data = mark_path(store).read_bytes()
    except FileNotFoundError:
        return 0
    except OSError as error:
        raise StorageError(f"{mark_path(store)}: {error.strerror}") from None
    saves = int.from_bytes(data[:8])
    return saves if data == _encode(saves) else 0


class Mark:
    def __init__(self, store: Path) -> None:
        self._path = mark_path(store)
        try:
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
        except OSError as error:
            raise StorageError(f"{self._path}: {error.strerror}") from None

    def write(self, saves: int) -> None:
        try:
            os.pwrite(self._descriptor, _encode(saves), 0)
        except OSError as error:
            raise StorageError(f"{self._path}: {error.strerror}") from None

    def close(self) -> None:
        os.close(self._descriptor)
