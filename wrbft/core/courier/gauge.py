"""The uplink's rate, found from acknowledgements, and the pacing that keeps its queue short.

If n bytes are acknowledged t later than a bare ping would have been, the uplink carries at least
n / t. A busy processor only makes that bound lower, so the rate is the best bound seen. It falls
only while every piece comes late, which is what a standing queue looks like.

So do starved processors. A late piece's successors therefore follow a ping: the gap between the
two at the receiver is the piece's own time on the link, and the rate never falls below that.
"""

import math
from collections import deque
from typing import Final

from wrbft.core import limits
from wrbft.core.base.pace import FIRST_RATE

_PIECE_MS: Final = 24
"""The longest that a vote waits behind one piece."""
_AHEAD_MS: Final = 3
"""The next piece is handed over this long before the uplink would fall idle."""
_SLACK_MS: Final = 130
"""What may be in flight beyond a round trip's worth."""
_SHORTEST_MS: Final = 2
_DOUBT: Final = 0.15
"""Added to each time, and this share of a piece's: the bare delay is never known exactly."""
_LATE_MS: Final = 15
FAR_TOO_LATE_MS: Final = 100
_STEEPEST: Final = 8
_STANDING_MS: Final = 300
_RECORD_BYTES: Final = 16 * 1024
"""So much of a piece may share a TLS record with the ping, and so arrive with it."""
PAIRED_BYTES: Final = 2 * _RECORD_BYTES
_RETIMING_MS: Final = 2000
_DOUBLING_MS: Final = 700
_LOAD_MS: Final = 1000
_SLOWEST: Final = 6.0
_LONGEST_GUESS_MS: Final = 500
"""Or a rate that is far too low would hold back the very pieces that could correct it."""
_SAMPLES_TO_KNOW: Final = 5


class Gauge:
    def __init__(self) -> None:
        self.rate = FIRST_RATE
        """In bytes a millisecond."""
        self.sent_bytes = 0
        self.sampled_ms = -math.inf
        self.free_ms = -math.inf
        """When the uplink will have sent all that it was handed."""
        self._waiting_since_ms = -math.inf
        self._samples = 0
        self._excesses_ms: deque[float] = deque([0.0], maxlen=4)
        self._bounds: deque[float] = deque(maxlen=6)
        self._pairs: deque[float] = deque(maxlen=5)
        self._floor = _SLOWEST
        self._late_since_ms = math.inf
        self._ceiling: tuple[float, float] = math.inf, -math.inf
        self._load, self._load_ms = 0.0, -math.inf

    @property
    def is_measured(self) -> bool:
        return self._samples >= _SAMPLES_TO_KNOW

    @property
    def hidden_ms(self) -> float:
        """The queue below the core, in sockets and routers."""
        return min(self._excesses_ms)

    @property
    def is_late(self) -> bool:
        return self.hidden_ms > _LATE_MS

    @property
    def piece_bytes(self) -> int:
        return int(min(max(self.rate * _PIECE_MS, 2 * limits.INLINE_BYTES), limits.PIECE_BYTES))

    @property
    def clear_ms(self) -> float:
        """When to take the uplink for free. Small messages alone do not put that off for ever."""
        return min(self.free_ms, self._waiting_since_ms + _LONGEST_GUESS_MS)

    @property
    def next_piece_ms(self) -> float:
        return self.clear_ms - _AHEAD_MS

    def window_bytes(self, delay_ms: float) -> float:
        return max(self.rate * (delay_ms + _SLACK_MS), 3 * self.piece_bytes)

    def load(self, now_ms: float) -> float:
        """The share of the last second or so for which the uplink was busy."""
        return min(1.0, self._load * math.exp((self._load_ms - now_ms) / _LOAD_MS))

    def count(self, size_bytes: int, now_ms: float, *, is_piece: bool = False) -> None:
        """Note bytes handed to the host. They are paced a little fast while no queue shows."""
        gain = max(1.08 - self.hidden_ms / 100, 0.6)
        self.sent_bytes += size_bytes
        if is_piece or self.free_ms <= now_ms:
            self._waiting_since_ms = now_ms
        self.free_ms = max(self.free_ms, now_ms) + size_bytes / (self.rate * gain)
        self.free_ms = min(self.free_ms, now_ms + _LONGEST_GUESS_MS)
        self._load = self.load(now_ms) + size_bytes / self.rate / _LOAD_MS
        self._load_ms = now_ms

    def sample(
        self,
        piece: tuple[int, float],
        train: tuple[int, float],
        jitter_ms: float,
        now_ms: float,
        *,
        may_rise: bool,
        is_paired: bool,
    ) -> None:
        """Take the bytes and the time beyond the bare delay, of a piece and of all before it."""
        # Where pieces have come to take long, the last two are all that is recent.
        while now_ms > self.sampled_ms + FAR_TOO_LATE_MS and len(self._excesses_ms) > 1:
            self._excesses_ms.popleft()
        self._samples, self.sampled_ms = self._samples + may_rise, now_ms
        self._excesses_ms.append(max(0.0, piece[1] - jitter_ms - piece[0] / self.rate))
        doubt_ms = _SHORTEST_MS + max(jitter_ms, _DOUBT * piece[0] / self.rate)
        bound = max(size / (time_ms + doubt_ms) for size, time_ms in (piece, train))
        self._bounds.append(bound if may_rise else min(bound, self.rate))
        late_ms = self.hidden_ms - _LATE_MS
        kept = self.rate * (1 - max(late_ms, 0.0) / 400)
        if late_ms > FAR_TOO_LATE_MS or (may_rise and self._samples == 1):
            kept, self._bounds = 0.0, deque(list(self._bounds)[-2:], maxlen=self._bounds.maxlen)
        if late_ms > 0 and not is_paired:
            self._floor = max(_SLOWEST, 0.8 * self._floor)
        # The best of all may have had a lucky way, or be a lie.
        bound = sorted(self._bounds)[-2 if self.is_measured else -1]
        # A shaper lets a short burst through at any speed, so after a queue the rate rises slowly.
        rate, since_ms = self._ceiling
        ceiling = rate * 2 ** min((now_ms - since_ms) / _DOUBLING_MS, 30)
        self.rate = max(kept, min(bound, ceiling, _STEEPEST * self.rate), self._floor)
        self._late_since_ms = min(self._late_since_ms, now_ms) if late_ms > 0 else math.inf

    def sample_pair(self, size_bytes: int, gap_ms: float) -> float:
        """Take the gap between a ping and the piece behind it, and return the rate that it shows.

        A receiver that stalled sees no gap on any link, so only the slowest of several counts.
        """
        self._pairs.append((size_bytes - _RECORD_BYTES) / (max(gap_ms, 0.0) + _SHORTEST_MS))
        if len(self._pairs) == self._pairs.maxlen:
            self._floor = max(min(self._pairs), _SLOWEST)
            self.rate = max(self.rate, self._floor)
        return self._pairs[-1]

    def has_stood(self, trip_ms: float, now_ms: float) -> bool:
        """Whether pieces stay late although the rate has fallen. The delays are then in doubt."""
        since_ms = max(self._late_since_ms, self._ceiling[1] + _RETIMING_MS)
        if now_ms < since_ms + _STANDING_MS + 2 * trip_ms:
            return False
        self._late_since_ms, self._ceiling = math.inf, (self.rate, now_ms)
        return True

    def forget_queue(self) -> None:
        """Nothing is in flight, so nothing is queued."""
        self._excesses_ms.append(0.0)
