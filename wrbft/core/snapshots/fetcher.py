"""Fetching one snapshot: its state and its blocks side by side, and the blocks made meanwhile."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Final

from wrbft.core import codec, limits
from wrbft.core.base.clock import Clock
from wrbft.core.base.settings import Settings
from wrbft.core.chain.anchor import are_certified
from wrbft.core.chain.blocks import FinalBlock, QuorumCertificate
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.head import Head
from wrbft.core.chain.proofs import Epochs
from wrbft.core.epochs.change import verifier_of
from wrbft.core.snapshots.pieces import Assembly, FalseState, Tally
from wrbft.core.snapshots.sources import Suspicion, Track
from wrbft.core.storage import PruningStorage, Transfer
from wrbft.core.sync.messages import (
    FetchKept,
    KeptBlocks,
    Lacking,
    SnapshotMessage,
    StatePiece,
)


@dataclass(frozen=True, slots=True)
class Progress:
    """Saved with each piece."""

    certificate: QuorumCertificate
    """The target's."""
    tally: Tally


PROGRESS_FORMAT: Final = codec.Envelope("transfer's progress", 1, {0: Progress})


class Fetcher:
    """From its first write until its last, the chain stands still on the old state."""

    def __init__(
        self,
        chain: Chain,
        storage: PruningStorage,
        settings: Settings,
        clock: Clock,
        send: Callable[[int, SnapshotMessage], None],
        numbers: Iterator[int],
        target: Head,
        progress: Progress,
        *,
        is_resumed: bool,
    ) -> None:
        self._chain, self._storage, self._settings = chain, storage, settings
        self._send, self._numbers = send, numbers
        self._state = Track(clock, settings)
        self._blocks = Track(clock, settings)
        self.suspicion = Suspicion(is_resumed=is_resumed)
        self.sources: Sequence[int] = ()
        self.last_block = storage.fetched().last_block
        last = storage.fetched_block(self.last_block)
        self._last_hash = last.block.hash if last else None
        self._ends_epoch = bool(last and last.block.body.handover)
        self._unsaved = Transfer()
        self._aim(target, progress)
        if not is_resumed:
            self._begin_state(was_false=False)

    @property
    def is_stuck(self) -> bool:
        """Whether its sources have all failed it, so that it needs others or a later target."""
        return not self.sources or self._state.is_stuck or self._blocks.is_stuck

    @property
    def is_lost(self) -> bool:
        """Whether a later target would be better: this one is refused, or nothing is gained yet."""
        return self._state.is_refused or self._blocks.is_refused or self.tally == Tally()

    @property
    def is_complete(self) -> bool:
        if not self._assembly.tally.is_whole or self._unsaved.blocks:
            return False
        final = self._storage.fetched_block(self.target.height)
        return final is not None and final.block.hash == self.target.hash

    @property
    def tally(self) -> Tally:
        return self._assembly.tally

    def use(self, sources: Sequence[int]) -> None:
        self.sources = sources
        self._state.use(sources)
        self._blocks.use(sources)

    def retarget(self, target: Head, certificate: QuorumCertificate) -> None:
        """Go for a later snapshot. The blocks so far still serve, if they reach its window."""
        self._aim(target, Progress(certificate, Tally()))
        self._begin_state(was_false=False)

    def tick(self) -> None:
        if not self.sources:
            return
        if not self.tally.is_whole:
            failures = self._state.failures
            if self._state.is_due():
                trusted = self.suspicion.trusted(self.sources)
                if self._state.failures > failures and len(trusted) == 1:
                    self.suspicion.stalled(*trusted)
                    trusted = self.suspicion.trusted(self.sources)
                request = self._assembly.request(next(self._numbers))
                self._send(self._state.ask(request.number, trusted), request)
        # Past the end of an epoch, only the chain itself will know the roster.
        is_fenced = self._ends_epoch and self.last_block > self.target.height
        if not is_fenced and self._blocks.is_due():
            wanted = FetchKept(next(self._numbers), self.last_block + 1)
            self._send(self._blocks.ask(wanted.number, self.sources), wanted)

    def receive(self, sender: int, reply: StatePiece | KeptBlocks | Lacking) -> None:
        if self._state.awaits(sender, reply.number):
            if isinstance(reply, StatePiece) and Assembly.is_full(reply):
                self._take_piece(sender, reply)
            else:
                self.suspicion.stalled(sender)
                self._state.failed(reply.number)
        elif self._blocks.awaits(sender, reply.number):
            if isinstance(reply, KeptBlocks) and self._are_next(reply.blocks):
                self._take_blocks(reply)
            else:
                self._blocks.failed(reply.number)

    def take_unsaved(self) -> Transfer | None:
        unsaved, self._unsaved = self._unsaved, Transfer()
        return None if unsaved == self._unsaved else unsaved

    def _aim(self, target: Head, progress: Progress) -> None:
        chain = self._chain
        self.target, self.certificate = target, progress.certificate
        self._assembly = Assembly(target, progress.tally)
        epochs = Epochs(chain.genesis)
        epochs.learn(target.proofs[len(chain.head.proofs) :], trusted=True)
        self.roster = epochs.current
        self._verifier = verifier_of(self.roster, chain.verifier)
        if self.last_block < target.oldest:
            self.last_block, self._last_hash, self._ends_epoch = target.oldest - 1, None, False
            self._blocks.move_on()
        kept = [each for each in self._unsaved.blocks if each.block.header.height >= target.oldest]
        self._unsaved = replace(self._unsaved, blocks=tuple(kept))

    def _begin_state(self, *, was_false: bool) -> None:
        self._assembly = Assembly(self.target, Tally())
        self.suspicion.begin_again(was_false=was_false)
        self._state.move_on()
        self._unsaved = Transfer(self.target, (), self._progress(), self._unsaved.blocks)

    def _progress(self) -> bytes:
        return PROGRESS_FORMAT.encode(Progress(self.certificate, self.tally))

    def _take_piece(self, sender: int, piece: StatePiece) -> None:
        self.suspicion.gave(sender)
        if piece.passed is not None:
            self.suspicion.cut_short(sender)
        try:
            items = self._assembly.add(piece)
        except FalseState as error:
            self._chain.runner.note(
                "snapshot", f"a source sent a false snapshot, which is fetched again: {error}"
            )
            self._begin_state(was_false=True)
            self.sources = ()
            return
        self._state.succeeded(piece.number)
        unsaved = self._unsaved
        self._unsaved = replace(unsaved, items=(*unsaved.items, *items), progress=self._progress())

    def _are_next(self, finals: Sequence[FinalBlock]) -> bool:
        parent = self._last_hash
        for height, final in enumerate(finals, self.last_block + 1):
            header = final.block.header
            if header.height != height or parent not in (None, header.parent):
                return False
            parent = header.hash
        if len(finals) > limits.FETCH_BLOCKS:
            return False
        # Hash links would not do: a block's certificate goes into receipts, and is in no hash.
        if not are_certified(self.roster, self._verifier, self._before_fence(finals)):
            self._chain.forgeries += 1
            return False
        return bool(finals) or self.last_block >= self.target.height

    def _before_fence(self, finals: Sequence[FinalBlock]) -> Sequence[FinalBlock]:
        for count, final in enumerate(finals, 1):
            if final.block.body.handover and final.block.header.height > self.target.height:
                return finals[:count]
        return finals

    def _take_blocks(self, reply: KeptBlocks) -> None:
        if finals := self._before_fence(reply.blocks):
            last = finals[-1].block
            self.last_block, self._last_hash = last.header.height, last.hash
            self._ends_epoch = bool(last.body.handover)
            self._unsaved = replace(self._unsaved, blocks=(*self._unsaved.blocks, *finals))
        is_level = not finals or self.last_block >= max(reply.height, self.target.height)
        self._blocks.succeeded(reply.number, self._settings.heartbeat_ms if is_level else 0)
