"""Deciding one height.

Handlers only take note of what arrives. `advance` then does whatever has become possible, so the
order of arrival does not matter, and a new leader carries on from the log as if it had been there.
"""

from collections import Counter
from contextlib import suppress
from typing import Final

from wrbft.core.base.clock import Retry
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT, PREPARE, Block, QuorumCertificate, Subject, Vote
from wrbft.core.chain.runner import Busy
from wrbft.core.seat import rules
from wrbft.core.seat.collector import Collector
from wrbft.core.seat.context import Seat
from wrbft.core.seat.judge import is_acceptable
from wrbft.core.seat.lottery import Lottery, rotation
from wrbft.core.seat.messages import Offer, Prepared, Proposal, Report, RoundMessage, Wish
from wrbft.core.seat.offers import Offers
from wrbft.core.seat.pacemaker import Pacemaker
from wrbft.core.seat.proposer import Proposer
from wrbft.core.seat.rules import EnterView, Prepare, SeatState, TakeLock
from wrbft.crypto import vrf_output

_TRIES: Final = 2
"""Of one group in one view. With more bad blocks it could keep a seat busy, and its timer still."""


class Round:
    def __init__(self, seat: Seat, offers: Offers, lottery: Lottery) -> None:
        self._seat = seat
        self._offers = offers
        self.lottery = lottery
        self.height = lottery.parent.height + 1
        self.pacemaker = Pacemaker(seat)
        self.prepared: QuorumCertificate | None = None
        """The highest prepare certificate seen."""
        self.decided: QuorumCertificate | None = None
        """The commit certificate, if this seat is the one that assembled it."""
        self.proposals: dict[int, Proposal] = {}
        """Each group's latest."""
        self._proposer = Proposer(seat, offers)
        self._collector = Collector(seat)
        self._rotation: list[int] = []
        self._blank = SeatState(self.height)
        self._started_ms = self._entered_ms = seat.clock.now_ms
        self._grace_ends_ms: float | None = None
        self._refused: Counter[tuple[int, int]] = Counter()
        self._was_busy = False
        self._said: set[tuple[str, int]] = set()
        self._retry = Retry(seat.clock, seat.settings.resend_ms)

    @property
    def state(self) -> SeatState:
        planned = self._seat.journal.planned
        return planned if planned.height == self.height else self._blank

    def primary(self, view: int, block: Block | None = None) -> int | None:
        """Who leads a view. In view 0 that is a block's author, or else the favourite."""
        if view:
            self._rotation = self._rotation or rotation(self.lottery.parent)
            return self._rotation[(view - 1) % len(self._rotation)]
        return (
            self._seat.genesis.group_of(block.header.author) if block else self.lottery.favourite()
        )

    def find_block(self, block_hash: bytes) -> Block | None:
        for proposal in self.proposals.values():
            if proposal.block.hash == block_hash and proposal.block.is_whole():
                return proposal.block
        return self._seat.journal.find_block(block_hash)

    def receive(self, group: int, message: RoundMessage) -> None:
        match message:
            case Proposal(view, block):
                held = self.proposals.get(group)
                is_new = (held is None or held.view < view) and self._refused[group, view] < _TRIES
                if is_new and group == self.primary(view, block):
                    self.proposals[group] = message
            case Vote():
                self._handle_vote(message)
            case Prepared(certificate):
                self._handle_prepared(certificate)
            case Wish(_, view):
                self.pacemaker.hear(group, view)
            case Report():
                self._proposer.handle_report(group, message)

    def advance(self) -> bool:
        """Take every step that is possible. Return whether the wait for others is overdue."""
        seat = self._seat
        has_work = self._has_work()
        overdue = False
        if not has_work and not self.pacemaker.wish:
            self._retry.restart()
        elif self._retry.fired():
            overdue = True
            self.say_again()
        self.lottery.announce(widen=True)
        self._speak()
        # The others need as long for the block that this seat is working through.
        self.pacemaker.tick(self.state.view, has_work and not self._was_busy)
        self._wish()
        may_log = seat.journal.is_writable and seat.journal.planned.height == self.height
        if may_log:
            self._enter_view()
        self._was_busy = True
        with suppress(Busy):
            if may_log:
                self._prepare()  # An invalid proposal is thrown out before it can hold ours back.
            self._propose()
            if may_log:
                self._prepare()
            self._was_busy = False
        if may_log:
            self._lock()
        self._repeat_as_primary()
        return overdue

    def say_again(self) -> None:
        self._said.clear()

    def _is_first(self, what: str, view: int) -> bool:
        if (what, view) in self._said:
            return False
        self._said.add((what, view))
        return True

    # Changing view

    def _has_work(self) -> bool:
        state = self.state
        return bool(state.vote or state.lock or self._offers.work()) or self._wants_empty_block()

    def _wants_empty_block(self) -> bool:
        every_ms = self._seat.genesis.empty_block_ms
        is_due = every_ms > 0 and self._seat.clock.reached(self._started_ms + every_ms)
        return is_due or self._seat.handover is not None

    def _wish(self) -> None:
        """Tell all seats our wish, with our work, so that their timers start too."""
        wish, state = self.pacemaker.wish, self.state
        if wish and self._is_first("wish", wish):
            self._seat.broadcast(Wish(self.height, wish))
            held = state.vote or state.lock
            in_hand = held.block.body.batches if held else ()
            work = self._offers.work() or next(iter(in_hand), None)
            if work and wish > state.view:
                self._seat.broadcast(Offer(work))

    def _enter_view(self) -> None:
        view = max(self.pacemaker.agreed, self.prepared.subject.view if self.prepared else 0)
        if view > self.state.view:
            self._learn_from_failure()
            self._seat.journal.record(EnterView(self.height, view))
            self._entered_ms, self._said = self._seat.clock.now_ms, {("wish", self.pacemaker.wish)}
            self._retry.restart()

    def _learn_from_failure(self) -> None:
        seat, state = self._seat, self.state
        if not state.view and not state.vote and (favourite := self.primary(0)) is not None:
            seat.doubts.failed(favourite, self.height)
        mine = self.proposals.get(seat.group)
        annex = mine.block.body.annex if mine and mine.view == state.view else None
        if annex and annex.time_ms > seat.chain.head.time_ms:
            seat.timekeeper.failed(self.height)

    def conclude(self) -> None:
        """The height is final. Ease the bans on what has worked."""
        seat, vote = self._seat, self.state.vote
        if vote and vote.block.hash == seat.chain.head.hash:
            author = seat.genesis.members[vote.block.header.author].group
            seat.doubts.delivered(author)
            if author == seat.group and seat.chain.head.time_ms > self.lottery.parent.time_ms:
                seat.timekeeper.delivered()

    # As a voter

    def _prepare(self) -> None:
        seat, state = self._seat, self.state
        if state.vote or not self.proposals:
            return
        by_ticket = sorted(
            self.proposals.items(), key=lambda item: vrf_output(item[1].block.header.ticket)
        )
        for group, proposal in by_ticket:
            if not rules.may_prepare(state, proposal):
                continue
            if proposal.view == 0 and self._awaits_lower_ticket(group, proposal.block):
                return
            if group == seat.group or is_acceptable(seat, group, proposal):
                seat.journal.record(Prepare(proposal))
                return
            self._refused[group, self.proposals.pop(group).view] += 1

    def _awaits_lower_ticket(self, group: int, block: Block) -> bool:
        seat, favourite = self._seat, self.lottery.favourite()
        if favourite is None or seat.group in (group, favourite) or favourite == group:
            return False
        if vrf_output(block.header.ticket) < self.lottery.output(favourite):
            return False
        if self._grace_ends_ms is None:
            self._grace_ends_ms = seat.clock.now_ms + 3 * seat.ticket_ms
        # Its proposal may have come, and be waiting for a payload.
        is_coming = seat.clock.pace.is_receiving(self.lottery.holder(favourite))
        return not seat.clock.reached(self._grace_ends_ms + is_coming * seat.clock.pace.height_ms)

    def _handle_prepared(self, certificate: QuorumCertificate) -> None:
        seat, subject = self._seat, certificate.subject
        if (
            subject.phase == PREPARE
            and subject.view >= self.state.view
            and (self.prepared is None or subject.view > self.prepared.subject.view)
            and seat.validator.is_certified(certificate)
        ):
            self.prepared = certificate

    def _lock(self) -> None:
        state, certificate = self.state, self.prepared
        if certificate and rules.may_lock(state, certificate):
            if state.vote and state.vote.block.hash == certificate.subject.block:
                self._seat.journal.record(TakeLock(certificate, None))
            elif block := self.find_block(certificate.subject.block):
                self._seat.journal.record(TakeLock(certificate, block))

    def _speak(self) -> None:
        """Sign and send what the group has committed, and nothing else.

        A vote sent before it was logged could be lost with its leader, whose successor would
        then vote again for another block.
        """
        state = self._seat.journal.committed
        if state.height != self.height:
            return
        view, vote, lock = state.view, state.vote, state.lock
        is_locked_here = lock is not None and lock.view == view
        if view and not (vote or is_locked_here) and self._is_first("report", view):
            self._tell(self.primary(view), Report(self.height, view, lock))
        if vote and self._is_first("prepare", view):
            self._send_vote(PREPARE, view, vote.block)
        if lock and is_locked_here and self._is_first("commit", view):
            self._send_vote(COMMIT, view, lock.block)

    def _send_vote(self, phase: int, view: int, block: Block) -> None:
        seat, subject = self._seat, Subject(phase, self.height, view, block.hash)
        vote = Vote(subject, seat.me, seat.signer.sign(statements.for_vote(seat.genesis, subject)))
        if seat.trace:
            seat.trace("SendVote", None, vote)
        self._tell(self.primary(view, block), vote)

    def _tell(self, group: int | None, message: RoundMessage) -> None:
        if group == self._seat.group:
            self.receive(group, message)
        elif group is not None:
            self._seat.send(group, message)

    # As the primary

    def _propose(self) -> None:
        seat, state, ticket = self._seat, self.state, self.lottery.proof
        mine = self.proposals.get(seat.group)
        if ticket is None or state.vote or (mine and mine.view == state.view):
            return
        if state.view:
            patience_ends_ms = self._entered_ms + self.pacemaker.timeout_ms(state.view) / 4
            is_turn = self.primary(state.view) == seat.group and self._proposer.has_heard_enough(
                state.view, patience_ends_ms
            )
        else:
            # A second proposal would split the votes, so even the favourite yields to a first.
            is_turn = (
                not any(each.view == 0 for each in self.proposals.values())
                and self.lottery.favourite() == seat.group
                and seat.clock.reached(self.lottery.heard_by_all_ms)
            )
        if is_turn and (
            proposal := self._proposer.propose(
                state.view, ticket, allow_empty=self._wants_empty_block()
            )
        ):
            self.proposals[seat.group] = proposal

    def _handle_vote(self, vote: Vote) -> None:
        if certificate := self._collector.add(vote):
            if certificate.subject.phase == COMMIT:
                self.decided = certificate
            elif self.prepared is None or certificate.subject.view > self.prepared.subject.view:
                self.prepared = certificate

    def _repeat_as_primary(self) -> None:
        """Send the proposal and its certificate, ours or inherited, to whoever owes a vote."""
        seat, state = self._seat, self.state
        view, proposal = state.view, state.vote or self.proposals.get(seat.group)
        if (
            not proposal
            or proposal.view != view
            or self.primary(view, proposal.block) != seat.group
        ):
            return
        if self._is_first("proposal", view):
            subject = Subject(PREPARE, self.height, view, proposal.block.hash)
            seat.broadcast(proposal, skip=self._collector.voters(subject))
        certificate = self.prepared or (state.lock.certificate if state.lock else None)
        if certificate and certificate.subject.view == view and self._is_first("prepared", view):
            subject = Subject(COMMIT, self.height, view, certificate.subject.block)
            seat.broadcast(Prepared(certificate), skip=self._collector.voters(subject))
