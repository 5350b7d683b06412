"""A roster, and what a change does to it, for the person who must approve it."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from wrbft.cli.output import printable, table
from wrbft.core import Change, Genesis
from wrbft.core.base.quorum import crashes_survived


def members_of(roster: Genesis) -> list[dict[str, object]]:
    return [
        {
            "id": (member := roster.members[number]).id,
            "group": member.group,
            "number": number,
            "address": member.address,
            "http": member.http,
            "public_key": member.public_key.hex(),
        }
        for group in roster.groups
        for number in group
    ]


def describe_roster(roster: Genesis) -> str:
    rows = (
        (each["id"], each["group"], each["number"], each["address"], str(each["public_key"])[:16])
        for each in members_of(roster)
    )
    return (
        f"{table(('node', 'group', 'number', 'address', 'key'), rows)}\n\n"
        f"Epoch {roster.epoch} runs version {roster.application_version} of "
        f"{printable(roster.application)}, and keeps {_kept(roster.keep_blocks)}.\n"
        f"It has {_survives(roster)}."
    )


def describe_change(before: Genesis, change: Change) -> str:
    after = change.applied_to(before)
    alterations = list(_alterations(before, change)) or ["nothing: every group starts a new log"]
    lines = [
        f"This ends epoch {before.epoch} of chain {before.chain_id.hex()[:16]}. It changes:",
        *(f"  {each}" for each in alterations),
        f"Today the chain has {_survives(before)}.",
        f"Afterwards it has {_survives(after)}.",
        *(f"warning: {each}" for each in _warnings(before, after, change)),
    ]
    return "\n".join(map(printable, lines))


def _alterations(before: Genesis, change: Change) -> Iterator[str]:
    for node in change.removed:
        member = before.members[node]
        yield f"{member.id} leaves group {member.group}, and its keys are retired for good"
    for member in change.added:
        key = member.public_key[:8].hex()
        yield f"{member.id} joins group {member.group}, at {member.address}, with key {key}"
    for move in change.moved:
        member = before.members[move.node]
        yield f"{member.id} moves from group {member.group} to group {move.group}"
    if change.application_version != before.application_version:
        yield (
            f"the application goes from version {before.application_version} to "
            f"{change.application_version}; a node whose code lacks that version will stop"
        )
    if change.keep_blocks != before.keep_blocks:
        yield f"nodes keep {_kept(change.keep_blocks)}, not {_kept(before.keep_blocks)}"
    for name in ("block_transactions", "empty_block_ms"):
        if getattr(change, name) != getattr(before, name):
            yield f"{name} goes from {getattr(before, name)} to {getattr(change, name)}"
    if change.time_ms is not None:
        since = timedelta(milliseconds=min(change.time_ms, 2**47))
        moment = datetime.fromtimestamp(0, UTC) + since
        yield f"the chain's time is set back to {moment:%Y-%m-%d %H:%M:%S} UTC, if it is later"


def _warnings(before: Genesis, after: Genesis, change: Change) -> Iterator[str]:
    if _crashes(after) < _crashes(before):
        yield "it will survive fewer crashes than today"
    if after.faulty_seats < before.faulty_seats:
        yield "it will survive fewer lying nodes than today"
    if change.moved:
        yield "lying nodes that now share a group may then be in several, and each counts"
    if after.keep_blocks and not 0 < before.keep_blocks <= after.keep_blocks:
        yield "older blocks will be gone from every node but an archive, and can be sent again"
        if (after.application, before.application_version) == ("sharing", 1):
            yield "grants that were made under version 1 of sharing are lost with their blocks"


def _crashes(roster: Genesis) -> int:
    return crashes_survived([len(group) for group in roster.groups])


def _survives(roster: Genesis) -> str:
    groups, nodes = len(roster.groups), sum(map(len, roster.groups))
    return (
        f"{_some(nodes, 'node')} in {_some(groups, 'group')}, and survives "
        f"{_some(_crashes(roster), 'crash', 'crashes')} anywhere, "
        f"the loss of {_some(groups - roster.quorum, 'whole group')}, "
        f"or lying nodes in {_some(roster.faulty_seats, 'group')}"
    )


def _kept(blocks: int) -> str:
    return f"the latest {_some(blocks, 'block')}" if blocks else "all blocks"


def _some(count: int, one: str, many: str = "") -> str:
    return f"1 {one}" if count == 1 else f"{count or 'no'} {many or one + 's'}"
