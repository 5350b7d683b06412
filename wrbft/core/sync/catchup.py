"""Fetching final blocks from whoever says they have them, and serving them in turn."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Final

from wrbft.core import limits
from wrbft.core.base.clock import Clock
from wrbft.core.base.settings import Settings
from wrbft.core.chain.blocks import FinalBlock
from wrbft.core.chain.chain import Chain
from wrbft.core.sync.messages import Blocks, Fetch, SyncMessage

_CLAIM_ROUNDS: Final = 3
"""Of `status_ms`, for which a claim is believed unless it is made again."""
_BENCHED_WAITS: Final = 8
_REPLIES_A_STEP: Final = 2
_REPLY_MS: Final = 1000
"""A reply ends once it would take the uplink so long."""
_ARRIVAL_MS: Final = 10_000
"""How long a reply that is seen to be on its way is waited for. A liar may drip."""
_SOURCE_WAITS: Final = 8
"""Of `resend_ms`, for a source that is reached over no link, and so is not seen to send."""


class Lag(Enum):
    """How a peer says that this node stands to the chain's window."""

    PRUNED = auto()
    """The next block has left it, and that peer has dropped the block."""
    LONG = auto()
    """The peer has the block, but more than a window of blocks lies between it and the window."""


def some_blocks(
    read: Callable[[int], FinalBlock | None], first: int, most_bytes: float
) -> tuple[FinalBlock, ...]:
    """From a height on, up to the block that takes them past a size."""
    blocks: list[FinalBlock] = []
    size_bytes = 0
    while len(blocks) < limits.FETCH_BLOCKS and size_bytes < most_bytes:
        final = read(first + len(blocks))
        if final is None:
            break
        blocks.append(final)
        size_bytes += final.block.body.size_bytes()
    return tuple(blocks)


@dataclass(slots=True)
class _Claim:
    height: int
    made_ms: float
    has_next: bool = True
    """False if it has pruned the block that this node needs, and can only give a snapshot."""


class CatchUp:
    """Groups are asked in turn, and one that fails sits out for a while.

    However many members of a Byzantine group lie or drip, they cost one timeout and starve nobody.
    """

    def __init__(
        self,
        chain: Chain,
        settings: Settings,
        clock: Clock,
        send: Callable[[int, SyncMessage], None],
    ) -> None:
        self._chain = chain
        self._settings = settings
        self._clock = clock
        self._send = send
        self._claims: dict[int, _Claim] = {}
        self._turns_ms: dict[int | tuple[int | None], float] = {}
        """When each node, and each (group,), was last asked; later than that if it failed."""
        self._asked: int | None = None
        self._asked_ms = 0.0
        self._next_ms: float | None = None
        self._wanted: dict[int, int] = {}
        """By peer, the one height that it last asked for."""
        self._served_until_ms: dict[int, float] = {}
        self._lag: Lag | None = None
        self.is_paused = False
        """It asks for nothing while a snapshot is being fetched."""

    def claim(self, node: int, height: int, *, urgent: bool = False) -> None:
        """Note that a node says it holds a height."""
        if height > self._chain.certified_height:
            held = self._claims.get(node)
            if held is None or height >= held.height:
                self._claims[node] = _Claim(height, self._clock.now_ms)
            if urgent and self._asked is None:
                self._next_ms = self._clock.now_ms

    def tick(self) -> None:
        if self._wanted:
            self._serve()
        if self._claims and not self._chain.backlog and not self.is_paused:
            self._ask()

    def claimants(self) -> list[int]:
        """Those who have lately said that they are ahead."""
        self._drop_stale_claims()
        return list(self._claims)

    def take_lag(self) -> Lag | None:
        lag, self._lag = self._lag, None
        return lag

    def handle_fetch(self, sender: int, fetch: Fetch) -> None:
        self._wanted[sender] = fetch.height

    def handle_blocks(self, sender: int, message: Blocks) -> None:
        height = self._chain.certified_height
        fresh = [each for each in message.blocks if each.block.header.height > height]
        extended = self._chain.extend(fresh[: limits.FETCH_BLOCKS])
        if sender == self._asked:
            self._asked, self._next_ms = None, self._clock.now_ms
            passed = message.oldest - height - 1
            if passed > (max(0, message.height - message.oldest) if extended else 0):
                self._lag = Lag.LONG if extended else Lag.PRUNED
            if not extended:
                self._claims.pop(sender, None)
                if passed > 0:
                    self._claims[sender] = _Claim(
                        message.height, self._clock.now_ms, has_next=False
                    )
                return
        self.claim(sender, message.height)

    def reply(self, height: int) -> Blocks:
        head, pace = self._chain.head, self._clock.pace
        most_bytes = min(
            limits.FETCH_BYTES, pace.rate * _REPLY_MS if pace.is_measured else math.inf
        )
        return Blocks(some_blocks(self._chain.block, height, most_bytes), head.height, head.oldest)

    def _serve(self) -> None:
        clock, until_ms = self._clock, self._served_until_ms
        due = [peer for peer in self._wanted if self._may_serve(peer)]
        for peer in due[:_REPLIES_A_STEP]:
            reply = self.reply(self._wanted.pop(peer))
            size_bytes = sum(final.block.body.size_bytes() for final in reply.blocks)
            until_ms[peer] = clock.now_ms + size_bytes / limits.FETCH_BYTES_PER_MS
            self._send(peer, reply)
        if len(due) > _REPLIES_A_STEP:
            clock.after(0)

    def _may_serve(self, peer: int) -> bool:
        """Not before its last reply has been paid for, and has left."""
        clock, until_ms = self._clock, self._served_until_ms.get(peer, -math.inf)
        return clock.reached(until_ms + _ARRIVAL_MS * clock.pace.is_sending(peer))

    def _ask(self) -> None:
        clock, pace, settings = self._clock, self._clock.pace, self._settings
        self._drop_stale_claims()
        holders = [node for node, claim in self._claims.items() if claim.has_next]
        if not holders:
            self._asked = self._next_ms = None
        elif self._next_ms is None:
            # A node that is one block behind is usually about to be sent its certificate.
            self._next_ms = clock.after(max(settings.heartbeat_ms, pace.spread_ms))
        elif clock.reached(self._next_ms):
            wait_ms = max(settings.resend_ms, 2 * pace.round_trip_ms + pace.spread_ms)
            if self._asked is not None:
                waited_ms = min(clock.now_ms - self._asked_ms, _ARRIVAL_MS)
                if waited_ms < _ARRIVAL_MS and pace.is_receiving(self._asked):
                    self._next_ms = clock.after(wait_ms)
                    return
                self._note_turn(self._asked, clock.now_ms + _BENCHED_WAITS * waited_ms)
            self._asked, self._asked_ms = min(holders, key=self._turn), clock.now_ms
            self._note_turn(self._asked, clock.now_ms)
            self._send(self._asked, Fetch(self._chain.head.height + 1))
            if self._asked < 0:
                wait_ms = _SOURCE_WAITS * settings.resend_ms
            self._next_ms = clock.after(wait_ms)

    def _drop_stale_claims(self) -> None:
        stale_ms = self._clock.now_ms - _CLAIM_ROUNDS * self._settings.status_ms
        self._claims = {
            node: claim
            for node, claim in self._claims.items()
            if claim.height > self._chain.head.height and claim.made_ms > stale_ms
        }

    def _turn(self, node: int) -> tuple[float, float]:
        group = (self._chain.genesis.group_of(node),)
        return self._turns_ms.get(group, -math.inf), self._turns_ms.get(node, -math.inf)

    def _note_turn(self, node: int, turn_ms: float) -> None:
        self._turns_ms[node] = self._turns_ms[self._chain.genesis.group_of(node),] = turn_ms
