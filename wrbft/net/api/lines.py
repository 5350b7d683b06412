"""Blocks as lines of JSON, shared between those who read them."""

import json
import math
from collections.abc import AsyncIterator
from functools import partial
from typing import Final

from wrbft.net.api.documents import block_document
from wrbft.net.host.host import Host
from wrbft.net.host.outcomes import held_block

_KEPT_BYTES: Final = 4 * 1024 * 1024
_KEPT_LINES: Final = 64
_PIECE_BYTES: Final = 64 * 1024


class Lines:
    """A stream holds only the piece that it is sending, so slow readers cost little memory."""

    def __init__(self, node: Host) -> None:
        self._node = node
        self._kept: dict[tuple[int, bool], bytes] = {}

    def line(self, height: int, data: bool) -> bytes:
        """Of a block that is final. Raises `Pruned`."""
        ledger, kept = self._node.ledger, self._kept
        line = kept.pop((height, data), None)
        if line is None or height < ledger.oldest_height:
            document = block_document(ledger.epochs.at(height), held_block(ledger, height), data)
            line = f"{json.dumps(document)}\n".encode()
        while kept and (len(kept) >= _KEPT_LINES or sum(map(len, kept.values())) > _KEPT_BYTES):
            del kept[next(iter(kept))]
        kept[height, data] = line
        return line

    async def stream(self, height: int, data: bool) -> AsyncIterator[bytes]:
        """The lines from a height on, in pieces, for ever."""
        at = 0
        while True:
            await self._node.reached(height)
            cut = partial(self._piece, height, data, at)
            piece = await self._node.parts.turns.run("streams", cut, math.inf)
            yield piece
            height, at = (height + 1, 0) if piece.endswith(b"\n") else (height, at + len(piece))

    def _piece(self, height: int, data: bool, at: int) -> bytes:
        return self.line(height, data)[at : at + _PIECE_BYTES]
