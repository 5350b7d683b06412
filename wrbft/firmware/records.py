"""A `Writes` as the body of a journal's record: one msgpack array.

Version 2 starts with its version. Version 1 has neither that, nor the hold and the transfer.
"""

from typing import Any, Final

import msgpack

from wrbft.core import (
    Ballot,
    Commit,
    Entry,
    Evidence,
    FinalBlock,
    Head,
    Snapshot,
    Writes,
    decode_record,
    encode_record,
)
from wrbft.core.storage import Hold, Transfer

VERSION: Final = 2


def encode_writes(writes: Writes) -> bytes:
    fields = (
        VERSION,
        writes.ballot and encode_record(writes.ballot),
        writes.snapshot and encode_record(writes.snapshot),
        writes.entries_from,
        [encode_record(entry) for entry in writes.entries],
        [
            (encode_record(c.final), encode_record(c.head), dict(c.positions), dict(c.changes))
            for c in writes.commits
        ],
        [encode_record(evidence) for evidence in writes.evidence],
        writes.hold and (writes.hold.state_height, writes.hold.first_block),
        writes.transfer and _transfer_fields(writes.transfer),
    )
    return bytes(msgpack.packb(fields))


def decode_writes(body: bytes) -> Writes:
    """Raises ValueError."""
    try:
        fields = msgpack.unpackb(body)
        if type(fields[0]) is not int:
            return _writes(*fields, None, None)
        if fields[0] != VERSION:
            raise ValueError(f"has format version {fields[0]}, and this release reads {VERSION}")
        return _writes(*fields[1:])
    except (TypeError, LookupError, msgpack.UnpackException):
        raise ValueError("holds a record that is no journal's") from None


def _writes(*fields: Any) -> Writes:
    ballot, snapshot, entries_from, entries, commits, evidence, hold, transfer = fields
    return Writes(
        ballot and decode_record(Ballot, ballot),
        snapshot and decode_record(Snapshot, snapshot),
        entries_from,
        [decode_record(Entry, entry) for entry in entries],
        [
            Commit(decode_record(FinalBlock, final), decode_record(Head, head), positions, changes)
            for final, head, positions, changes in commits
        ],
        [decode_record(Evidence, each) for each in evidence],
        hold and Hold(*hold),
        transfer and _transfer(*transfer),
    )


def _transfer_fields(transfer: Transfer) -> tuple[object, ...]:
    return (
        transfer.target and encode_record(transfer.target),
        list(transfer.items),
        transfer.progress,
        [encode_record(final) for final in transfer.blocks],
        transfer.installed and encode_record(transfer.installed),
    )


def _transfer(*fields: Any) -> Transfer:
    target, items, progress, blocks, installed = fields
    return Transfer(
        target and decode_record(Head, target),
        [(key, value) for key, value in items],
        progress,
        [decode_record(FinalBlock, final) for final in blocks],
        installed and decode_record(Head, installed),
    )
