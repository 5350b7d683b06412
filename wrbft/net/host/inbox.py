"""Messages that wait for the core: bounded for each peer, and taken from the peers in turn."""

import time
from collections import deque
from collections.abc import Iterator

from wrbft.net import limits


class _Queue(deque[bytes | None]):
    size_bytes = 0


class Inbox:
    """A peer that floods it loses its own messages, and delays another's by one at a time.

    None stands for a link that was closed, in its place among the peer's messages.
    """

    def __init__(self) -> None:
        self._queues: dict[int, _Queue] = {}
        self._size_bytes = 0

    def __bool__(self) -> bool:
        return bool(self._queues)

    def put(self, peer: int, data: bytes | None) -> bool:
        """Return whether there was room."""
        queue = self._queues.get(peer)
        if queue is None:
            queue = self._queues[peer] = _Queue()
        is_crowded = self._size_bytes >= limits.INBOXES_BYTES
        room_bytes = limits.SMALL_INBOX_BYTES if is_crowded else limits.INBOX_BYTES
        if len(queue) >= limits.INBOX_MESSAGES or queue.size_bytes >= room_bytes:
            return False
        queue.append(data)
        self._count(queue, len(data or b""))
        return True

    def take_until(self, deadline_s: float) -> Iterator[tuple[int, bytes | None]]:
        """The first round is always whole, so no timer fires while a heartbeat waits here."""
        while self._queues:
            for peer, queue in list(self._queues.items()):
                data = queue.popleft()
                self._count(queue, -len(data or b""))
                if not queue:
                    del self._queues[peer]
                yield peer, data
            if time.monotonic() >= deadline_s:
                return

    def _count(self, queue: _Queue, size_bytes: int) -> None:
        queue.size_bytes += size_bytes
        self._size_bytes += size_bytes
