"""What the core needs kept, and what it reads back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar, cast

from wrbft.core import codec
from wrbft.core.chain.blocks import Evidence, FinalBlock
from wrbft.core.chain.head import Head
from wrbft.core.group.records import Ballot, Entry, Snapshot
from wrbft.crypto import sha256_each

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


def positions_in(final: FinalBlock) -> dict[bytes, int]:
    """The `positions` of a block's commit, which an index can be rebuilt from."""
    body = final.block.body
    ids, passed_over = sha256_each(body.transactions()), set(body.duplicates)
    return {id_: position for position, id_ in enumerate(ids) if position not in passed_over}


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
class Hold:
    """Others are fetching a snapshot from this node, so a write's commits must spare it."""

    state_height: int
    """The state at this height, and at each later one, stays readable."""
    first_block: int
    """No block from this one on is pruned."""


@dataclass(frozen=True, slots=True)
class Transfer:
    """A step in fetching a snapshot, to be applied in the order of the fields.

    Until the last step the storage's head and state are the old ones.
    """

    target: Head | None = None
    """Begin anew, towards this head: forget the items so far, and every block below its window."""
    items: Sequence[tuple[bytes, bytes]] = ()
    """Of the target's state, in key order, after those that came before."""
    progress: bytes | None = None
    """What the core needs to go on after a restart."""
    blocks: Sequence[FinalBlock] = ()
    """Those after the last one stored. They may lie above the target, and are committed later."""
    installed: Head | None = None
    """The target. It becomes the head, its items the state, and its window's ids the index."""


@dataclass(frozen=True, slots=True)
class Fetched:
    """How far a storage's blocks and its transfer have got."""

    last_block: int
    target: Head | None = None
    """None unless a transfer is under way."""
    progress: bytes = b""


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
    hold: Hold | None = None
    transfer: Transfer | None = None
    """Only a `PruningStorage` is given these two."""

    def __bool__(self) -> bool:
        changed = self.ballot or self.snapshot or self.commits or self.evidence or self.transfer
        return bool(changed) or self.entries_from is not None

    @property
    def installed(self) -> Head | None:
        """The head of a snapshot that takes the ledger's place. No commit leads to it."""
        return self.transfer.installed if self.transfer else None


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
        """Find those of the ids that were in the `positions` of a saved commit: the latest."""

    def get(self, key: bytes) -> bytes | None:
        """Read the application's state."""

    def items(self, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        """Yield the application's state in key order, lazily, from `start` on."""

    def evidence(self, limit: int) -> Sequence[Evidence]:
        """The latest evidence saved, newest first."""


class PruningStorage(Storage, Protocol):
    """The optional abilities of a storage, which a roster with `keep_blocks` needs.

    With each commit it may drop the blocks below `Head.oldest`, and their ids, unless the write's
    `hold` spares them. It honours `Writes.transfer`. If it has `get_many(keys)`, a mapping of
    those that have a value, the core reads a block's old values in that one call.
    """

    @property
    def can_prune(self) -> bool:
        """True. It is how the core knows."""

    @property
    def archive(self) -> bool:
        """Whether it keeps every block all the same. Its node then never fetches a snapshot."""

    @property
    def oldest_height(self) -> int:
        """`block` and `locate` know nothing below it. It never falls."""

    def items_at(self, height: int, start: bytes) -> Iterator[tuple[bytes, bytes | None]]:
        """Like `items`, at a height that every commit since was written with a hold on.

        A key that came later may be yielded with None, so that the caller can bound its work.
        """

    def fetched(self) -> Fetched: ...

    def fetched_block(self, height: int) -> FinalBlock | None:
        """Like `block`, but also above the head."""


def pruning(storage: object) -> PruningStorage | None:
    """The storage, if it has the optional abilities.

    A wrapper that passes unknown names on has not claimed them, and may alter what is stored.
    """
    try:
        is_able = object.__getattribute__(storage, "can_prune")
    except AttributeError:
        return None
    return cast(PruningStorage, storage) if is_able else None


class ClaimsPruning:
    """A base for a storage that sets `can_prune`, so that the claim is not inherited blindly.

    A subclass that overrides `save` must set it again: it might drop fields that it does not know.
    """

    can_prune: bool

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        claimant = next(each for each in cls.__mro__ if "can_prune" in vars(each))
        if getattr(cls, "save", None) is not getattr(claimant, "save", None):
            cls.can_prune = False


def oldest_served(storage: Storage, head: Head) -> int:
    """The lowest block that clients can count on. What is only held for a snapshot is not."""
    able = pruning(storage)
    if able is None:
        return 1
    return able.oldest_height if able.archive else max(able.oldest_height, head.oldest)
