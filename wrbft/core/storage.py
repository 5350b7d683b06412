"""What the core needs kept, and what it reads back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

from wrbft.core import codec
from wrbft.core.chain.blocks import Evidence, FinalBlock
from wrbft.core.chain.head import Head
from wrbft.core.group.records import Ballot, Entry, Snapshot

Record = Ballot | Entry | Snapshot | Head | FinalBlock | Evidence
R = TypeVar("R", bound=Record)

_RECORD = codec.Envelope[Record](
    "stored record", 2, {0: Ballot, 1: Entry, 2: Snapshot, 3: Head, 4: FinalBlock, 5: Evidence}
)


def encode_record(record: Record) -> bytes:
    """Anything that a storage must keep whole, as bytes that carry their format version."""
    return _RECORD.encode(record)


def decode_record(kind: type[R], data: bytes) -> R:
    """Read back a record of the given kind, or raise `CodecError`."""
    record = _RECORD.decode(data)
    if not isinstance(record, kind):
        raise codec.CodecError(f"expected {kind.__name__}, found {type(record).__name__}")
    return record


class Location(NamedTuple):
    """Where a transaction took effect: the latest place, if the chain's window let it recur."""

    height: int
    position: int


@dataclass(frozen=True, slots=True)
class Commit:
    """A block that became final, with all that follows from it."""

    final: FinalBlock
    head: Head
    positions: Mapping[bytes, int]
    """By id, in order: each transaction that the chain did not hold before."""
    changes: Mapping[bytes, bytes | None]
    """To the application's state. None deletes the key."""


@dataclass(frozen=True, slots=True)
class Writes:
    """One atomic update, to be applied in the order of the fields. False when it is empty."""

    ballot: Ballot | None = None
    snapshot: Snapshot | None = None
    """Replaces the stored one, and every entry up to its index."""
    entries_from: int | None = None
    """Entries from this index on are dropped, and `entries` take their place."""
    entries: Sequence[Entry] = ()
    commits: Sequence[Commit] = ()
    evidence: Sequence[Evidence] = ()

    def __bool__(self) -> bool:
        changed = self.ballot or self.snapshot or self.commits or self.evidence
        return bool(changed) or self.entries_from is not None


@dataclass(frozen=True, slots=True)
class Saved:
    """What a node starts from. The defaults are those of a node that has never run."""

    ballot: Ballot = field(default_factory=Ballot)
    snapshot: Snapshot = field(default_factory=Snapshot)
    entries: Sequence[Entry] = ()
    """Those after the snapshot."""
    head: Head | None = None
    """The last commit's."""


class Storage(Protocol):
    """A node's durable memory. The host calls `save`; the core only reads.

    A method that cannot do its job raises, and the host then stops the node.
    """

    def load(self) -> Saved: ...

    def save(self, writes: Writes) -> None:
        """Apply all of the writes or none, and return only once they would survive a power cut."""

    def block(self, height: int) -> FinalBlock | None: ...

    def locate(self, ids: Sequence[bytes]) -> Mapping[bytes, Location]:
        """Find those of the ids that were in the `positions` of a saved commit."""

    def get(self, key: bytes) -> bytes | None:
        """Read the application's state."""

    def items(self, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        """Yield the application's state in key order, lazily, from `start` on."""

    def evidence(self, limit: int) -> Sequence[Evidence]:
        """The latest evidence saved, newest first."""
