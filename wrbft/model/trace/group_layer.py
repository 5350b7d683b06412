"""Writes each honest group's steps as a behaviour for spec/GroupTrace.tla."""

from collections.abc import Iterable, Sequence
from typing import Any, Final

from wrbft.model.trace.run import Run
from wrbft.model.trace.steps import ON_LEDGER, Fields, Step
from wrbft.model.trace.walk import Behaviour, Layer, Move, Numbers, sequence, set_of

LAYER: Final = Layer(
    "group",
    "GroupTrace",
    "term, votedFor, log, snapshot, nonce, commit, role, votes, acknowledged, refill, messages, "
    "reign, drawn, memory, applied, signed, memories",
    ("action", "node", "received", "sent", "state", "copy", "entries", "vote"),
    (
        "E(a, b) == [term |-> a, data |-> b]",
        "M(a, b, c, d, e, f, g, h, i, j) == [kind |-> a, from |-> b, to |-> c, term |-> d, "
        "index |-> e, logTerm |-> f, entries |-> g, commit |-> h, ok |-> i, nonce |-> j]",
        "S(a, b, c, d, e, f, g, h, i, j, k) == [term |-> a, votedFor |-> b, role |-> c, "
        "votes |-> d, lastIndex |-> e, lastTerm |-> f, lastData |-> g, commit |-> h, "
        "snapshot |-> i, nonce |-> j, acknowledged |-> k]",
        "C(a, b, c, d, e, f) == [applied |-> a, memory |-> "
        "[height |-> b, view |-> c, vote |-> d, lockView |-> e, lock |-> f]]",
        "V(a, b, c) == [phase |-> a, view |-> b, block |-> c]",
        "O(a, b, c, d, e) == [kind |-> a, height |-> b, view |-> c, block |-> d, certified |-> e]",
    ),
)
_LOSE_EVERY: Final = 16


def behaviours(run: Run) -> list[Behaviour]:
    """A group starts afresh in each epoch."""
    steps: dict[tuple[int, int], list[Step]] = {}
    for step in run.steps:
        if run.is_honest(step) and step.action not in ON_LEDGER:
            steps.setdefault((step.epoch, run.group_of(step)), []).append(step)
    return [
        _Group(run.rosters[epoch].groups[g]).behaviour(run.title(f"group {g}", epoch), own)
        for (epoch, g), own in sorted(steps.items())
    ]


class _Group:
    def __init__(self, members: Sequence[int]) -> None:
        self._members = members
        self._data = Numbers[str]("")
        self._blocks = Numbers[str]("")
        self._nonces = Numbers[int](0)
        self._described: dict[str, Fields] = {"": {"id": "", "kind": "NoOp"}}
        self._meanings: dict[int, str] = {}

    def behaviour(self, name: str, steps: Sequence[Step]) -> Behaviour:
        moves = [Move(step.action, self._values(step.fields), step) for step in steps]
        moves = self._with_losses(moves)
        data = range(1, len(self._data.known) + 1)
        # Each term takes a campaign, so a higher one is no term at all.
        campaigns = sum(step.action == "Campaign" for step in steps)
        highest = max(step.fields.get("state", {}).get("term", 0) for step in steps)
        constants = {
            "Members": set_of(self._members),
            "Terms": f"0..{max(0, min(campaigns, highest)) + 1}",
            "Data": f"1..{len(data)}",
            "Meaning": sequence(
                self._meanings.get(d, _call("O", '"NoOp"', 0, 0, 0, 0)) for d in data
            ),
        }
        return Behaviour(name, constants, [*moves, Move("End", {})])

    def _with_losses(self, moves: Sequence[Move]) -> list[Move]:
        """Keep the network small: lose what will not arrive before it is sent anew."""
        backwards, awaited = [], dict[object, None]()
        for count, move in enumerate(reversed(moves), 1):
            assert move.source
            for message in move.source.fields.get("sent", ()):
                awaited.pop(self._message(message), None)
            if "received" in move.values:
                awaited[move.values["received"]] = None
            backwards.append(move)
            if count % _LOSE_EVERY == 0:
                backwards.append(Move("Lose", {"sent": set_of(awaited)}))
        return backwards[::-1]

    def _values(self, step: Fields) -> dict[str, object]:
        values: dict[str, object] = {"node": step["node"]}
        if "state" in step:
            values["state"] = self._state(step["state"])
            values["sent"] = set_of(map(self._message, step["sent"]))
        if "received" in step:
            values["received"] = self._message(step["received"])
        if "log" in step:
            values["entries"] = self._entries(step["log"])
        if entry := step.get("entry"):
            values["entries"] = self._applied(entry)
        if seat := step.get("seat"):
            vote, lock = self._blocks(seat["vote"]), self._blocks(seat["lock"])
            values["copy"] = _call(
                "C", seat["applied"], seat["height"], seat["view"], vote, seat["lock_view"], lock
            )
        if signed := step.get("vote"):
            block = self._blocks(signed["block"])
            values["vote"] = _call("V", f'"{signed["phase"]}"', signed["view"], block)
        return values

    def _state(self, state: Fields) -> str:
        acknowledged = dict.fromkeys(self._members, 0) | dict(state["acknowledged"])
        return _call(
            "S",
            state["term"],
            -1 if state["voted_for"] is None else state["voted_for"],
            f'"{state["role"]}"',
            set_of(state["votes"]),
            state["last_index"],
            state["last_term"],
            self._data(state["last_entry"]),
            state["commit"],
            state["snapshot"],
            self._nonces(state["nonce"]),
            "@@".join(f"({node}):>{index}" for node, index in acknowledged.items()),
        )

    def _message(self, message: Fields) -> str:
        return _call(
            "M",
            f'"{message["kind"]}"',
            *(message.get(name, 0) for name in ("from", "to", "term", "index", "log_term")),
            self._entries(message.get("entries", ())),
            message.get("commit", 0),
            "TRUE" if message.get("ok") else "FALSE",
            self._nonces(message.get("nonce", 0)),
        )

    def _entries(self, entries: Iterable[Sequence[Any]]) -> str:
        return sequence(_call("E", term, self._data(name)) for term, name in entries)

    def _applied(self, entry: Fields) -> str:
        """Another description under a known id is another entry, which no log holds."""
        name = entry["id"]
        if self._described.setdefault(name, entry) != entry:
            name = repr(entry)
        self._meanings[self._data(name)] = self._meaning(entry)
        return self._entries([(0, name)])

    def _meaning(self, entry: Fields) -> str:
        block = entry.get("block", entry)
        return _call(
            "O",
            f'"{entry["kind"]}"',
            block.get("height", 0),
            entry.get("view", 0),
            self._blocks(block.get("hash", "")),
            entry.get("certified", -1),
        )


def _call(constructor: str, *arguments: object) -> str:
    return f"{constructor}({','.join(map(str, arguments))})"
