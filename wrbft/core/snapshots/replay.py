"""From a snapshot's height to the chain's head.

First come the blocks that were stored during the transfer. The rest are asked of the snapshot's
sources, who keep them for this node though the window may have passed them.
"""

from collections.abc import Callable, Iterator, Sequence

from wrbft.core import limits
from wrbft.core.base.clock import Clock
from wrbft.core.base.settings import Settings
from wrbft.core.chain.chain import Chain
from wrbft.core.snapshots.sources import Track
from wrbft.core.storage import PruningStorage
from wrbft.core.sync.catchup import some_blocks
from wrbft.core.sync.messages import FetchKept, KeptBlocks, Lacking, SnapshotMessage, StatePiece


class Replay:
    def __init__(
        self,
        chain: Chain,
        storage: PruningStorage,
        settings: Settings,
        clock: Clock,
        send: Callable[[int, SnapshotMessage], None],
        numbers: Iterator[int],
        sources: Sequence[int],
    ) -> None:
        self._chain, self._storage, self._clock = chain, storage, clock
        self._send, self._numbers = send, numbers
        self.sources = sources
        self._track = Track(clock, settings)
        self._track.use(sources)
        self._ahead = set(sources)
        """Those who may have more. No one's word that this node is level counts for the others."""
        self._last_stored = storage.fetched().last_block
        self.is_done = False

    @property
    def first_missing(self) -> int:
        return max(self._last_stored, self._chain.certified_height) + 1

    def tick(self) -> None:
        chain, height = self._chain, self._chain.head.height + 1
        if chain.backlog or self.is_done:
            return
        if height <= self._last_stored:
            finals = some_blocks(self._storage.fetched_block, height, limits.FETCH_BYTES // 2)
            self.is_done = not chain.extend(finals)
            self._clock.after(0)
        elif self._track.is_due():
            self.is_done = not self._ahead
            if not self.is_done:
                wanted = FetchKept(next(self._numbers), height)
                source = self._track.ask(wanted.number, self.sources)
                self._ahead.discard(source)
                self._send(source, wanted)

    def receive(self, sender: int, reply: StatePiece | KeptBlocks | Lacking) -> None:
        if not self._track.awaits(sender, reply.number):
            return
        chain = self._chain
        if not isinstance(reply, KeptBlocks):
            self._track.failed(reply.number)
            return
        fresh = [f for f in reply.blocks if f.block.header.height > chain.certified_height]
        if fresh and chain.extend(fresh[: limits.FETCH_BLOCKS]):
            self._track.succeeded(reply.number)
            if chain.certified_height < reply.height:
                self._ahead.add(sender)
        else:
            self._track.failed(reply.number)
