"""The state as a stream of bytes, cut into pieces and put together again.

    for each key, in rising order: key's length (4) | value's length (4) | key | value

A piece is asked for by the least key that is still missing, and by how much of its record has come.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Final

from wrbft.core.chain.head import Head
from wrbft.core.sync.messages import FetchState, StatePiece
from wrbft.crypto import multiset
from wrbft.errors import WrbftError

PIECE_BYTES: Final = 128 * 1024
KEY_BYTES: Final = 1024 * 1024
VALUE_BYTES: Final = 16 * 1024 * 1024
"""A record is held in memory until it is whole, so a source must not choose its size freely."""
NEWER_KEYS: Final = 4096
"""A source passes over so many keys that came after the snapshot, and then ends the piece."""
_SHORT_PIECES: Final = 4096

_LENGTHS: Final = struct.Struct(">II")


class FalseState(WrbftError):
    """The pieces so far cannot be those of the certified state."""


def cut_piece(items: Iterator[tuple[bytes, bytes | None]], asked: FetchState) -> StatePiece:
    """The piece that begins with these items.

    An offset that fits no record ends the stream, which shows the reader that it was lied to.
    """
    data, offset, newer = bytearray(), asked.offset, 0
    for key, value in items:
        if value is None:
            if (newer := newer + 1) >= NEWER_KEYS:
                return StatePiece(asked.number, bytes(data), key, False)
            continue
        record = b"".join((_LENGTHS.pack(len(key), len(value)), key, value))
        if offset >= len(record):
            break
        data += record[offset : offset + PIECE_BYTES - len(data)]
        offset = 0
        if len(data) == PIECE_BYTES:
            return StatePiece(asked.number, bytes(data), None, False)
    return StatePiece(asked.number, bytes(data), None, True)


@dataclass(frozen=True, slots=True)
class Tally:
    """What has come of a state, up to its last whole record."""

    start: bytes = b""
    """The least key that may come next."""
    state: bytes = b""
    state_bytes: int = 0
    is_whole: bool = False


class Assembly:
    def __init__(self, target: Head, tally: Tally) -> None:
        self._target = target
        self.tally = tally
        self._partial = bytearray()
        self._short_pieces = 0

    def request(self, number: int) -> FetchState:
        return FetchState(number, self._target.height, self.tally.start, len(self._partial))

    @staticmethod
    def is_full(piece: StatePiece) -> bool:
        """A source that could send less might drip for ever."""
        is_short = piece.is_last or piece.passed is not None
        return len(piece.data) == PIECE_BYTES or (is_short and len(piece.data) < PIECE_BYTES)

    def add(self, piece: StatePiece) -> list[tuple[bytes, bytes]]:
        """Take the piece that was asked for, and return the items that are now whole.

        The hash of a state cannot vouch for a part of it, so a lie may show only at the end.
        """
        self._partial += piece.data
        items, start, size_bytes = self._take_records()
        if piece.passed is not None:
            # Newer keys may have come in front of a record that an earlier piece began.
            if (
                (self._partial and piece.data)
                or piece.passed < start
                or len(piece.passed) > KEY_BYTES
            ):
                raise FalseState("a piece passes over keys out of order")
            start, self._short_pieces = piece.passed + b"\0", self._short_pieces + 1
            if self._short_pieces > _SHORT_PIECES:
                raise FalseState("the pieces pass over keys without end")
        state = multiset.update(self.tally.state, items, [])
        self.tally = Tally(start, state, size_bytes)
        if piece.is_last:
            target = self._target
            if self._partial or (state, size_bytes) != (target.state, target.state_bytes):
                raise FalseState("the state does not match the digest that the seats certified")
            self.tally = replace(self.tally, is_whole=True)
        return items

    def _take_records(self) -> tuple[list[tuple[bytes, bytes]], bytes, int]:
        data, items, at = self._partial, [], 0
        start, size_bytes = self.tally.start, self.tally.state_bytes
        while len(data) - at >= _LENGTHS.size:
            key_bytes, value_bytes = _LENGTHS.unpack_from(data, at)
            if key_bytes > KEY_BYTES or value_bytes > VALUE_BYTES:
                raise FalseState("a key is over 1 MiB, or a value over 16 MiB")
            if size_bytes + key_bytes + value_bytes > self._target.state_bytes:
                raise FalseState("the state is larger than the seats certified")
            middle = at + _LENGTHS.size + key_bytes
            if middle + value_bytes > len(data):
                break
            key = bytes(data[at + _LENGTHS.size : middle])
            # 65,536 copies of an item would add nothing to the hash.
            if key < start:
                raise FalseState("the keys are out of order")
            at, start = middle + value_bytes, key + b"\0"
            items.append((key, bytes(data[middle:at])))
            size_bytes += key_bytes + value_bytes
        del data[:at]
        return items, start, size_bytes
