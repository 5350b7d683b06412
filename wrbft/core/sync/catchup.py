"""Fetching final blocks from whoever says they have them, and serving them in turn."""

from collections.abc import Callable

from wrbft.core import limits
from wrbft.core.base.clock import Clock
from wrbft.core.base.settings import Settings
from wrbft.core.chain.blocks import FinalBlock
from wrbft.core.chain.chain import Chain
from wrbft.core.sync.messages import Blocks, Fetch, SyncMessage


class CatchUp:
    """Claimants are asked in turn, so one that lies or drips costs a timeout and starves nobody."""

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
        self._claims: dict[int, int] = {}
        self._asked: int | None = None
        self._next_ms: float | None = None

    def claim(self, node: int, height: int, *, urgent: bool = False) -> None:
        """Note that a node says it holds a height."""
        if height > self._chain.head.height:
            self._claims[node] = max(height, self._claims.get(node, 0))
            if urgent and self._asked is None:
                self._next_ms = self._clock.now_ms

    def tick(self) -> None:
        if not self._claims:
            return
        height = self._chain.head.height
        self._claims = {node: claim for node, claim in self._claims.items() if claim > height}
        if not self._claims:
            self._asked = self._next_ms = None
        elif self._next_ms is None:
            # A node that is one block behind is usually about to be sent its certificate.
            self._next_ms = self._clock.after(self._settings.heartbeat_ms)
        elif self._clock.reached(self._next_ms):
            self._asked = next(iter(self._claims))
            self._claims[self._asked] = self._claims.pop(self._asked)
            self._send(self._asked, Fetch(height + 1))
            self._next_ms = self._clock.after(self._settings.resend_ms)

    def handle_fetch(self, sender: int, fetch: Fetch) -> None:
        blocks: list[FinalBlock] = []
        size_bytes = 0
        while len(blocks) < limits.FETCH_BLOCKS and size_bytes < limits.FETCH_BYTES:
            final = self._chain.block(fetch.height + len(blocks))
            if final is None:
                break
            blocks.append(final)
            size_bytes += final.block.body.size_bytes()
        self._send(sender, Blocks(tuple(blocks), self._chain.head.height))

    def handle_blocks(self, sender: int, message: Blocks) -> None:
        height = self._chain.head.height
        fresh = [each for each in message.blocks if each.block.header.height > height]
        extended = self._chain.extend(fresh[: limits.FETCH_BLOCKS])
        if sender == self._asked:
            self._asked, self._next_ms = None, self._clock.now_ms
            if not extended:
                self._claims.pop(sender, None)
                return
        self.claim(sender, message.height)
