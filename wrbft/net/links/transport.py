"""What a node needs of its links to the others."""

from collections.abc import Collection
from typing import Protocol, runtime_checkable

from wrbft.core import Genesis


class Receiver(Protocol):
    """The node, as its transport sees it. Call it from the event loop's thread."""

    def deliver(self, peer: int, data: bytes) -> None:
        """Hand over one whole message. The transport vouches that `peer` sent it."""

    def link_down(self, peer: int) -> None:
        """Report a link that was closed. This is optional: it spares a timeout."""


class Transport(Protocol):
    """Carries messages between the members of a genesis, each known by its index.

    It may lose, repeat, delay and reorder them. It must not alter one or mistake its sender:
    within a group, nothing else authenticates a message.
    """

    async def start(self, receiver: Receiver) -> None: ...

    def send(self, peer: int, data: bytes) -> None:
        """Never block and never raise for a peer's fault. Drop what cannot be queued."""

    def connected(self) -> Collection[int]:
        """The peers that seem reachable. It is only reported, never acted on."""

    async def close(self) -> None: ...


@runtime_checkable
class RosterTransport(Transport, Protocol):
    """A transport that can reach nodes which the genesis does not name.

    Over any other, a node addresses only the members of the genesis.
    """

    def follow_roster(self, roster: Genesis) -> None:
        """Take the roster in force: before `start`, and again before a later one's first `send`.

        Its `members` are all the nodes that were ever named, by number. Those that have left have
        the group -1, and may still fetch blocks. A newcomer's transport is not among them at first.
        """
