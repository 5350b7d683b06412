"""The parts of a node that runs in one thread, on one UDP socket and one file.

`node` stands on `link`, which puts `sessions` and their `stream`s on a socket. `transport` offers
the same link to an asyncio node, and `journal` stands apart.

It may import `home` and what lies below that, and `net` only for types.
"""

from wrbft.firmware.journal import JournalStorage
from wrbft.firmware.link import DatagramLink
from wrbft.firmware.node import BlockingNode
from wrbft.firmware.transport import DatagramTransport

__all__ = ["BlockingNode", "DatagramLink", "DatagramTransport", "JournalStorage"]
