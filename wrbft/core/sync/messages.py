"""What nodes say to keep up with each other."""

from dataclasses import dataclass

from wrbft.core.chain.blocks import FinalBlock, QuorumCertificate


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


SyncMessage = Decided | Presence | Fetch | Blocks
