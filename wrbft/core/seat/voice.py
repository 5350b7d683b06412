"""A leader speaking for its seat, from one height to the next. Nothing here outlives its term."""

import math

from wrbft.core.chain.blocks import Vote
from wrbft.core.seat.batcher import Batcher
from wrbft.core.seat.context import Seat
from wrbft.core.seat.lottery import Lottery
from wrbft.core.seat.messages import Offer, RoundMessage, Ticket, height_of
from wrbft.core.seat.offers import Offers
from wrbft.core.seat.round import Round
from wrbft.core.seat.rules import OpenHeight


class Voice:
    def __init__(self, seat: Seat, batcher: Batcher) -> None:
        self._seat = seat
        self._batcher = batcher
        self.offers = Offers(seat)
        self.early: dict[tuple[int, type], RoundMessage] = {}
        """For the next height, whose proposal may overtake the certificate that ends this one."""
        self._tickets: dict[int, dict[int, tuple[int, bytes]]] = {}
        self._upcoming: Lottery | None = None
        self.round = Round(seat, self.offers, self._new_lottery())

    def receive(self, sender: int, message: Offer | Ticket | RoundMessage) -> None:
        group = self._seat.genesis.members[sender].group
        self._follow_chain()
        height = self.round.height
        if isinstance(message, Offer):
            self.offers.handle_offer(message.batch)
        elif isinstance(message, Ticket):
            if message.height in (height, height + 1):
                self._tickets.setdefault(message.height, {})[group] = sender, message.proof
        elif isinstance(message, Vote) and message.signer != sender:
            return
        elif height_of(message) == height:
            self.round.receive(group, message)
        elif height_of(message) == height + 1:
            self.early[group, type(message)] = message

    def greet(self, group: int, leader: int) -> None:
        """Another group has a new leader, who knows nothing of what its predecessor was sent."""
        self._follow_chain()
        for tickets in self._tickets.values():
            if group in tickets and tickets[group][0] != leader:
                del tickets[group]
        self.offers.forget_sent(group)
        self.round.lottery.repeat_to(group)
        self.round.say_again()

    def link_down(self, node: int) -> None:
        """Stop waiting for a node's proposal."""
        group = self._seat.genesis.members[node].group
        for tickets in self._tickets.values():
            if group in tickets and tickets[group][0] == node:
                del tickets[group]

    def advance(self, held_height: int) -> bool:
        """Do what is possible, given the height that a majority of the group holds.

        Return whether other seats are slow to answer.
        """
        self._follow_chain()
        seat, journal, height = self._seat, self._seat.journal, self.round.height
        # A predecessor got further, and the log has forgotten how the seat voted down here.
        # Or this height is final already, and only waits for the application.
        if journal.planned.height > height or seat.chain.backlog:
            return False
        if journal.is_writable:
            # Opening a height gives up the one before. Were this node alone to hold that block,
            # its death could leave the other seats short of the vote they need to decide it.
            if journal.planned.height < height and held_height >= height - 1:
                journal.record(OpenHeight(height, seat.chain.head.tips[seat.group].seq))
            while journal.is_writable and (cut := self._batcher.next_batch()):
                journal.record(cut)
        self.offers.sign_logged()
        overdue = self.round.advance()
        self._look_ahead()
        self._offer()
        if overdue:
            for group in range(len(seat.genesis.groups)):
                if group != seat.group:
                    self.round.lottery.repeat_to(group)
        return overdue

    def _follow_chain(self) -> None:
        seat = self._seat
        if self.round.height == seat.chain.head.height + 1:
            return
        self.round.conclude()
        upcoming, self._upcoming = self._upcoming, None
        if upcoming is None or upcoming.parent.hash != seat.chain.head.hash:
            upcoming = self._new_lottery()
        self.offers.prune()
        self.round = Round(seat, self.offers, upcoming)
        self._tickets = {self.round.height: self._tickets[self.round.height]}
        early, self.early = self.early, {}
        for (group, _), message in early.items():
            if height_of(message) == self.round.height:
                self.round.receive(group, message)

    def _new_lottery(self) -> Lottery:
        head = self._seat.chain.head
        return Lottery(self._seat, head, self._tickets.setdefault(head.height + 1, {}))

    def _look_ahead(self) -> None:
        """Draw for the next height while this one finishes: the block voted for gives the seed."""
        seat, vote = self._seat, self.round.state.vote
        if vote is None or (self._upcoming and self._upcoming.parent.hash == vote.block.hash):
            return
        if vote.block.body.handover:
            return  # The next height is another roster's.
        if seat.genesis.group_of(vote.block.header.author) is None or any(
            each.batch.group >= len(seat.genesis.groups) for each in vote.block.body.batches
        ):
            return  # A lying predecessor logged it.
        parent = seat.chain.head.after(vote.block, seat.genesis)
        self._upcoming = Lottery(seat, parent, self._tickets.setdefault(parent.height + 1, {}))
        self._upcoming.announce(widen=False)
        if self.round.prepared is None and self._upcoming.heard_by_all_ms < math.inf:
            # It has the two rounds of voting to arrive in.
            self._upcoming.heard_by_all_ms = seat.clock.now_ms

    def _offer(self) -> None:
        """Send our batches to whoever will write the next block that can still take them."""
        seat, state = self._seat, self.round.state
        if seat.group not in self.offers.held:
            return
        if state.vote is None:
            primary, parent = self.round.primary(state.view), seat.chain.head
        elif self._upcoming and self.round.prepared:
            primary, parent = self._upcoming.favourite(), self._upcoming.parent
        else:
            primary, parent = None, seat.chain.head
        if primary is not None:
            self.offers.offer_to(primary, parent.tips[seat.group].seq)
        self.offers.offer_overdue()
