"""What a leader knows of one follower."""

import math
from collections import deque
from dataclasses import dataclass, field

from wrbft.core import limits
from wrbft.core.group.messages import AppendReply


@dataclass(slots=True)
class Progress:
    next: int
    heard_ms: float
    """When it last answered as a full member."""
    match: int = 0
    """How far its log is known to equal the leader's. It steers what is sent."""
    acknowledged: int = 0
    """How far it has vouched for. It counts towards commits, and stands still in a recovery."""
    probing: bool = False
    """Its log differs from some index on, so only empty appends go out until one is accepted."""
    in_flight: deque[tuple[int, int, float]] = field(default_factory=deque)
    """The last index, the size and the time of each append not yet answered."""
    sent_ms: float = -math.inf
    """When it was last sent a heartbeat, or entries that arrived. Others may still be waiting."""
    snapshot_sent_ms: float = -math.inf
    denying_since_ms: float = math.inf
    """Since when it has only refused appends that follow entries it once accepted."""
    weight: float = 0.0
    steady_since_ms: float = math.inf
    nonce: int = 0
    refill_index: int = 0
    """The no-op that was logged on first hearing `nonce`."""

    def has_room(self) -> bool:
        return (
            not self.probing
            and len(self.in_flight) < limits.IN_FLIGHT_APPENDS
            and sum(size for _, size, _ in self.in_flight) < limits.IN_FLIGHT_BYTES
        )

    def accept(self, reply: AppendReply) -> None:
        if not reply.nonce:
            self.acknowledged = max(self.acknowledged, reply.index)
        self.match, self.denying_since_ms = max(self.match, reply.index), math.inf
        if self.probing and reply.index >= self.next - 1:
            self.probing = False
        self.next = max(self.next, self.match + 1)
        while self.in_flight and self.in_flight[0][0] <= self.match:
            self.sent_ms = max(self.sent_ms, self.in_flight.popleft()[2])

    def reject(self, reply: AppendReply, now_ms: float, patience_ms: float) -> bool:
        """Step back, unless the reply is to an append that has since been overtaken."""
        if reply.index <= self.match:
            self.denying_since_ms = min(self.denying_since_ms, now_ms)
        # One such refusal is an old reply. If they go on, the member lost its store and an
        # operator made it vote again unrefilled: without its log it could never acknowledge.
        if reply.nonce or now_ms >= self.denying_since_ms + patience_ms:
            self.match, self.denying_since_ms = 0, math.inf
        if reply.index <= self.match or (self.probing and reply.index != self.next - 1):
            return False
        self.probe_from(max(self.match, min(reply.index - 1, reply.hint, self.next - 1)))
        return True

    def probe_from(self, index: int) -> None:
        self.next, self.probing = index + 1, True
        self.in_flight.clear()
