"""A node's Prometheus metrics. Each node has its own registry, so one process can run several."""

import math
from collections.abc import Iterator
from typing import Final

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from wrbft.net.api.activity import Activity
from wrbft.net.api.links import gauge_links
from wrbft.net.diagnosis import diagnose
from wrbft.net.host.host import Host
from wrbft.net.host.pump import Observation

_SUBMIT_S: Final = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
_SAVE_S: Final = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1)
_LINK_GAUGES: Final = (
    ("round_trip_seconds", "round_trip_ms", 0.001, "To that peer and back."),
    ("rate_bytes_per_second", "rate_bytes_s", 1, "That node's uplink."),
    ("queue_seconds", "queue_ms", 0.001, "How long what waits for that uplink will take."),
    ("queued_bytes", "queued_bytes", 1, "What waits here for that peer, or for all."),
)


class Metrics(Collector):
    """Events are counted as they happen; the rest is read from the node at each scrape."""

    def __init__(self, node: Host, activity: Activity) -> None:
        self._node, self._activity = node, activity
        self.registry = registry = CollectorRegistry()

        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"wrbft_{name}", meaning, registry=registry)

        def histogram(name: str, meaning: str, buckets: tuple[float, ...]) -> Histogram:
            return Histogram(f"wrbft_{name}", meaning, buckets=buckets, registry=registry)

        self._blocks = counter("blocks", "Blocks stored since the node started.")
        self._view_changes = counter("view_changes", "The sum of the views that decided them.")
        self._rejected = counter("rejected_transactions", "Those in them that were rejected.")
        self._double_votes = counter("double_votes", "Pieces of evidence found.")
        self._messages = counter("messages_sent", "Messages handed to the transport.")
        self._submit_s = histogram("submit_seconds", "From a submission here to final.", _SUBMIT_S)
        self._save_s = histogram("save_seconds", "One synced write to the store.", _SAVE_S)
        ProcessCollector(registry=registry)
        registry.register(self)
        node.observers.append(self._observe)

    def _observe(self, observation: Observation) -> None:
        output = observation.output
        if output.messages:
            self._messages.inc(len(output.messages))
        if observation.save_s:
            self._save_s.observe(observation.save_s)
        for latency_s in observation.latencies_s:
            self._submit_s.observe(latency_s)
        if output.writes.evidence:
            self._double_votes.inc(len(output.writes.evidence))
        for commit in output.writes.commits:
            self._blocks.inc()
            self._view_changes.inc(commit.final.certificate.subject.view)
            self._rejected.inc(len(commit.final.block.body.rejections))

    def collect(self) -> Iterator[Metric]:
        node, status = self._node, self._node.status()
        health = diagnose(node.roster, self._activity.outlook())
        identity = {
            "node": node.member.id,
            "group": str(node.member.group),
            "chain_id": node.genesis.chain_id.hex(),
        }
        yield InfoMetricFamily("wrbft_node", "Who this is.", identity)
        ready = sum(seat.state == "ready" for seat in health.seats)
        peers = sum(map(len, node.roster.groups)) - (status.role != "observer")
        gauges: list[tuple[str, float, str]] = [
            ("height", status.height, "Of the last final block."),
            ("oldest_height", node.ledger.oldest_height, "Of the oldest block that is kept here."),
            ("epoch", status.epoch, "Of the roster in force."),
            ("transactions", status.transactions, "On the chain."),
            ("pending_transactions", status.pending, "Submitted here and not yet final."),
            ("waiting_seconds", self._activity.waiting_s(), "With some pending and none final."),
            ("view", status.view, "This seat's, at the next height."),
            ("term", status.term, "This group's Raft term."),
            ("leader", status.role == "leader", "1 if this node leads its group."),
            ("recovering", status.recovering, "1 while a lost store is not yet refilled."),
            ("peers", peers, "The other nodes of the roster."),
            ("peers_connected", len(node.connected()), "Those that seem reachable."),
            ("seats_ready", ready, "Groups with a reachable majority and a leader."),
            ("seats_needed", node.roster.quorum, "The quorum."),
            ("stuck", health.state == "stuck", "1 if nothing submitted here can become final."),
        ]
        if node.parts.disk:
            disk = node.parts.disk.look()
            days_left = math.inf if disk.days_left is None else disk.days_left
            gauges += [
                ("store_bytes", disk.store_bytes, "The size of the store's files."),
                ("disk_free_bytes", disk.free_bytes, "What the store can still grow by."),
                ("disk_days_left", days_left, "At the last hour's rate of growth."),
            ]
        for name, value, meaning in gauges:
            yield GaugeMetricFamily(f"wrbft_{name}", meaning, value)
        yield from self._links()

    def _links(self) -> Iterator[Metric]:
        links, binding = gauge_links(self._node)
        for name, key, scale, meaning in _LINK_GAUGES:
            family = GaugeMetricFamily(f"wrbft_link_{name}", meaning, labels=["peer"])
            for peer, gauge in links.items():
                value = getattr(gauge, key)
                family.add_metric([peer], math.nan if value is None else value * scale)
            yield family
        meaning = "1 for the node whose uplink holds the chain back."
        family = GaugeMetricFamily("wrbft_link_binds", meaning, labels=["peer"])
        for peer in links:
            family.add_metric([peer], peer == binding)
        yield family
