"""All that a store holds, and what a save does to it, inside a transaction that is not its own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

from wrbft.core import codec
from wrbft.core.chain.blocks import Evidence
from wrbft.core.chain.head import Head
from wrbft.core.storage import Commit, Fetched, Hold, Transfer, Writes
from wrbft.storage.database import Database
from wrbft.storage.parts.log import StoredLog
from wrbft.storage.parts.payloads import Payloads
from wrbft.storage.parts.shelf import Shelf
from wrbft.storage.parts.state import StoredState
from wrbft.storage.parts.summary import PROGRESS, TARGET, Summary, write_head, write_summary

EVIDENCE_KEPT: Final = 1000
"""A seat that votes twice at every height must not fill the disk."""
STEP_BYTES: Final = 256 * 1024
"""Of blocks that one save may prune or index, beyond twice what it stores."""


class Contents:
    def __init__(
        self, database: Database, summary: Summary, head: Head | None, *, archive: bool
    ) -> None:
        self._database, self._archive = database, archive
        self.summary, self.head = summary, head
        self.payloads = payloads = Payloads(database, summary.payloads, summary.loose_payloads)
        self.log = StoredLog(database, payloads, summary.snapshot_index, summary.last_index)
        self.shelf = Shelf(
            database, payloads, summary.oldest_block, summary.last_block, summary.index
        )
        self.state = StoredState(database, summary.height)
        self._target_height = 0
        self._unheld = summary.height
        """Nobody needs what the blocks up to this height replaced."""

    def evidence(self, limit: int) -> Sequence[Evidence]:
        newest_first = range(self.summary.evidence)[::-1][: min(limit, EVIDENCE_KEPT)]
        return [self._database.decoded(Evidence, "evidence", number) for number in newest_first]

    def fetched(self) -> Fetched:
        if not self.summary.is_fetching:
            return Fetched(self.shelf.last)
        target = self._database.decoded(Head, "summary", TARGET)
        return Fetched(self.shelf.last, target, self._database.need("summary", PROGRESS))

    def apply(self, writes: Writes) -> None:
        database, before, head = self._database, self.summary, self.head
        self.log.apply(writes)
        if writes.commits:
            self._commit(writes.commits, writes.hold)
        evidence = before.evidence + len(writes.evidence)
        if writes.evidence:
            database.put("evidence", enumerate(map(codec.pack, writes.evidence), before.evidence))
            database.run("DELETE FROM evidence WHERE key < ?", (evidence - EVIDENCE_KEPT,))
        is_fetching = before.is_fetching
        if writes.transfer:
            self._transfer(writes.transfer)
            is_fetching = (is_fetching or bool(writes.transfer.target)) and not writes.installed
        if self.head and self.head is not head:
            write_head(database, self.head, before.proofs)
        self.summary = Summary(
            before.owner,
            before.saves + 1,
            writes.ballot or before.ballot,
            self.log.snapshot_index,
            self.log.last_index,
            evidence,
            self.head.height if self.head else 0,
            len(self.head.proofs) if self.head else 0,
            self.shelf.oldest,
            self.shelf.last,
            self.payloads.count,
            self.payloads.collect(),
            self.shelf.index.shape,
            is_fetching,
        )
        write_summary(database, self.summary)

    def tidy(self) -> bool:
        """Delete a little of what is of no more use. False once nothing is left."""
        shelf = self.shelf
        is_left = shelf.prune(STEP_BYTES) or shelf.index.sweep() or self.state.sweep(self._unheld)
        self._note(loose_payloads=self.payloads.collect())
        return is_left

    def index_blocks(self, most_bytes: int) -> bool:
        """Index some of the blocks that a store of version 1 came with. True once all are."""
        is_done = self.shelf.index_blocks(self.summary.height, most_bytes)
        self._note(index=self.shelf.index.shape)
        return is_done

    def _note(self, **changes: object) -> None:
        summary = replace(self.summary, **changes)  # type: ignore[arg-type]
        if summary != self.summary:
            self.summary = summary
            write_summary(self._database, summary)

    def _commit(self, commits: Sequence[Commit], hold: Hold | None) -> None:
        shelf, stored_bytes = self.shelf, 0
        for commit in commits:
            height = commit.head.height
            stored_bytes += shelf.append(height, commit.final)
            shelf.add_ids(height, commit.positions)
            self.state.change(height, commit.changes, held=hold is not None)
        self.head = head = commits[-1].head
        if not self._archive:
            shelf.forget_below(min(head.oldest, hold.first_block) if hold else head.oldest)
        shelf.prune(STEP_BYTES + 2 * stored_bytes)
        self._unheld = hold.state_height if hold else head.height
        self.state.sweep(self._unheld, 2 * sum(len(commit.changes) for commit in commits))

    def _transfer(self, transfer: Transfer) -> None:
        database, shelf = self._database, self.shelf
        if transfer.target:
            database.put("summary", [(TARGET, codec.pack(transfer.target)), (PROGRESS, b"")])
            self._target_height = transfer.target.height
            self.state.begin_incoming()
            shelf.forget_below(transfer.target.oldest)
        elif not self._target_height and (target := self.fetched().target):
            self._target_height = target.height
        self.state.add_incoming(transfer.items)
        if transfer.progress is not None:
            database.put("summary", [(PROGRESS, transfer.progress)])
        step_bytes = STEP_BYTES + 2 * sum(
            shelf.append(final.block.header.height, final) for final in transfer.blocks
        )
        # The old ledger makes room for the new as that arrives.
        shelf.prune(step_bytes)
        shelf.index_blocks(self._target_height, math.inf if transfer.installed else step_bytes)
        if transfer.installed:
            self.head = transfer.installed
            self.state.install_incoming()
            database.delete("summary", [TARGET, PROGRESS])
