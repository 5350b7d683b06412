"""Sequences of writes that a storage must get right.

The blocks come from a real core, because a storage may derive its index from them.
"""

import dataclasses
from collections.abc import Sequence
from functools import cache

from wrbft.core import (
    Application,
    Ballot,
    Change,
    Commit,
    Core,
    Entry,
    Evidence,
    Genesis,
    Handover,
    Member,
    Rejected,
    Settings,
    Snapshot,
    State,
    Writes,
    codec,
    limits,
)
from wrbft.core.chain.blocks import PREPARE, Subject, Vote
from wrbft.core.storage import Hold, Transfer
from wrbft.crypto import SecretKey
from wrbft.storage import MemoryStorage

KEYS = (
    b"",
    b"\x00",
    b"a",
    b"a\x00",
    b"a\x00b",
    b"ab",
    b"B",
    b"\x7f",
    b"\x80",
    b"\xff",
    b"\xff\xff",
)
"""They are told apart, and ordered, only by a storage that treats keys as plain bytes."""

_LARGEST = limits.INTEGER - 1
_UNIX_MS = 1_800_000_000_000


class _Table(Application):
    """A transaction is a label, then a key and a value to put, or a key alone to delete."""

    name = "table"

    def apply(self, transaction: bytes, state: State) -> None:
        match codec.unpack(tuple[bytes, ...], transaction):
            case (_, key, value):
                state.put(key, value)
            case (_, key):
                state.delete(key)
            case _:
                raise Rejected("nothing to do")


_Block = Sequence[tuple[bytes, ...]]


def _run_node(*blocks: _Block | None, keep_blocks: int = 0) -> list[Writes]:
    """All that the only node of a chain saves while it makes these blocks. None ends an epoch."""
    key = SecretKey.from_bytes((1).to_bytes(32))
    genesis = Genesis(
        members=(Member(id="only", group=0, public_key=bytes(key.public_key)),),
        application=_Table.name,
        block_transactions=limits.ARRAY_ITEMS,
        keep_blocks=keep_blocks,
    )
    storage, history, now_ms = MemoryStorage(), [], 0.0
    settings = Settings(compact_entries=4, batch_transactions=limits.ARRAY_ITEMS)
    signer = genesis.roster.signer(key)
    core = Core(genesis, signer, _Table(genesis), storage, now_ms=0, seed=0, settings=settings)
    for number, block in enumerate(blocks):
        roster = core.roster
        if block is None:
            change = Change.of(roster, block_transactions=roster.block_transactions - 1)
            approvals = {0: signer.sign(change.statement(roster))}
            core.submit_change(Handover.of(roster, change, approvals))
        else:
            # With a window, the same transactions come again once it has passed them.
            label = b"%d" % (number % (keep_blocks + 1) if keep_blocks else number)
            core.submit([codec.pack((label, *parts)) for parts in block])
        while core.status().pending or (block is None and core.roster is roster):
            core.set_time(_UNIX_MS + now_ms)
            output = core.poll(now_ms)
            storage.save(output.writes)
            history.append(output.writes)
            now_ms = output.wake_ms
    return history


def _commits(*blocks: _Block | None, keep_blocks: int = 0) -> list[Commit]:
    history = _run_node(*blocks, keep_blocks=keep_blocks)
    return [commit for writes in history for commit in writes.commits]


def _entries(term: int, count: int) -> list[Entry]:
    return [Entry(term, b"%d.%d" % (term, number)) for number in range(count)]


def _evidence(height: int) -> Evidence:
    first, second = (
        Vote(Subject(PREPARE, height, 0, bytes([byte]) * 32), 0, bytes(48)) for byte in (1, 2)
    )
    return Evidence(first, second)


@cache
def histories() -> dict[str, list[Writes]]:
    """By the name of the rule that each tries."""
    few = _commits(*([(b"key", b"%d" % number), ()] for number in range(4)))
    changes = (
        [(key, b"was " + key) for key in reversed(KEYS)],
        [(b"a", b""), (b"ab",), (b"never there",), (b"\xff", bytes(60_000))],
        [(b"ab", b"back"), (b"",), (b"\xff\xff",)],
    )
    full = [(b"%d" % number, b"") for number in range(limits.ARRAY_ITEMS)]
    return {
        "empty": [Writes()],
        "ballot": [
            Writes(Ballot(1, 0)),
            Writes(entries_from=1, entries=_entries(1, 1)),
            Writes(Ballot(2, None, recovering=True)),
            Writes(Ballot(_LARGEST, 4095)),
        ],
        "entries": [
            Writes(entries_from=1, entries=[Entry(1), *_entries(1, 300)]),
            Writes(entries_from=302, entries=[Entry(1, bytes(2 * limits.BLOCK_BYTES))]),
            Writes(entries_from=5, entries=_entries(2, 2)),
            Writes(entries_from=6),
            Writes(entries_from=1, entries=[Entry(_LARGEST)]),
        ],
        "snapshot": [
            Writes(entries_from=1, entries=_entries(1, 9)),
            Writes(snapshot=Snapshot(3, 1, b"keeps the tail")),
            Writes(snapshot=Snapshot(5, 1, b""), entries_from=8, entries=_entries(2, 3)),
            Writes(snapshot=Snapshot(7, 3, b"from another history"), entries_from=8),
            Writes(snapshot=Snapshot(50, 4, b"past the end"), entries_from=51),
            Writes(entries_from=51, entries=_entries(4, 2)),
        ],
        "blocks": [Writes(commits=few[:1]), Writes(Ballot(1)), Writes(commits=few[1:])],
        "state": [Writes(commits=[commit]) for commit in _commits(*changes)],
        "state of several blocks at once": [Writes(commits=_commits(*changes))],
        "full block": [Writes(commits=_commits(full))],
        "evidence": [
            Writes(evidence=[_evidence(7)]),
            Writes(evidence=[_evidence(2), _evidence(9)]),
        ],
        "a node's own writes": _run_node(*([(key, b"value")] for key in KEYS[:5])),
        "crossing an epoch": _run_node([(b"a", b"1")], None, [(b"a", b"2")], None, [(b"a",)]),
    }


@cache
def _windowed() -> list[Commit]:
    """Nine blocks and two epochs, in a window of two. Ids recur, and keys come and go."""
    turn: list[_Block] = [
        [(b"a", b"1"), (b"ab",)],
        [(b"a", b"2"), (b"B", b"")],
        [(b"B",), (b"ab", b"3")],
    ]
    return _commits(*turn, *turn, None, *turn[1:], keep_blocks=2)


def window_history() -> list[Writes]:
    return [Writes(commits=[commit]) for commit in _windowed()]


def held_history() -> list[Writes]:
    """From its third block on, others are fetching the state at height 2."""
    first, second, *rest = _windowed()
    return [Writes(commits=[first, second]), *(Writes(commits=[c], hold=Hold(2, 2)) for c in rest)]


def transfer_history() -> list[Writes]:
    """A node at height 1 gives up one snapshot, installs another, and goes on from it."""
    commits, reference = _windowed(), MemoryStorage()
    reference.save(Writes(commits=commits[:7]))
    first, *rest = reference.items(b"")
    finals, target = [commit.final for commit in commits], commits[6].head
    transfers = [
        Transfer(commits[5].head, [(b"never there", b"")], b"begun", finals[4:6]),
        Transfer(target, [first], b"begun again"),
        Transfer(blocks=finals[6:8]),
        Transfer(items=rest, installed=target),
    ]
    return [
        Writes(commits=commits[:1]),
        *(Writes(transfer=transfer) for transfer in transfers),
        *(Writes(commits=[commit]) for commit in commits[7:]),
    ]


def every_field() -> list[Writes]:
    """Two writes, of which the second changes all that a storage holds."""
    first, *rest = (commit for writes in histories()["blocks"] for commit in writes.commits)
    before = Writes(Ballot(1, 0), None, 1, _entries(1, 4), [first], [_evidence(1)])
    after = Writes(Ballot(2, 1), Snapshot(2, 1, b"two"), 4, _entries(2, 2), rest, [_evidence(2)])
    return [before, after]


def copy_of(writes: Writes) -> Writes:
    """A copy with mappings of its own, so that a storage which alters them harms no other check."""
    commits = [
        dataclasses.replace(each, positions=dict(each.positions), changes=dict(each.changes))
        for each in writes.commits
    ]
    return dataclasses.replace(writes, entries=list(writes.entries), commits=commits)
