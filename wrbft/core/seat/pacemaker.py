"""When to leave a view."""

from wrbft.core.seat.context import Seat


class Pacemaker:
    """One height's view timer and wishes. A wish is no promise, so none is logged or signed."""

    def __init__(self, seat: Seat) -> None:
        self._seat = seat
        self._wishes: dict[int, int] = {}
        self._view = 0
        self._began_ms: float | None = None
        self.agreed = 0
        """The highest view that a quorum wishes for."""

    @property
    def wish(self) -> int:
        return self._wishes.get(self._seat.group, 0)

    def timeout_ms(self, view: int) -> float:
        seat = self._seat
        return max(seat.settings.view_ms, 2 * seat.clock.pace.height_ms) * (1 + view / 2)

    def hear(self, group: int, view: int) -> None:
        if view <= self._wishes.get(group, 0):
            return
        self._wishes[group] = view
        genesis = self._seat.genesis
        self.agreed = self._wished_by(genesis.quorum)
        # Among f+1 wishes one is honest. Fewer could be a Byzantine seat running off alone.
        self.hear(self._seat.group, self._wished_by(genesis.faulty_seats + 1))

    def tick(self, view: int, has_work: bool) -> None:
        """Run the timer of the view that the seat is in."""
        if view != self._view:
            self._view, self._began_ms = view, None
            # Others may still need this wish, even if it was a predecessor who made it.
            self.hear(self._seat.group, view)
        if not has_work:
            self._began_ms = None
        elif self._began_ms is None:
            self._began_ms = self._seat.clock.now_ms
            self._seat.clock.after(self.timeout_ms(view))
        elif self._seat.clock.reached(self._began_ms + self.timeout_ms(view)):
            self.hear(self._seat.group, view + 1)

    def _wished_by(self, seats: int) -> int:
        return sorted(self._wishes.values())[-seats] if len(self._wishes) >= seats else 0
