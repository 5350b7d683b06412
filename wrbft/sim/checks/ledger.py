"""What must hold of the chain, on every node, and of what clients are told."""

import hashlib
from collections import Counter
from dataclasses import replace

from wrbft.core import Abandoned, Change, Commit, Genesis, Handover, Head, Settled
from wrbft.sim.checks.seat import seats_needed
from wrbft.sim.checks.violation import Violation
from wrbft.sim.claims import DOUBTFUL, MALFORMED, PLACE, SPOILED
from wrbft.sim.disk import Disk
from wrbft.sim.timeline import Timeline, short


class LedgerChecker:
    def __init__(self, genesis: Genesis, timeline: Timeline) -> None:
        self._timeline = timeline
        self.rosters = [genesis]
        self.commits: list[Commit] = []
        """The first that any node stored, at each height."""
        self.outcomes: dict[bytes, tuple[int, str | None]] = {}
        """The latest of each id."""
        self.approved: set[Change] | None = None
        """The changes that operators have signed, if a run keeps track."""
        self.may_recur: set[bytes] | None = None
        """The ids submitted again after they left the window, if nobody else could replay one."""
        self.oldest = 1
        self._receipts: set[tuple[bytes, int, str | None]] = set()
        self._skipped: dict[bytes, bytes] = {}
        self._seqs: Counter[int] = Counter()
        self._authors: list[int] = []
        self._time_ms = 0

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
        if (summary(first.head), first.positions, first.changes) != (
            summary(commit.head),
            commit.positions,
            commit.changes,
        ):
            raise Violation("agreement", f"{name} reaches another state at height {height}")

    def acknowledged(self, name: str, disk: Disk, settled: Settled) -> None:
        what = f"{name} acknowledges {short(settled.id)} at height {settled.height}"
        if disk.height < settled.height:
            raise Violation("nothing acknowledged is lost", f"{what} without having stored it")
        if (settled.id, settled.height, settled.reason) not in self._receipts:
            detail = f"{what}, but the chain has {self.outcomes.get(settled.id)}"
            raise Violation("one receipt", detail)

    def abandoned(self, name: str, abandoned: Abandoned) -> None:
        """An outcome is unknown only to a node that left or missed blocks, or after skips."""
        if abandoned.is_unknown:
            is_true = len(self.rosters) > 1 or self.oldest > 1 or abandoned.id in self._skipped
        else:
            is_true = self._skipped.get(abandoned.id, b"").startswith(DOUBTFUL)
        if not is_true:
            detail = f"{name} gives up {short(abandoned.id)}: {abandoned.reason}"
            raise Violation("nothing valid is given up", detail)

    def _check_new(self, commit: Commit) -> None:
        block, height, roster = commit.final.block, commit.head.height, self.rosters[-1]
        parent = self.commits[-1].final.block.hash if self.commits else roster.chain_id
        if block.header.parent != parent or block.body.digest() != block.header.body:
            raise Violation("agreement", f"height {height} does not link to its parent and body")
        seats = {roster.group_of(node) for node in commit.final.certificate.votes.indices()}
        if len(seats - {None}) < seats_needed(len(roster.groups)):
            raise Violation("agreement", f"no quorum of its roster certifies height {height}")
        faulty, author = (len(roster.groups) - 1) // 3, roster.members[block.header.author].group
        if author in (-1, *self._authors[:faulty]):
            raise Violation("authors rotate", f"one group wrote two of the last {faulty + 1}")
        self._authors = [author, *self._authors[:faulty]]
        for signed in block.body.batches:
            batch = signed.batch
            self._seqs[batch.group] += 1
            if batch.seq != self._seqs[batch.group]:
                detail = f"group {batch.group}'s batch {batch.seq} is at height {height}"
                raise Violation("batches in order", detail)
        self._check_transactions(commit)
        self._check_annex(commit)
        if roster.keep_blocks:
            self.oldest = max(self.oldest, height + 1 - roster.keep_blocks)
        if commit.head.oldest != self.oldest:
            raise Violation("exactly once", f"height {height} has the wrong window")
        if block.body.handover:
            self._cross(block.body.handover, height)

    def _check_transactions(self, commit: Commit) -> None:
        body, height = commit.final.block.body, commit.head.height
        reasons = {each.position: each.reason for each in body.rejections}
        fresh, passed_over = [], set(body.duplicates)
        batched = [(s.batch, each) for s in body.batches for each in s.batch.transactions()]
        for position, (batch, transaction) in enumerate(batched):
            transaction_id = hashlib.sha256(transaction).digest()
            before = self.outcomes.get(transaction_id, (0, None))[0]
            if position in passed_over:
                self._skipped[transaction_id] = transaction
                has_cause = (
                    before >= self.oldest
                    or batch.cut_at + 1 < self.oldest
                    or transaction.startswith((MALFORMED, DOUBTFUL))
                )
                # A block of a later view may skip anything, and so may one that is proposed again.
                if not has_cause and commit.final.certificate.subject.view == 0:
                    raise Violation("validity", f"height {height} skips a valid transaction")
                continue
            if transaction.startswith(MALFORMED):
                raise Violation("validity", f"height {height} holds a malformed transaction")
            if batch.cut_at + 1 < self.oldest:
                raise Violation("exactly once", f"height {height} applies a batch past the window")
            is_unasked = self.may_recur is not None and transaction_id not in self.may_recur
            if before >= self.oldest or (before and is_unasked):
                raise Violation("exactly once", f"height {height} repeats one of height {before}")
            if SPOILED in commit.changes:
                raise Violation("validity", f"height {height} keeps what a failed apply did")
            self.outcomes[transaction_id] = height, reasons.get(position)
            self._receipts.add((transaction_id, height, reasons.get(position)))
            fresh.append(transaction_id)
        if fresh != list(commit.positions):
            raise Violation("exactly once", f"height {height} repeats or skips a transaction")

    def _check_annex(self, commit: Commit) -> None:
        annex, height, roster = commit.final.block.body.annex, commit.head.height, self.rosters[-1]
        if annex is None:
            if self.commits and self.commits[-1].final.block.body.annex:
                raise Violation("validity", f"height {height} has no annex, and its parent has")
            return
        if annex.time_ms < self._time_ms:
            raise Violation("time never falls", f"height {height} is earlier than its parent")
        self._time_ms = annex.time_ms
        if annex.epoch != roster.epoch or annex.resume != commit.head.resume_digest:
            raise Violation("validity", f"the annex of height {height} is false")
        place = b"%d %d %d" % (height, annex.time_ms, roster.application_version)
        if commit.changes.get(PLACE, place) != place:
            raise Violation("validity", f"at height {height}, apply saw another time or version")

    def _cross(self, handover: Handover, height: int) -> None:
        change, roster = handover.change, self.rosters[-1]
        if change.epoch != roster.epoch or (
            self.approved is not None and change not in self.approved
        ):
            raise Violation("only approved changes, once", f"height {height} holds another")
        self.rosters.append(change.applied_to(roster, height + 1))
        self._seqs, self._authors = Counter(), []
        if change.time_ms is not None:
            self._time_ms = min(self._time_ms, change.time_ms)


def summary(head: Head) -> Head:
    """All of it but the proofs' bytes: they hold certificates, and a block can have several."""
    return replace(head, proofs=(b"",) * len(head.proofs))
