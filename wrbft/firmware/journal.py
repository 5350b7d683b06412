"""A durable `Storage` in one append-only file, read into memory at each start.

length (4) | CRC-32 of the length (4) | CRC-32 of the body (4) | body: one `Writes`
"""

import fcntl
import io
import os
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Final, Self
from zlib import crc32

from wrbft.core import Writes
from wrbft.core.storage import Transfer
from wrbft.firmware.records import decode_writes, encode_writes
from wrbft.storage import MemoryStorage, StorageError

_HEADER: Final = struct.Struct("!4sII")
_SLACK_BYTES: Final = 2**18
_ITEMS_A_RECORD: Final = 1024


class JournalStorage(MemoryStorage):
    """Everything that it holds is also in memory, so it suits a chain with `keep_blocks`.

    On such a chain it writes the file anew each time that has doubled. On any other the file only
    grows, and `wrbft.storage.SqliteStorage` is the better choice. Failures raise `StorageError`.
    """

    can_prune = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__()
        self._path = Path(path).resolve()
        self._spare = self._path.with_name(f"{self._path.name}.new")
        self._kept_bytes = 0
        try:
            self._file = _open_alone(self._path)
        except OSError as error:
            raise self._failure(error) from None
        try:
            self._spare.unlink(missing_ok=True)
            self._size_bytes = self._replay()
            self._file.truncate(self._size_bytes)
            # A killed process may have left its last record unsynced, and a new file its name.
            os.fsync(self._file.fileno())
            _sync_folder(self._path.parent)
        except (OSError, ValueError) as error:
            self.close()
            raise self._failure(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def save(self, writes: Writes) -> None:
        if not writes:
            return
        try:
            self._size_bytes += _append(self._file, writes)
            os.fsync(self._file.fileno())
            super().save(writes)
            # A snapshot on its way to or from this node needs more than the window.
            is_settled = writes.commits and not writes.hold and not self.fetched().target
            is_doubled = self._size_bytes > 2 * self._kept_bytes + _SLACK_BYTES
            if is_settled and is_doubled and self.oldest_height > 1:
                self._rewrite()
        except (OSError, ValueError) as error:
            self.close()  # A record after a torn one would never be read.
            raise self._failure(error) from None

    def _replay(self) -> int:
        """Apply the whole records, and return where they end.

        A record cut short was never acknowledged, so it can go. Any other damage may hide a
        vote, and a node that forgot one could fork the chain.
        """
        end = 0
        with self._path.open("rb") as file:
            while len(header := file.read(_HEADER.size)) == _HEADER.size:
                length, length_crc, body_crc = _HEADER.unpack(header)
                if crc32(length) != length_crc:
                    raise ValueError(f"damaged at byte {end}")
                body = file.read(int.from_bytes(length))
                if len(body) < int.from_bytes(length):
                    break
                if crc32(body) != body_crc:
                    raise ValueError(f"damaged at byte {end}")
                super().save(decode_writes(body))
                end = file.tell()
        return end

    def _rewrite(self) -> None:
        """The old file stays whole until the new one is, so a crash leaves one or the other."""
        old, self._file = self._file, _open_alone(self._spare)
        with old:
            self._size_bytes = sum(_append(self._file, each) for each in self._as_writes())
            os.fsync(self._file.fileno())
            self._spare.replace(self._path)
            _sync_folder(self._path.parent)
        self._kept_bytes = self._size_bytes

    def _as_writes(self) -> Iterator[Writes]:
        """What turns an empty storage into this one: its log, and its ledger as a snapshot."""
        saved, items = self.load(), list(self.items(b""))
        yield Writes(
            saved.ballot,
            saved.snapshot,
            saved.snapshot.index + 1,
            saved.entries,
            evidence=self.evidence(sys.maxsize)[::-1],
            transfer=Transfer(target=saved.head),
        )
        for start in range(0, len(items), _ITEMS_A_RECORD):
            yield Writes(transfer=Transfer(items=items[start : start + _ITEMS_A_RECORD]))
        for height in range(self.oldest_height, self.fetched().last_block + 1):
            if final := self.fetched_block(height):
                yield Writes(transfer=Transfer(blocks=[final]))
        yield Writes(transfer=Transfer(installed=saved.head))

    def _failure(self, error: Exception) -> StorageError:
        cause = "is in use" if isinstance(error, BlockingIOError) else error
        return StorageError(f"{self._path}: {cause}")


def _open_alone(path: Path) -> io.FileIO:
    file = io.FileIO(path, "a")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise
    return file


def _append(file: io.FileIO, writes: Writes) -> int:
    body = encode_writes(writes)
    length = len(body).to_bytes(4)
    record = memoryview(_HEADER.pack(length, crc32(length), crc32(body)) + body)
    written = 0
    while written < len(record):
        written += file.write(record[written:])
    return written


def _sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
