"""What must hold of the chain, on every node, and of what clients are told."""

import hashlib
from collections import Counter

from wrbft.core import Commit, Genesis, Settled
from wrbft.sim.checks.violation import Violation
from wrbft.sim.claims import MALFORMED
from wrbft.sim.disk import Disk
from wrbft.sim.timeline import Timeline, short


class LedgerChecker:
    def __init__(self, genesis: Genesis, timeline: Timeline) -> None:
        self._genesis = genesis
        self._timeline = timeline
        self.commits: list[Commit] = []
        """The first that any node stored, at each height."""
        self.outcomes: dict[bytes, tuple[int, str | None]] = {}
        self._seqs: Counter[int] = Counter()

    def committed(self, name: str, commit: Commit) -> None:
        block, height = commit.final.block, commit.head.height
        if height == len(self.commits) + 1:
            view = commit.final.certificate.subject.view
            self._timeline.note(
                f"{name} finalizes {short(block.hash)} at height {height}, view {view}"
            )
            self._check_new(commit)
            self.commits.append(commit)
            return
        first = self.commits[height - 1]
        if first.final.block != block:
            detail = f"{name} has {short(block.hash)} at height {height}, another node"
            raise Violation("agreement", f"{detail} {short(first.final.block.hash)}")
        if (first.head, first.positions, first.changes) != (
            commit.head,
            commit.positions,
            commit.changes,
        ):
            raise Violation("agreement", f"{name} reaches another state at height {height}")

    def acknowledged(self, name: str, disk: Disk, settled: Settled) -> None:
        what = f"{name} acknowledges {short(settled.id)} at height {settled.height}"
        if settled.id not in disk.locate([settled.id]):
            raise Violation("nothing acknowledged is lost", f"{what} without having stored it")
        if self.outcomes.get(settled.id) != (settled.height, settled.reason):
            raise Violation("one receipt", f"{what}, but the chain has {self.outcomes[settled.id]}")

    def _check_new(self, commit: Commit) -> None:
        block, height, members = commit.final.block, commit.head.height, self._genesis.members
        parent = self.commits[-1].final.block.hash if self.commits else self._genesis.chain_id
        if block.header.parent != parent:
            raise Violation("agreement", f"height {height} does not link to its parent")
        faulty = (len(self._genesis.groups) - 1) // 3
        for earlier in self.commits[max(0, height - 1 - faulty) :]:
            if (
                members[earlier.final.block.header.author].group
                == members[block.header.author].group
            ):
                raise Violation("authors rotate", f"one group wrote two of the last {faulty + 1}")
        for signed in block.body.batches:
            batch = signed.batch
            self._seqs[batch.group] += 1
            if batch.seq != self._seqs[batch.group]:
                detail = f"group {batch.group}'s batch {batch.seq} is at height {height}"
                raise Violation("batches in order", detail)
        reasons = {each.position: each.reason for each in block.body.rejections}
        fresh, passed_over = [], set(block.body.duplicates)
        for position, transaction in enumerate(block.body.transactions()):
            if position in passed_over:
                continue
            if transaction.startswith(MALFORMED):
                raise Violation("validity", f"height {height} holds a malformed transaction")
            transaction_id = hashlib.sha256(transaction).digest()
            if transaction_id not in self.outcomes:
                self.outcomes[transaction_id] = height, reasons.get(position)
                fresh.append(transaction_id)
        if fresh != list(commit.positions):
            raise Violation("exactly once", f"height {height} repeats or skips a transaction")
