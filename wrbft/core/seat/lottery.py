"""Who is primary: the lowest VRF ticket in view 0, and a rotation in the views after it.

All of this is preference. A block is valid whichever eligible seat wrote it.
"""

import math
from collections import Counter
from typing import Final

from wrbft.core.chain import statements
from wrbft.core.chain.blocks import digest_of
from wrbft.core.chain.head import Head
from wrbft.core.seat.context import Seat
from wrbft.core.seat.messages import Ticket
from wrbft.crypto import vrf_output

_EXPECTED_TICKETS: Final = 3
"""Under the first threshold. None is, at about one height in twenty when K is large."""
_CHECKS: Final = 4
"""Of one group's tickets at one height. Each new leader brings one, and each costs a pairing."""
_LAGGARDS_ODDS: Final = 4


def rotation(parent: Head) -> list[int]:
    """The primaries of views 1, 2, ..., derived from the parent alone so that all agree on them."""
    eligible = (group for group in range(len(parent.tips)) if group not in parent.barred)
    return sorted(eligible, key=lambda group: digest_of("rotation", parent.randomness, group))


class Lottery:
    """The tickets of one height, given its parent, which need not be final yet."""

    def __init__(self, seat: Seat, parent: Head, tickets: dict[int, tuple[int, bytes]]) -> None:
        self._seat = seat
        self.parent = parent
        self._tickets = tickets
        """By group: the node that announced, and its proof. Shared by one height's lotteries."""
        self._seed = statements.ticket_seed(seat.genesis, parent)
        self._genuine: dict[int, tuple[tuple[int, bytes], bool]] = {}
        self._checks: Counter[int] = Counter()
        self._ignored = {*parent.barred, *seat.doubts.at(parent.height + 1)}
        self._opened_ms = seat.clock.now_ms
        self.proof = None if seat.group in parent.barred else seat.signer.prove(self._seed)
        self.heard_by_all_ms = math.inf
        """When our announcement will have reached every seat. Infinite until it is made."""

    def favourite(self) -> int | None:
        """The group with the lowest genuine ticket. No ticket above it is ever verified."""
        for group in sorted(self._tickets, key=self.output):
            if group not in self._ignored and self._is_genuine(group):
                return group
        return None

    def holder(self, group: int) -> int:
        return self._tickets[group][0]

    def output(self, group: int) -> bytes:
        return vrf_output(self._tickets[group][1])

    def announce(self, *, widen: bool) -> None:
        """Announce our ticket once it is under epsilon, which doubles while none is heard."""
        if self.proof is None or self.heard_by_all_ms < math.inf:
            return
        seat, ticket_ms = self._seat, self._seat.ticket_ms
        eligible = len(self.parent.tips) - len(self.parent.barred)
        draw = int.from_bytes(vrf_output(self.proof)) / 2**256
        over = draw * eligible / _EXPECTED_TICKETS
        # A primary behind a slow uplink would slow every seat, so it lets the others go first.
        if seat.clock.pace.is_lagging:
            over = max(over, _LAGGARDS_ODDS)
        if over > 1 and not (
            widen
            and self.favourite() is None
            and seat.clock.reached(self._opened_ms + ticket_ms * math.ceil(math.log2(over)))
        ):
            return
        self._tickets[seat.group] = seat.me, self.proof
        self.heard_by_all_ms = seat.clock.now_ms + (ticket_ms if eligible > 1 else 0)
        seat.broadcast(Ticket(self.parent.height + 1, self.proof))

    def repeat_to(self, group: int) -> None:
        if self.proof and self.heard_by_all_ms < math.inf:
            self._seat.send(group, Ticket(self.parent.height + 1, self.proof))

    def _is_genuine(self, group: int) -> bool:
        ticket = node, proof = self._tickets[group]
        if group == self._seat.group:
            return proof == self.proof
        if group not in self._genuine or self._genuine[group][0] != ticket:
            self._checks[group] += 1
            if self._checks[group] > _CHECKS:
                return False
            self._genuine[group] = ticket, self._seat.validator.is_ticket((node, self._seed, proof))
        return self._genuine[group][1]
