"""When a pool stops sending again a transaction that blocks keep skipping."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from wrbft.core.epochs.genesis import Genesis
from wrbft.core.seat.proposer import is_last_resort
from wrbft.core.storage import Commit
from wrbft.crypto import sha256_each

_REFUSED: Final = "it was skipped: the application's `check` refuses it on other nodes"
_DISPUTED: Final = "the seats could agree on no block that holds it, and this node has given up"


class Abandoned(NamedTuple):
    """A submitted transaction that this node has stopped trying to get onto the chain."""

    id: bytes
    reason: str
    is_unknown: bool
    """If so, it may have taken effect. If not, the seats' `check` refuses it."""


@dataclass(slots=True)
class _Record:
    epoch: int
    """A regrouping would let one liar count twice."""
    groups: set[int] = field(default_factory=set)
    last_resorts: int = 0


class Skips:
    def __init__(self) -> None:
        self._records: dict[bytes, _Record] = {}

    def judge(
        self, commit: Commit, roster: Genesis, pending: Container[bytes]
    ) -> Iterator[bytes | Abandoned]:
        """Of the pending that a block passed over: the id to send again, or why not to.

        They were skipped, since a repeat of one on the chain would have been settled.
        """
        self._records = {
            id_: record
            for id_, record in self._records.items()
            if id_ in pending and record.epoch == roster.epoch
        }
        block, start = commit.final.block, 0
        passed_over = set(block.body.duplicates)
        is_blanket = len(passed_over) == block.header.size and is_last_resort(
            roster, commit.final.certificate.subject.view
        )
        seen: dict[bytes, bool] = {}
        for signed in block.body.batches if passed_over else ():
            transactions = signed.batch.transactions()
            listed = [each for at, each in enumerate(transactions, start) if at in passed_over]
            start += len(transactions)
            is_stale = commit.head.has_forgotten(signed.batch)
            seen |= {id_: is_stale for id_ in sha256_each(listed) if id_ in pending}
        for id_, is_stale in seen.items():
            record = self._records.setdefault(id_, _Record(roster.epoch))
            if is_blanket:
                record.last_resorts += 1
            elif not is_stale:
                record.groups.add(roster.members[block.header.author].group)
            if len(record.groups) > roster.faulty_seats:
                yield Abandoned(id_, _REFUSED, is_unknown=False)
            elif is_blanket and (record.groups or record.last_resorts > roster.faulty_seats + 1):
                yield Abandoned(id_, _DISPUTED, is_unknown=True)
            else:
                yield id_
