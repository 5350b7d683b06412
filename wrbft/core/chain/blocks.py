"""Batches, blocks, votes and certificates."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final

from wrbft.core import codec, limits
from wrbft.core.codec import Hash, Signature
from wrbft.core.epochs.change import Handover
from wrbft.crypto import Certificate

PREPARE: Final = 0
COMMIT: Final = 1


def digest_of(kind: str, *parts: object) -> bytes:
    """Hash values under a name, so that no two kinds of thing can share a hash."""
    return hashlib.sha256(codec.pack((kind, *parts))).digest()


@dataclass(frozen=True, slots=True)
class Batch:
    """Transactions that one group ordered: a block of its slave chain."""

    group: int
    seq: int
    previous: Hash
    payload: bytes = field(repr=False)
    """A msgpack array of the transactions, left packed so that it moves and hashes as one."""
    cut_at: int = codec.later(0)
    """On a chain with a window: the height whose window was known to hold none of them."""
    nonces: tuple[int, ...] = codec.later(())
    """Of members that are recovering, and wait to see them final."""
    digest: bytes = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        content = hashlib.sha256(self.payload).digest()
        rest = (self.cut_at, self.nonces) if self.cut_at or self.nonces else ()
        digest = digest_of("batch", self.group, self.seq, self.previous, content, *rest)
        object.__setattr__(self, "digest", digest)

    def transactions(self) -> tuple[bytes, ...]:
        return codec.unpack(tuple[bytes, ...], self.payload)

    @property
    def size_bytes(self) -> int:
        """What counts against the limits on a batch and a block."""
        return len(self.payload) + 9 * len(self.nonces)

    def fault(self, most_transactions: int) -> str | None:
        """The limit that it breaks, if any."""
        if self.size_bytes > limits.BATCH_BYTES:
            return "a batch is too large"
        try:
            transactions = self.transactions()
        except codec.CodecError:
            return "a batch is not an array of transactions"
        if len(transactions) > most_transactions or not (transactions or self.nonces):
            return "a batch is empty, or larger than a block"
        if max(map(len, transactions), default=0) > limits.TRANSACTION_BYTES:
            return "a transaction is too large"
        return None


@dataclass(frozen=True, slots=True)
class SignedBatch:
    batch: Batch
    signer: int
    signature: Signature


@dataclass(frozen=True, slots=True)
class Rejection:
    position: int
    reason: str


@dataclass(frozen=True, slots=True)
class Annex:
    """What a block says beside its transactions. `Header.body` binds it."""

    epoch: int
    time_ms: int
    """Unix time."""
    state: Hash
    """The digest of the application's state after the block."""
    resume: Hash
    """The digest of all else that the next block depends on."""
    handover: Handover | None
    """A block with one is the last of its epoch."""

    def joined_to(self, contents: bytes) -> bytes:
        """The digest of a body with this annex, given that of its other fields."""
        return digest_of("annexed body", contents, self)


@dataclass(frozen=True, slots=True)
class Body:
    """A block's batches, and the outcome of each transaction that was not simply accepted."""

    batches: tuple[SignedBatch, ...]
    duplicates: tuple[int, ...]
    """The positions that have no effect and no receipt: repeats, and those that were skipped."""
    rejections: tuple[Rejection, ...]
    annex: Annex | None = codec.later(None)  # noqa: RUF009
    """Only a prefix of a chain can be without."""

    @property
    def handover(self) -> Handover | None:
        return self.annex.handover if self.annex else None

    def digest(self) -> bytes:
        contents = self.contents_digest()
        return self.annex.joined_to(contents) if self.annex else contents

    def contents_digest(self) -> bytes:
        batches = [(each.batch.digest, each.signer, each.signature) for each in self.batches]
        return digest_of("body", batches, self.duplicates, self.rejections)

    def transactions(self) -> list[bytes]:
        """All of them by position, duplicates included."""
        return transactions_of(self.batches)

    def reasons(self) -> dict[int, str]:
        """Why each rejected transaction was, by position."""
        return {each.position: each.reason for each in self.rejections}

    def payload_bytes(self) -> int:
        return sum(each.batch.size_bytes for each in self.batches)

    def size_bytes(self) -> int:
        """An upper bound on the encoded size, found without encoding."""
        marks = len(self.batches) + len(self.rejections) + bool(self.annex)
        change_bytes = limits.CHANGE_BYTES if self.handover else 0
        return self.payload_bytes() + 3 * len(self.duplicates) + 128 * marks + change_bytes


def transactions_of(batches: Iterable[SignedBatch]) -> list[bytes]:
    transactions: list[bytes] = []
    for each in batches:
        transactions += each.batch.transactions()
    return transactions


@dataclass(frozen=True, slots=True)
class Header:
    height: int
    parent: Hash
    author: int
    ticket: Signature
    """The author's VRF proof for this height. Its output seeds the next."""
    body: Hash
    outcomes: Hash
    """The Merkle root over each transaction's id and outcome."""
    size: int
    """The leaves of that tree."""
    signature: Signature
    """The author's, over the fields above."""
    hash: bytes = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "hash", digest_of("header", self))


@dataclass(frozen=True, slots=True)
class Block:
    header: Header
    body: Body

    @property
    def hash(self) -> bytes:
        return self.header.hash

    def is_whole(self) -> bool:
        """Whether the body is the one that the header names."""
        return self.body.digest() == self.header.body


@dataclass(frozen=True, slots=True)
class Subject:
    """What a vote is for."""

    phase: int
    height: int
    view: int
    block: Hash


@dataclass(frozen=True, slots=True)
class Vote:
    subject: Subject
    signer: int
    signature: Signature


@dataclass(frozen=True, slots=True)
class QuorumCertificate:
    """The votes of a quorum of seats, as one signature."""

    subject: Subject
    votes: Certificate


@dataclass(frozen=True, slots=True)
class FinalBlock:
    block: Block
    certificate: QuorumCertificate


@dataclass(frozen=True, slots=True)
class Evidence:
    """Two signed votes of one group for different blocks in one phase of one view."""

    first: Vote
    second: Vote
