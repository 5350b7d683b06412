"""What a node has done lately: its last blocks, its last minute, and whether it is stalled."""

import asyncio
import math
import time
from collections import deque
from typing import Final

from wrbft.core import FinalBlock
from wrbft.net.api.documents import Document
from wrbft.net.diagnosis import Outlook, patience_s
from wrbft.net.host.errors import OutOfTouch
from wrbft.net.host.host import Host
from wrbft.net.host.pump import Observation
from wrbft.net.links.tcp import TcpTransport

_BLOCKS: Final = 8
_SECONDS: Final = 60


def _percentile_ms(ordered_s: list[float], share: float) -> float | None:
    return round(1000 * ordered_s[math.ceil(share * len(ordered_s)) - 1], 2) if ordered_s else None


class Activity:
    """Kept as it happens, so that a watcher costs the node no reading of blocks."""

    def __init__(self, node: Host) -> None:
        self._node = node
        self._blocks: deque[Document] = deque(maxlen=_BLOCKS)
        self._seconds: deque[Document] = deque(maxlen=_SECONDS)
        self._latencies_s: list[float] = []
        self._counted = node.ledger.head.transactions
        self._stalled_since_s: float | None = None
        height = node.ledger.head.height
        for final in filter(None, map(node.ledger.block, range(height - _BLOCKS + 1, height + 1))):
            self._add(final)
        node.observers.append(self._observe)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(1)
            self._close_second()

    def waiting_s(self) -> float:
        """For how long transactions have been pending here with none becoming final."""
        since_s = self._stalled_since_s
        return 0 if since_s is None else round(time.monotonic() - since_s, 1)

    def outlook(self) -> Outlook:
        node, status, own = self._node, self._node.status(), self._node.member.group
        reachable = frozenset((node.index, *node.connected()))
        leaders = node.parts.leaders.by_group(reachable)
        trouble, transport = status.trouble, node.parts.transport
        try:
            node.parts.pin.trusted_ledger()
        except OutOfTouch as error:
            trouble = trouble or str(error)
        return Outlook(
            node=node.index,
            reachable=reachable,
            leaders=leaders,
            unheard=frozenset(g for g, each in enumerate(leaders) if each is None and g != own),
            recovering=frozenset([node.index] if status.recovering else []),
            twins=frozenset(transport.twins() if isinstance(transport, TcpTransport) else ()),
            sources=node.parts.sources.answering(),
            trouble=trouble,
            waiting_s=self.waiting_s(),
            patience_s=patience_s(node.parts.settings),
        )

    def document(self) -> Document:
        seconds = [{"age_s": age, **each} for age, each in enumerate(self._seconds, 1)]
        return {"now_ms": int(time.time() * 1000), "blocks": list(self._blocks), "seconds": seconds}

    def _observe(self, observation: Observation) -> None:
        self._latencies_s += observation.latencies_s
        if observation.output.settled or observation.output.abandoned:
            self._stalled_since_s = None
        if head := observation.output.writes.installed:
            self._counted = head.transactions
        for commit in observation.output.writes.commits[-_BLOCKS:]:
            self._add(commit.final)

    def _add(self, final: FinalBlock) -> None:
        block, annex = final.block, final.block.body.annex
        members = self._node.ledger.epochs.at(block.header.height).members
        summary = {
            "height": block.header.height,
            "hash": block.hash.hex(),
            "time_ms": annex.time_ms if annex else None,
            "author": members[block.header.author].id,
            "group": members[block.header.author].group,
            "view": final.certificate.subject.view,
            "seats": sorted({members[index].group for index in final.certificate.votes.indices()}),
            "transactions": block.header.size - len(block.body.duplicates),
        }
        self._blocks.appendleft(summary)

    def _close_second(self) -> None:
        status, ordered_s = self._node.status(), sorted(self._latencies_s)
        second = {
            "transactions": status.transactions - self._counted,
            "p50_ms": _percentile_ms(ordered_s, 0.5),
            "p99_ms": _percentile_ms(ordered_s, 0.99),
        }
        self._seconds.appendleft(second)
        self._latencies_s, self._counted = [], status.transactions
        if not status.pending:
            self._stalled_since_s = None
        elif self._stalled_since_s is None:
            self._stalled_since_s = time.monotonic()
