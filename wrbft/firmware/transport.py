"""The datagram link as a `Transport`, so that an asyncio node can join a chain of firmware."""

import math
from typing import TYPE_CHECKING

from wrbft.core import Genesis
from wrbft.firmware.link import DatagramLink, now_ms
from wrbft.home import Keys

if TYPE_CHECKING:
    import asyncio

    from wrbft.net import Receiver


class DatagramTransport:
    """Pass it as `Node.open(home, transport=DatagramTransport(home.genesis, home.keys))`.

    An observer's binds its socket once a roster names it.
    """

    def __init__(self, genesis: Genesis, keys: Keys, listen: str = "") -> None:
        self._roster, self._keys, self._listen = genesis, keys, listen
        self._receiver: Receiver | None = None
        self._link: DatagramLink | None = None
        self._timer: asyncio.TimerHandle | None = None

    async def start(self, receiver: "Receiver") -> None:
        import asyncio  # A blocking node imports this module too, and has no use for asyncio.

        self._loop, self._receiver = asyncio.get_running_loop(), receiver
        self.follow_roster(self._roster)

    def follow_roster(self, roster: Genesis) -> None:
        self._roster = roster
        if self._link:
            self._link.follow_roster(roster)
        elif self._receiver and any(each.box_key == self._keys.box_key for each in roster.members):
            self._link = DatagramLink(roster, self._keys, self._listen)
            self._loop.add_reader(self._link, self._read, self._link, self._receiver)

    def send(self, peer: int, data: bytes) -> None:
        if self._link:
            self._link.send(peer, data)
            self._flush_in(self._link, 0)

    def connected(self) -> list[int]:
        return self._link.connected() if self._link else []

    async def close(self) -> None:
        link, self._link, self._receiver = self._link, None, None
        if self._timer:
            self._timer.cancel()
        if link:
            self._loop.remove_reader(link)
            link.close()

    def _read(self, link: DatagramLink, receiver: "Receiver") -> None:
        for peer, data in link.receive():
            receiver.deliver(peer, data)
        self._flush_in(link, 0)

    def _flush_in(self, link: DatagramLink, wait_ms: float) -> None:
        due_s = self._loop.time() + wait_ms / 1000
        if due_s < (self._timer.when() if self._timer else math.inf):
            if self._timer:
                self._timer.cancel()
            self._timer = self._loop.call_at(due_s, self._flush, link)

    def _flush(self, link: DatagramLink) -> None:
        self._timer = None
        self._flush_in(link, link.flush() - now_ms())
