"""What a member keeps asking of leaders: its clients' transactions, its nonce, a change."""

from collections.abc import Callable, Sequence
from typing import Final

from wrbft.core.base.clock import Retry
from wrbft.core.chain.validity import Invalid
from wrbft.core.epochs.change import Handover
from wrbft.core.group.raft import Raft
from wrbft.core.member.office import Office
from wrbft.core.member.pool import Pool
from wrbft.core.messages import Forward, Message
from wrbft.core.seat.context import Seat
from wrbft.core.seat.messages import Amend
from wrbft.core.storage import Commit
from wrbft.core.sync.directory import Directory

_RETRIES_AT_HOME: Final = 2
"""After so many in vain, the oldest transactions also go to another group, each time the next."""


class Errands:
    def __init__(
        self,
        seat: Seat,
        raft: Raft,
        office: Office,
        directory: Directory,
        pool: Pool,
        send: Callable[[int, Message], None],
    ) -> None:
        self._seat = seat
        self._raft = raft
        self._office = office
        self._directory = directory
        self._pool = pool
        self._send = send
        self._nonce_sent_to: int | None = None
        self._nonce_retry = Retry(seat.clock, seat.settings.resend_ms)
        self._change_retry = Retry(seat.clock, seat.settings.resend_ms)
        self._submitted: Handover | None = None

    def submit_change(self, handover: Handover) -> None:
        """Raises `Invalid`. Of two that race, this node goes on pressing the later."""
        self._seat.validator.check_handover(handover)
        self._seat.handover = self._submitted = handover
        self._spread(handover)

    def handle_amend(self, amend: Amend) -> None:
        seat = self._seat
        if seat.handover is None and amend.handover.change.epoch == seat.genesis.epoch:
            try:
                seat.validator.check_handover(amend.handover)
            except Invalid:
                return
            seat.handover = amend.handover
            self._change_retry.restart()

    def note_final(self, commits: Sequence[Commit]) -> None:
        """A block of this epoch with our fresh nonce shows that no later epoch had begun.

        A member that lost its store may have voted in an epoch that it now knows nothing of.
        Group-mates who have not crossed would refill it, and it would cross and vote again.
        """
        if nonce := self._raft.nonce:
            batches = (s.batch for each in commits for s in each.final.block.body.batches)
            self._raft.may_recover |= any(nonce in batch.nonces for batch in batches)

    def run(self) -> None:
        raft, handover = self._raft, self._seat.handover
        # A leader that is not yet serving cannot tell what its predecessors have batched.
        leader = None if raft.leader and not self._office.voice else raft.leader_id
        self._forward(leader)
        if raft.nonce and not raft.may_recover and leader is not None:
            if leader != self._nonce_sent_to or self._nonce_retry.fired():
                self._send(leader, Forward((), True, 0, raft.nonce))
            self._nonce_sent_to = leader
        # One seat alone with the change would wish for a new view in vain, so leaders pass it on.
        if handover and (self._submitted or raft.leader) and self._change_retry.fired():
            self._spread(handover)

    def _forward(self, leader: int | None) -> None:
        seat, groups = self._seat, len(self._seat.genesis.groups)
        for forward, retries in self._pool.forwards(leader, self._raft.term):
            if leader == seat.me:
                self._office.batcher.add(forward.transactions, forward.height, retry=forward.retry)
            elif leader is not None:
                self._send(leader, forward)
            if retries > _RETRIES_AT_HOME and groups > 1:
                other = (seat.group + 1 + (seat.me + retries) % (groups - 1)) % groups
                self._send(self._directory.leader(other), forward)

    def _spread(self, handover: Handover) -> None:
        self._change_retry.restart()
        self._seat.clock.after(self._seat.settings.resend_ms)
        for group in range(len(self._seat.genesis.groups)):
            if group != self._seat.group:
                self._send(self._directory.leader(group), Amend(handover))
            elif (leader := self._raft.leader_id) is not None and leader != self._seat.me:
                self._send(leader, Amend(handover))
