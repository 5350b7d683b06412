"""The node on asyncio, its clients, and a cluster of local processes.

`local` stands on `node`, which joins four rooms: `api` above `host` above `links`, and `client`
apart. It may import `home` and what lies below that.
"""

from wrbft.net.client.blocking import BlockingClient
from wrbft.net.client.chain import ChainClient
from wrbft.net.client.client import Client, ClientError, Refused, Unavailable
from wrbft.net.host.errors import NodeStopped, OutcomeUnknown, OutOfTouch, Pruned, Superseded
from wrbft.net.host.pump import Observation
from wrbft.net.links.tcp import TcpTransport
from wrbft.net.links.transport import Receiver, RosterTransport, Transport
from wrbft.net.local import LocalCluster
from wrbft.net.node import Node

__all__ = [
    "BlockingClient",
    "ChainClient",
    "Client",
    "ClientError",
    "LocalCluster",
    "Node",
    "NodeStopped",
    "Observation",
    "OutOfTouch",
    "OutcomeUnknown",
    "Pruned",
    "Receiver",
    "Refused",
    "RosterTransport",
    "Superseded",
    "TcpTransport",
    "Transport",
    "Unavailable",
]
