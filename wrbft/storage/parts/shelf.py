"""The blocks that a store holds, one unbroken range of heights, and their index."""

from collections.abc import Mapping
from typing import Final

from wrbft.core import codec
from wrbft.core.chain.blocks import FinalBlock
from wrbft.core.storage import positions_in
from wrbft.storage.database import Database
from wrbft.storage.parts.index import Index, Shape
from wrbft.storage.parts.payloads import Payloads, numbers_in

_ROW_BYTES: Final = 4096
"""What deleting or indexing a block costs at the least, in bytes of a large one."""


class Shelf:
    def __init__(
        self, database: Database, payloads: Payloads, oldest: int, last: int, shape: Shape
    ) -> None:
        self._database, self._payloads, self._shape = database, payloads, shape
        self.oldest, self.last = oldest, last
        self._is_pruned = oldest == 1
        self._index: Index | None = None

    @property
    def index(self) -> Index:
        """Loaded when it is first needed, which for a reader of blocks is never."""
        if self._index is None:
            self._index = Index(self._database, self._shape, self.oldest)
        return self._index

    def block(self, height: int) -> FinalBlock | None:
        if not self.oldest <= height <= self.last:
            return None
        data = self._payloads.read("blocks", height)
        return self._database.decoded(FinalBlock, "blocks", height, data)

    def size_bytes(self, height: int) -> int:
        """Read a block's rows without decoding them. 0 if it is not held."""
        is_held = self.oldest <= height <= self.last
        return len(self._payloads.read("blocks", height)) if is_held else 0

    def append(self, height: int, final: FinalBlock) -> int:
        """Store a block, unless a snapshot has brought it or passed it. Return its size."""
        if height <= self.last:
            return 0
        data = codec.pack(final)
        self._database.put("blocks", [(height, self._payloads.cut_for_block(data))])
        self.last = height
        return len(data) + _ROW_BYTES

    def add_ids(self, height: int, positions: Mapping[bytes, int]) -> None:
        if height > self.index.height:
            self.index.add(height, positions)

    def drop_index(self) -> None:
        """Before its first use: begin with an empty one."""
        self._shape = Shape(self.oldest - 1)

    def index_blocks(self, through: int, most_bytes: float) -> bool:
        """Index stored blocks from their own bytes, for a while. True once none is left."""
        while self.index.height < min(through, self.last):
            if most_bytes <= 0:
                return False
            final = self.block(self.index.height + 1)
            assert final is not None
            try:
                self.index.add(self.index.height + 1, positions_in(final))
            except codec.CodecError:
                height = self.index.height + 1
                raise self._database.damage(f"the block at height {height} is malformed") from None
            most_bytes -= final.block.body.payload_bytes() + _ROW_BYTES
        return True

    def forget_below(self, oldest: int) -> None:
        """Older blocks are gone at once for every reader. `prune` frees their space."""
        if oldest > self.oldest:
            if self._index:
                self._index.forget_below(oldest)
            self.oldest, self.last = oldest, max(self.last, oldest - 1)
            self._is_pruned = False

    def prune(self, most_bytes: int) -> bool:
        """Delete forgotten blocks, for a while. False once none is left."""
        database = self._database
        while not self._is_pruned and most_bytes > 0:
            [(height,)] = database.run("SELECT min(key) FROM blocks")
            if height is None or height >= self.oldest:
                self._is_pruned = True
                break
            row = database.need("blocks", height)
            numbers = numbers_in(row)
            for number in numbers:
                sql = "SELECT total(length(data)) FROM payloads WHERE key = ?"
                most_bytes -= int(database.run(sql, (number,))[0][0])
            self._payloads.block_forgets(numbers)
            database.delete("blocks", [height])
            database.delete("ids", [height])
            most_bytes -= len(row) + _ROW_BYTES
        return not self._is_pruned
