"""A node's links as its status and its metrics show them."""

from wrbft.net.gauges import LinkGauge
from wrbft.net.host.host import Host
from wrbft.net.links.tcp import TcpTransport


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 1)


def gauge_links(node: Host) -> tuple[dict[str, LinkGauge], str | None]:
    """By id, this node first; and the node whose uplink holds the chain back, if one does."""
    roster, links, transport = node.roster, node.links(), node.parts.transport
    below = transport.queued_bytes() if isinstance(transport, TcpTransport) else {}
    own_bytes = links.queued_bytes + sum(below.values())
    own = LinkGauge(None, _rounded(links.rate_bytes_s), round(links.queue_ms, 1), own_bytes, False)
    gauges = {node.member.id: own}
    for peer in sorted(links.peers, key=lambda each: each.node):
        if roster.group_of(peer.node) is not None:
            gauge = LinkGauge(
                _rounded(peer.round_trip_ms),
                _rounded(peer.rate_bytes_s),
                round(peer.queue_ms, 1),
                peer.queued_bytes + below.get(peer.node, 0),
                peer.avoided,
            )
            gauges.setdefault(roster.members[peer.node].id, gauge)
    return gauges, None if links.binding is None else roster.members[links.binding].id
