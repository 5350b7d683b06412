"""Keeping up with nodes that are not fellow members: observers, leavers, and a host's sources."""

from collections.abc import Callable

from wrbft.core.base.clock import Clock
from wrbft.core.base.settings import Settings
from wrbft.core.chain.chain import Chain
from wrbft.core.sync.catchup import CatchUp
from wrbft.core.sync.messages import Blocks, Decided, Fetch, Presence, SyncMessage


class Outsiders:
    """They are given blocks and asked for blocks, which prove themselves, and nothing else."""

    def __init__(
        self,
        chain: Chain,
        catch_up: CatchUp,
        settings: Settings,
        clock: Clock,
        send: Callable[[int, SyncMessage], None],
    ) -> None:
        self._chain = chain
        self._catch_up = catch_up
        self._settings = settings
        self._clock = clock
        self._send = send
        self.sources: list[int] = []
        self._asked_ms: float | None = None
        self._is_member = False

    def receive(self, sender: int, message: SyncMessage) -> None:
        match message:
            case Presence():
                # A member's own group is usually about to hand it the block.
                urgent = sender in self.sources and not self._is_member
                self._catch_up.claim(sender, message.height, urgent=urgent)
                if message.wants_reply:
                    self._send(sender, self._presence(False))
            case Decided(certificate):
                self._catch_up.claim(sender, certificate.subject.height)
            case Fetch():
                self._catch_up.handle_fetch(sender, message)
            case Blocks():
                self._catch_up.handle_blocks(sender, message)

    def answer(self, message: SyncMessage) -> SyncMessage | None:
        match message:
            case Presence():
                return self._presence(False)
            case Fetch(height):
                return self._catch_up.reply(height)
        return None

    def tick(self, *, is_member: bool) -> None:
        """A member hears of blocks from its peers, and asks its sources in case all have left."""
        self._is_member = is_member
        every_ms = self._settings.status_ms if is_member else self._settings.heartbeat_ms
        if self.sources and (
            self._asked_ms is None or self._clock.reached(self._asked_ms + every_ms)
        ):
            self._asked_ms = self._clock.after(every_ms) - every_ms
            for source in self.sources:
                self._send(source, self._presence(True))

    def _presence(self, wants_reply: bool) -> Presence:
        return Presence(self._chain.head.height, 0, None, wants_reply)
