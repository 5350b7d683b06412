"""Running a block's transactions, with no effect until the block is final."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import Final

from wrbft.core import limits
from wrbft.core.application import Rejected
from wrbft.core.chain.blocks import Rejection
from wrbft.core.chain.head import Head
from wrbft.core.chain.receipt import outcome_leaves
from wrbft.core.chain.runner import Runner, at_fixed_depth, is_failure_of_machine, reason_of
from wrbft.core.chain.state import Guarded, Overlay, Readable, State, placed, read_many
from wrbft.crypto import merkle_root, multiset

FAILED: Final = "the application failed on this transaction; the nodes' logs say how"
"""Fixed, since an exception's own text may differ from node to node."""
_TRACEBACKS: Final = 8


def find_duplicates(
    ids: Sequence[bytes], on_chain: Collection[bytes], skips: Collection[int] = ()
) -> tuple[int, ...]:
    """The skips, and the positions of ids that the chain or an earlier position already holds."""
    if not on_chain and not skips and len(set(ids)) == len(ids):
        return ()
    seen, duplicates = set(on_chain), []
    for position, transaction_id in enumerate(ids):
        if position in skips or transaction_id in seen:
            duplicates.append(position)
        else:
            seen.add(transaction_id)
    return tuple(duplicates)


def summed(items: Iterator[tuple[bytes, bytes]]) -> tuple[bytes, int]:
    """The multiset hash and the size of a whole state, as a `Head` holds them."""
    accumulator, size_bytes = b"", 0
    while some := list(itertools.islice(items, 64)):
        accumulator = multiset.update(accumulator, some, [])
        size_bytes += sum(len(key) + len(value) for key, value in some)
    return accumulator, size_bytes


class Execution:
    """One block's transactions on top of its parent's state. It may take several slices."""

    def __init__(
        self,
        runner: Runner,
        base: Readable,
        parent: Head,
        transactions: Sequence[bytes],
        ids: Sequence[bytes],
        duplicates: tuple[int, ...],
        time_ms: int,
        version: int,
    ) -> None:
        self.ids = ids
        self.duplicates = duplicates
        if duplicates:
            passed = set(duplicates)
            self.positions = {id_: at for at, id_ in enumerate(ids) if at not in passed}
        else:
            self.positions = dict(zip(ids, range(len(ids)), strict=True))
        self.rejections: tuple[Rejection, ...] = ()
        self.failures: dict[bytes, BaseException | None] = {}
        """By id, what `apply` raised other than `Rejected`: the exception, for the first few."""
        self.state, self.state_bytes = parent.state, parent.state_bytes
        self._runner = runner
        self._base = base
        self._guarded = Guarded(base)
        block = Overlay(self._guarded)
        self.changes = block.changes
        self._draft = Overlay(block)
        self._height, self._about = parent.height + 1, (time_ms, version, parent.oldest)
        # An application with no `apply` of its own accepts everything and changes nothing.
        self._left = list(reversed(self.positions.values())) if runner.overrides("apply") else []
        self._transactions = transactions if self._left else ()

    def finish(self) -> None:
        """Apply what is left. Raises `Busy`."""
        if self._left:
            at_fixed_depth(self._apply_rest)
            self._transactions = ()
            self._sum_changes()

    def outcomes_root(self) -> bytes:
        return merkle_root(outcome_leaves(self.ids, self.duplicates, self.rejections))

    def _apply_rest(self) -> None:
        runner, left, draft = self._runner, self._left, self._draft.changes
        state = placed(State(self._draft, self._height), *self._about)
        while left:
            runner.before_call()
            position = left.pop()
            state.transaction_id, transaction = self.ids[position], self._transactions[position]
            try:
                runner.application.apply(transaction, state)
            except BaseException as error:
                self._reject(position, error)
            else:
                self.changes.update(draft)
            if self._guarded.failure:
                raise self._guarded.failure
            draft.clear()
            runner.after_call("apply", transaction)

    def _reject(self, position: int, error: BaseException) -> None:
        if is_failure_of_machine(error):
            raise error
        if isinstance(error, Rejected):
            encoded = reason_of(error).encode(errors="replace")
            reason = encoded[: limits.REASON_BYTES].decode(errors="ignore")
        else:
            reason = FAILED
            self.failures[self.ids[position]] = error if len(self.failures) < _TRACEBACKS else None
        self.rejections += (Rejection(position, reason),)

    def _sum_changes(self) -> None:
        added, removed = [], []
        old = read_many(self._base, list(self.changes))
        for key, value in self.changes.items():
            if (before := old.get(key)) != value:
                if before is not None:
                    removed.append((key, before))
                    self.state_bytes -= len(key) + len(before)
                if value is not None:
                    added.append((key, value))
                    self.state_bytes += len(key) + len(value)
        self.state = multiset.update(self.state, added, removed)
