"""What the parts of a seat share."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from wrbft.core.base.clock import Clock
from wrbft.core.base.settings import Settings
from wrbft.core.base.signing import Signer
from wrbft.core.chain.blocks import Evidence
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.validity import Validator
from wrbft.core.epochs.change import Handover
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.seat.journal import Journal
from wrbft.core.seat.messages import SeatMessage
from wrbft.core.seat.setbacks import Doubts, Timekeeper


@dataclass(slots=True)
class Seat:
    me: int
    group: int
    genesis: Genesis
    settings: Settings
    clock: Clock
    signer: Signer
    chain: Chain
    validator: Validator
    journal: Journal
    send: Callable[[int, SeatMessage], None]
    """To another group, through whoever speaks for it."""
    accuse: Callable[[Evidence], None]
    publish: Callable[[bytes], None]
    """Told of each new batch's payload, which every node is going to need."""
    trace: Callable[[str, int | None, object], None] | None = None
    handover: Handover | None = None
    """An approved change that waits for a block."""
    doubts: Doubts = field(init=False)
    timekeeper: Timekeeper = field(init=False)

    def __post_init__(self) -> None:
        self.doubts = Doubts(self.genesis.faulty_seats)
        self.timekeeper = Timekeeper(self.clock, self.settings.clock_tolerance_ms)

    @property
    def has_ended(self) -> bool:
        """Whether the chain has left this seat's epoch. It must then do nothing more."""
        return self.chain.genesis is not self.genesis

    @property
    def ticket_ms(self) -> float:
        """How long a ticket is given to reach every seat."""
        return max(self.settings.ticket_ms, 0.75 * self.clock.pace.round_trip_ms)

    def broadcast(self, message: SeatMessage, skip: Collection[int] = ()) -> None:
        for group in range(len(self.genesis.groups)):
            if group != self.group and group not in skip:
                self.send(group, message)
