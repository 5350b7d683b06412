"""What must hold of one node, whatever its group-mates say to it."""

from collections.abc import Sequence
from typing import Final

from wrbft.core import CodecError, Core, Writes, decode_record, encode_record
from wrbft.core.storage import Record
from wrbft.sim import probe
from wrbft.sim.checks.violation import Violation
from wrbft.sim.disk import Disk

_LOG_SLACK_ENTRIES: Final = 150
"""A burst committed at once, the uncommitted batches and votes, and a no-op a term."""
_LIED_TO_ENTRIES: Final = 6000
_LIED_TO_BYTES: Final = 40 * 2**20
"""What a lying leader may leave in a log, in memory and on the disk."""


def check_buffers(name: str, core: Core, writes: Writes, *, is_lied_to: bool) -> None:
    buffers = list(probe.buffers(core))
    if writes.entries:
        member = probe.raft(core).member
        entries, honest = member.log.entries, 2 * member.settings.compact_entries
        bound = _LIED_TO_ENTRIES if is_lied_to else honest + _LOG_SLACK_ENTRIES
        buffers.append(("log", len(entries), bound))
        if is_lied_to:
            buffers.append(("log's bytes", sum(len(e.data) for e in entries), _LIED_TO_BYTES))
    for what, size, bound in buffers:
        if size > bound:
            raise Violation("buffers are bounded", f"{name}'s {what}: {size} > {bound}")


def check_storable(name: str, disk: Disk, writes: Writes) -> None:
    """A real store keeps bytes, and may refuse numbers that fall or a log with a gap."""
    saved = disk.load()
    first = (writes.snapshot or saved.snapshot).index + 1
    if (
        (writes.ballot or saved.ballot).term < saved.ballot.term
        or first <= saved.snapshot.index
        or not first <= (writes.entries_from or first) <= max(first, disk.last_index + 1)
    ):
        raise Violation("the store opens again", f"{name} writes out of order")
    records: Sequence[Record | None] = (
        writes.ballot,
        writes.snapshot,
        *writes.entries[-2:],
        *writes.evidence,
    )
    for record in filter(None, records):
        try:
            decode_record(type(record), encode_record(record))
        except CodecError as error:
            detail = f"{name}'s {type(record).__name__} cannot be read back: {error}"
            raise Violation("the store opens again", detail) from None
