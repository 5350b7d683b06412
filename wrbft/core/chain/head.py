"""All that the next block depends on, so that no start-up reads the chain."""

from dataclasses import dataclass
from typing import Self

from wrbft.core.chain.blocks import Batch, Block
from wrbft.core.codec import Hash
from wrbft.core.epochs.genesis import Genesis
from wrbft.crypto import vrf_output


@dataclass(frozen=True, slots=True)
class Tip:
    """The last batch of one group that the chain holds, and the height that holds it."""

    seq: int
    digest: Hash
    height: int

    def precedes(self, batch: Batch) -> bool:
        return batch.seq == self.seq + 1 and batch.previous == self.digest

    def then(self, batch: Batch, height: int = 0) -> "Tip":
        return Tip(batch.seq, batch.digest, height)


@dataclass(frozen=True, slots=True)
class Head:
    height: int
    hash: Hash
    randomness: Hash
    """The last block's VRF output."""
    tips: tuple[Tip, ...]
    barred: tuple[int, ...]
    """The groups that wrote the last f blocks, and so may not write the next."""
    transactions: int
    """How many the chain holds, each counted once."""

    @classmethod
    def of(cls, genesis: Genesis) -> Self:
        start = genesis.chain_id
        return cls(0, start, start, (Tip(0, start, 0),) * len(genesis.groups), (), 0)

    def after(self, block: Block, genesis: Genesis) -> "Head":
        """The head once a valid block has been appended."""
        header, tips = block.header, list(self.tips)
        for each in block.body.batches:
            tips[each.batch.group] = tips[each.batch.group].then(each.batch, header.height)
        authors = (genesis.members[header.author].group, *self.barred)
        return Head(
            header.height,
            header.hash,
            vrf_output(header.ticket),
            tuple(tips),
            authors[: genesis.faulty_seats],
            self.transactions + header.size - len(block.body.duplicates),
        )
