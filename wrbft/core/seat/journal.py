"""The seat's disk: its group's log, read as entries of `rules`."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from wrbft.core import codec, limits
from wrbft.core.chain.blocks import Batch, Block, QuorumCertificate
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.seat import rules
from wrbft.core.seat.rules import (
    CutBatch,
    EnterView,
    OpenHeight,
    Prepare,
    SeatEntry,
    SeatState,
    TakeLock,
)

ENTRY_FORMAT = codec.Envelope[SeatEntry](
    "log entry", 2, {0: CutBatch, 1: OpenHeight, 2: EnterView, 3: Prepare, 4: TakeLock}
)
SNAPSHOT_FORMAT = codec.Envelope("snapshot", 2, {0: SeatState})

_CERTIFICATE_BYTES = limits.ARRAY_ITEMS // 8 + 128
_SNAPSHOT_BYTES = limits.MESSAGE_BYTES - 1024


class GroupLog(Protocol):
    """A leader's end of the log, once it has applied everything that it inherited."""

    @property
    def is_handing_over(self) -> bool: ...

    @property
    def is_full(self) -> bool: ...

    def append_entry(self, data: bytes) -> None: ...


class Journal:
    """Every member applies the committed log. The leader also plans ahead of it.

    The log is input: a leader that lies can put anything there. What breaks a limit is a no-op,
    alike on every member, so the state is bounded and holds only whole blocks.
    """

    def __init__(self, genesis: Genesis, group: int) -> None:
        self._genesis = genesis
        self._group = group
        self.committed = SeatState()
        """Only this may be spoken."""
        self.planned = self.committed
        """With this leader's uncommitted entries too. It decides what is logged next."""
        self._log: GroupLog | None = None
        self._decoded: dict[bytes, SeatEntry] = {}

    def lead(self, log: GroupLog | None) -> None:
        self._log, self.planned = log, self.committed
        self._decoded.clear()

    @property
    def is_writable(self) -> bool:
        return self._log is not None and not (self._log.is_handing_over or self._log.is_full)

    def record(self, entry: SeatEntry) -> None:
        assert self._log is not None
        self.planned = rules.apply(self.planned, entry)
        data = ENTRY_FORMAT.encode(entry)
        self._decoded[data] = entry
        self._log.append_entry(data)

    def apply(self, data: bytes) -> None:
        entry = self._decode(data)
        self._decoded.pop(data, None)
        if entry:
            self.committed = rules.apply(self.committed, entry)

    def can_restore(self, data: bytes) -> bool:
        """A snapshot is checked before it is stored, or the node could never start again."""
        try:
            state = SNAPSHOT_FORMAT.decode(data)
            held: list[SeatEntry] = [CutBatch(batch) for batch in state.batches]
            held += [Prepare(state.vote)] if state.vote else []
            held += [TakeLock(state.lock.certificate, state.lock.block)] if state.lock else []
            sizes = [len(ENTRY_FORMAT.encode(entry)) for entry in held]
        except codec.CodecError:
            return False
        return (
            len(state.batches) <= limits.LOGGED_BATCHES
            and max(sizes, default=0) <= limits.ENTRY_BYTES + _CERTIFICATE_BYTES
            and all(map(self._fits, held))
        )

    def snapshot_of(self, state: SeatState) -> bytes:
        """As much of a state as can be read back, and sent.

        Pools make up for batches that are left out. Only a liar's blocks do not fit by
        themselves, and then the seat is Byzantine whatever it remembers.
        """
        for each in state, replace(state, batches=state.batches[: len(state.batches) // 2]):
            with suppress(codec.CodecError):
                data = SNAPSHOT_FORMAT.encode(each)
                if len(data) <= _SNAPSHOT_BYTES and SNAPSHOT_FORMAT.decode(data):
                    return data
        return SNAPSHOT_FORMAT.encode(SeatState(state.height, state.view))

    def restore(self, data: bytes) -> None:
        self.committed = SNAPSHOT_FORMAT.decode(data) if data else SeatState()

    def find_block(self, block_hash: bytes, uncommitted: Iterable[bytes] = ()) -> Block | None:
        """The body of a block that the seat logged, which spares members a second copy."""
        state = self.planned if self._log else self.committed
        for held in (state.vote, state.lock):
            if held and held.block.hash == block_hash:
                return held.block
        for data in uncommitted:
            match self._decode(data):
                case Prepare(proposal) if proposal.block.hash == block_hash:
                    return proposal.block
                case TakeLock(_, block) if block and block.hash == block_hash:
                    return block
        return None

    def _decode(self, data: bytes) -> SeatEntry | None:
        """None for a no-op, and for a lying leader's rubbish, which every member skips alike."""
        if not data or data in self._decoded:
            return self._decoded.get(data)
        try:
            entry = ENTRY_FORMAT.decode(data)
        except codec.CodecError:
            return None
        return entry if self._fits(entry) else None

    def _fits(self, entry: SeatEntry) -> bool:
        match entry:
            case CutBatch(batch):
                return self._is_our_batch(batch)
            case Prepare(proposal):
                return proposal.block.is_whole()
            case TakeLock(certificate, block):
                return _is_small(certificate) and (block is None or block.is_whole())
        return True

    def _is_our_batch(self, batch: Batch) -> bool:
        return batch.group == self._group and not batch.fault(self._genesis.block_transactions)


def _is_small(certificate: QuorumCertificate) -> bool:
    return len(codec.pack(certificate)) <= _CERTIFICATE_BYTES
