"""What nodes say to keep up with each other."""

from dataclasses import dataclass, field

from wrbft.core.chain.blocks import FinalBlock, QuorumCertificate
from wrbft.core.chain.head import Head
from wrbft.core.chain.proofs import EpochProof
from wrbft.core.codec import later


@dataclass(frozen=True, slots=True)
class Decided:
    """A commit certificate. The receiver is expected to have the block."""

    certificate: QuorumCertificate


@dataclass(frozen=True, slots=True)
class Presence:
    """How far the sender's chain is stored, and who leads its group."""

    height: int
    term: int
    leader: int | None
    wants_reply: bool


@dataclass(frozen=True, slots=True)
class Fetch:
    height: int
    """The first block wanted."""


@dataclass(frozen=True, slots=True)
class Blocks:
    blocks: tuple[FinalBlock, ...]
    height: int
    """The sender's own."""
    oldest: int = later(1)
    """The lower edge of the sender's window."""


SyncMessage = Decided | Presence | Fetch | Blocks


@dataclass(frozen=True, slots=True)
class WantSnapshot:
    """It is answered only by a node whose window has passed the sender."""

    reader: int
    """Drawn at the sender's start. It names a reader that has no number, as an observer."""
    height: int
    proofs: int
    """How many epochs' proofs the sender has."""


@dataclass(frozen=True, slots=True)
class SnapshotOffer:
    """The sender's head, which it now holds the state of, and the block that vouches for it."""

    head: Head
    """With only those proofs that the reader lacks."""
    anchor: EpochProof


@dataclass(frozen=True, slots=True)
class Keep:
    """What a reader still needs. It is said again and again, and has no reply."""

    reader: int
    height: int
    """Of the state; 0 once that has come."""
    first_block: int
    """0 once it needs nothing more."""


@dataclass(frozen=True, slots=True)
class FetchState:
    number: int
    """Its reply repeats it."""
    height: int
    start: bytes
    """The least key that the reader lacks."""
    offset: int
    """How many bytes of the first record it has."""


@dataclass(frozen=True, slots=True)
class StatePiece:
    number: int
    data: bytes = field(repr=False)
    passed: bytes | None
    """If the piece ends early: the state has no other key up to and including this one."""
    is_last: bool


@dataclass(frozen=True, slots=True)
class FetchKept:
    number: int
    height: int
    """The first block wanted."""


@dataclass(frozen=True, slots=True)
class KeptBlocks:
    number: int
    blocks: tuple[FinalBlock, ...]
    height: int
    """The sender's own."""


@dataclass(frozen=True, slots=True)
class Lacking:
    """The sender does not have what a request asked for."""

    number: int


SnapshotRequest = WantSnapshot | Keep | FetchState | FetchKept
SnapshotMessage = SnapshotRequest | SnapshotOffer | StatePiece | KeptBlocks | Lacking
