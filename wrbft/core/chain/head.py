"""All that the next block depends on, so that no start-up reads the chain."""

from dataclasses import dataclass, replace
from typing import Self

from wrbft.core.chain.blocks import Batch, Block, digest_of
from wrbft.core.codec import Hash, later
from wrbft.core.epochs.change import Change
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
    annexed: bool = later(False)
    """Once a block has had an annex, every later one must."""
    time_ms: int = later(0)
    oldest: int = later(1)
    """The lower edge of the window in which a transaction can have a duplicate. It never falls."""
    state: bytes = later(b"")
    """The multiset hash of the application's state."""
    state_bytes: int = later(0)
    """The sizes of its keys and values, added up."""
    proofs: tuple[bytes, ...] = later(())
    """Of each epoch that has ended."""

    @property
    def state_digest(self) -> bytes:
        return digest_of("state", self.state)

    @property
    def resume_digest(self) -> bytes:
        """Over all that neither the last header nor the proofs themselves vouch for."""
        counts = self.transactions, self.time_ms, self.oldest, self.state_bytes, len(self.proofs)
        return digest_of("resume", self.tips, self.barred, *counts)

    def has_forgotten(self, batch: Batch) -> bool:
        """Whether blocks made since the batch was cut have left the window.

        One of them may have held its transactions, which would take effect twice.
        """
        return batch.cut_at + 1 < self.oldest

    @classmethod
    def of(cls, genesis: Genesis) -> Self:
        start = genesis.chain_id
        return cls(0, start, start, (Tip(0, start, 0),) * len(genesis.groups), (), 0)

    def after(self, block: Block, genesis: Genesis) -> "Head":
        """The head once a valid block has been appended, but for its changes and its handover."""
        header, tips = block.header, list(self.tips)
        for each in block.body.batches:
            tips[each.batch.group] = tips[each.batch.group].then(each.batch, header.height)
        authors = (genesis.members[header.author].group, *self.barred)
        annex, kept = block.body.annex, genesis.keep_blocks
        return Head(
            header.height,
            header.hash,
            vrf_output(header.ticket),
            tuple(tips),
            authors[: genesis.faulty_seats],
            self.transactions + header.size - len(block.body.duplicates),
            annex is not None,
            annex.time_ms if annex else 0,
            max(self.oldest, header.height - kept + 1) if kept else self.oldest,
            self.state,
            self.state_bytes,
            self.proofs,
        )

    def crossed(self, change: Change, proof: bytes) -> "Head":
        """The head from which the next epoch starts: its groups have no past."""
        time_ms = self.time_ms if change.time_ms is None else min(self.time_ms, change.time_ms)
        tips = (Tip(0, change.roster, 0),) * change.groups
        return replace(self, tips=tips, barred=(), time_ms=time_ms, proofs=(*self.proofs, proof))
