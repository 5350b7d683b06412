"""The rows that say which other rows exist, so that none is lost unnoticed; and the heads."""

from dataclasses import dataclass, field, replace
from typing import Final

from wrbft.core import codec
from wrbft.core.chain.head import Head
from wrbft.core.group.records import Ballot
from wrbft.storage.database import Database
from wrbft.storage.parts.index import Shape

SUMMARY, HEAD, TARGET, PROGRESS = range(4)
"""The keys of the table `summary`. The last two exist while a snapshot is being fetched."""


@dataclass(frozen=True, slots=True)
class Summary:
    """Rewritten by every save."""

    owner: bytes
    saves: int = 0
    ballot: Ballot = field(default_factory=Ballot)
    snapshot_index: int = 0
    last_index: int = 0
    evidence: int = 0
    height: int = 0
    """The head's, which has a row unless this is 0."""
    proofs: int = 0
    oldest_block: int = 1
    last_block: int = 0
    payloads: int = 0
    loose_payloads: bytes = b""
    index: Shape = field(default_factory=Shape)
    is_fetching: bool = False


@dataclass(frozen=True, slots=True)
class _ShapeOfVersion1:
    runs: int
    merged: tuple[int, ...]
    recent: int


@dataclass(frozen=True, slots=True)
class _SummaryOfVersion1:
    owner: bytes
    saves: int
    ballot: Ballot
    snapshot_index: int
    last_index: int
    head: Head | None
    evidence: int
    index: _ShapeOfVersion1


_TABLE: Final = "summary"


def read_summary(database: Database, version: int) -> tuple[Summary, Head | None]:
    """That of version 1 reads as that of a store whose blocks have yet to be indexed."""
    if version == 1:
        old = database.decoded(_SummaryOfVersion1, _TABLE, SUMMARY)
        height = old.head.height if old.head else 0
        log = old.snapshot_index, old.last_index
        summary = Summary(old.owner, old.saves, old.ballot, *log, old.evidence, height)
        return replace(summary, last_block=height), old.head
    summary = database.decoded(Summary, _TABLE, SUMMARY)
    if not summary.height:
        return summary, None
    proofs = tuple(database.need("proofs", epoch) for epoch in range(summary.proofs))
    return summary, replace(database.decoded(Head, _TABLE, HEAD), proofs=proofs)


def write_summary(database: Database, summary: Summary) -> None:
    database.put(_TABLE, [(SUMMARY, codec.pack(summary))])


def write_head(database: Database, head: Head, stored_proofs: int) -> None:
    """Every head holds every epoch's proof, so those are kept apart and written once."""
    database.put("proofs", enumerate(head.proofs[stored_proofs:], stored_proofs))
    database.put(_TABLE, [(HEAD, codec.pack(replace(head, proofs=()) if head.proofs else head))])
