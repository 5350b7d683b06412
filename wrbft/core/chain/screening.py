"""Which transactions of a block this node would skip. None of it bears on a batch's validity."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from wrbft.core import limits
from wrbft.core.chain.blocks import Batch, SignedBatch
from wrbft.core.chain.chain import Chain
from wrbft.crypto import sha256_each


@dataclass(slots=True)
class _Verdicts:
    size: int
    checked: int = 0
    refused: list[int] = field(default_factory=list)


class Screen:
    """Runs `check` over each batch once, however many slices and proposals that takes."""

    def __init__(self, chain: Chain, vouched: Container[bytes] = ()) -> None:
        """`vouched` holds the ids that this node has checked already: those in its pool."""
        self._chain = chain
        self._vouched = vouched
        self._batches: dict[bytes, _Verdicts] = {}

    def forgotten(self, batches: Sequence[SignedBatch]) -> set[int]:
        """The positions in batches that are older than the window, which every block must skip."""
        head, skips, start = self._chain.head, set[int](), 0
        if any(head.has_forgotten(each.batch) for each in batches):
            for each in batches:
                end = start + len(each.batch.transactions())
                skips.update(range(start, end) if head.has_forgotten(each.batch) else ())
                start = end
        return skips

    def skips(self, batches: Sequence[SignedBatch]) -> set[int]:
        """Those, and the positions that `check` refuses. Raises `Busy`."""
        skips, start = self.forgotten(batches), 0
        if self._chain.runner.overrides("check"):
            for each in batches:
                verdicts = self._check(each.batch)
                skips.update(start + position for position in verdicts.refused)
                start += verdicts.size
        return skips

    def _check(self, batch: Batch) -> _Verdicts:
        verdicts = self._batches.get(batch.digest)
        if verdicts and verdicts.checked == verdicts.size:
            return verdicts
        transactions = batch.transactions()
        if verdicts is None:
            verdicts = self._batches[batch.digest] = _Verdicts(len(transactions))
            if len(self._batches) > limits.BLOCK_BATCHES:
                del self._batches[next(iter(self._batches))]
        left = transactions[verdicts.checked :]
        for transaction, id_ in zip(left, sha256_each(left), strict=True):
            if id_ not in self._vouched and self._chain.runner.refusal(transaction) is not None:
                verdicts.refused.append(verdicts.checked)
            verdicts.checked += 1
        return verdicts
