"""Writes a run's votes and ledgers as a behaviour for spec/SeatTrace.tla."""

from collections.abc import Iterator
from typing import Final

from wrbft.model.trace.run import Run
from wrbft.model.trace.steps import STARTS, Fields, Step
from wrbft.model.trace.walk import Behaviour, Layer, Move, Numbers, sequence, set_of

LAYER: Final = Layer(
    "seat",
    "SeatTrace",
    "height, view, vote, lock, prepares, commits, ledger",
    ("action", "who", "argument", "height", "view", "vote", "lock"),
    (
        "B(a, b) == [group |-> a, seq |-> b]",
        "H(a, b, c, d) == [height |-> a, parent |-> b, author |-> c, batches |-> d]",
        "L(a, b) == [view |-> a, block |-> b]",
    ),
)
_BLANK: Final[Fields] = {
    "applied": 0,
    "height": 1,
    "view": 0,
    "vote": "",
    "lock_view": -1,
    "lock": "",
}
_NEEDS: Final = {
    "OpenHeight": "a higher height, with the block below it final somewhere, and a blank memory",
    "EnterView": "a higher view, with the vote cleared and the lock kept",
    "Prepare": "no vote in this view yet, a valid block, and a lock that allows it",
    "Lock": "the votes of a quorum for that block in this view, and no lock in it yet",
}


def behaviours(run: Run) -> list[Behaviour]:
    return [_Seats(run, epoch).behaviour() for epoch in sorted(run.rosters)]


class _Seats:
    """One epoch, as a chain of its own: heights count from the last block of the one before."""

    def __init__(self, run: Run, epoch: int) -> None:
        self._run, self._epoch, self._roster = run, epoch, run.rosters[epoch]
        self._below = self._roster.first_height - 1
        last = run.finals.get(self._below)
        self._blocks = Numbers[str]("", last.fields["block"]["hash"] if last else run.chain)
        self._headers: dict[int, str] = {}
        self._signed: dict[str, None] = {}
        self._views = {0}
        self._memories = dict.fromkeys(range(len(self._roster.groups)), _BLANK)
        self._ledgers: list[list[int]] = []
        """A ledger only grows, so a node that has lost its store is given another."""
        self._ledger_of: dict[int, int] = {}
        self._started: set[int] = set()

    def behaviour(self) -> Behaviour:
        run = self._run
        moves = [move for step in run.steps for move in self._moves(step)]
        blocks = range(1, len(self._blocks.known) + 1)
        constants = {
            "Seats": f"0..{len(self._roster.groups) - 1}",
            "Byzantine": set_of(sorted(run.byzantine(self._epoch))),
            "Nodes": f"0..{len(self._ledgers) - 1}",
            "Heights": f"1..{len(blocks) + 1}",
            "Views": set_of(sorted(self._views)),
            "Blocks": f"1..{len(blocks)}",
            # A block that is known only by its hash has no height, so no rule lets it pass.
            "Header": sequence(self._headers.get(block, "H(0,0,0,<<>>)") for block in blocks),
            "Signed": set_of(self._signed),
        }
        return Behaviour(run.title("the seats", self._epoch), constants, [*moves, Move("End", {})])

    def _moves(self, step: Step) -> Iterator[Move]:
        run, fields = self._run, step.fields
        if step.action == "Finalize" and run.epoch_at(fields["block"]["height"]) == self._epoch:
            block = fields["block"]
            meaning = (
                f"Node {step.node} appends block {block['hash']} at height "
                f"{block['height']}. That must be its next, with locks of a quorum in one view."
            )
            yield self._finalize(step, self._block(block), meaning)
        elif step.action == "Install" and run.epoch_at(fields["height"]) == self._epoch:
            yield from self._catch_up(step, fields["height"] - 1)
            meaning = (
                f"Node {step.node} takes a snapshot at block {fields['head']}, which is not final."
            )
            if last := run.finals.get(fields["height"]):
                self._block(last.fields["block"])
            yield self._finalize(step, self._blocks(fields["head"]), meaning)
        elif step.action == "Recover" and step.epoch < self._epoch:
            self._ledger_of.pop(step.node, None)
        elif step.epoch != self._epoch:
            return
        elif step.action in STARTS:
            yield from self._start(step)
        elif step.action == "Apply" and run.is_honest(step):
            yield from self._apply(step)
        elif "batch" in fields:
            self._signed[f"B({run.group_of(step)},{fields['batch']})"] = None

    def _ledger(self, node: int) -> int:
        if node not in self._ledger_of:
            self._ledger_of[node] = len(self._ledgers)
            self._ledgers.append([])
        return self._ledger_of[node]

    def _finalize(self, step: Step, block: int, meaning: str = "") -> Move:
        ledger = self._ledger(step.node)
        self._ledgers[ledger].append(block)
        return Move("Finalize", {"who": ledger, "argument": block}, step, meaning)

    def _catch_up(self, step: Step, height: int) -> Iterator[Move]:
        """Append the blocks that came by a backup, a snapshot, or while it was an observer."""
        held = self._ledgers[self._ledger(step.node)]
        while self._below + len(held) < height:
            if not (final := self._run.finals.get(self._below + len(held) + 1)):
                return
            yield self._finalize(step, self._block(final.fields["block"]))

    def _start(self, step: Step) -> Iterator[Move]:
        height, held = step.fields["height"], self._ledgers[self._ledger(step.node)]
        had = self._below + len(held)
        if step.action == "Recover" and height != had:
            del self._ledger_of[step.node]
        if step.action == "Recover" or (self._epoch and step.node not in self._started):
            yield from self._catch_up(step, height)
        self._started.add(step.node)
        meaning = f"Node {step.node} starts at height {height}, and had {had} final blocks."
        values = {"who": self._ledger(step.node), "argument": height - self._below}
        yield Move("Restart", values, step, meaning)

    def _height(self, height: int) -> int:
        """A blank memory is at height 1 in every epoch."""
        return 1 if height == 1 else height - self._below

    def _apply(self, step: Step) -> Iterator[Move]:
        group, entry, new = self._run.group_of(step), step.fields["entry"], step.fields["seat"]
        old = self._memories[group]
        if new["applied"] <= old["applied"]:
            return
        self._memories[group] = new
        if entry["kind"] == "CutBatch":
            self._signed[f"B({group},{entry['seq']})"] = None
        same = {"applied": 0, "height": self._height(new["height"])}
        if old | {"applied": 0, "height": self._height(old["height"])} == new | same:
            return
        match entry:
            case {"kind": "Prepare", "block": block}:
                argument = self._block(block)
            case {"kind": "Lock", "hash": block}:
                argument = self._blocks(block)
            case _:
                argument = entry.get("view", entry.get("height", 0) - self._below)
        self._views.add(new["view"])
        values = {
            "who": group,
            "argument": argument,
            "height": self._height(new["height"]),
            "view": new["view"],
            "vote": self._blocks(new["vote"]),
            "lock": f"L({new['lock_view']},{self._blocks(new['lock'])})",
        }
        meaning = (
            f"Its {entry['kind']} entry takes seat {group} from {_show(old)} to {_show(new)}. "
            f"That takes {_NEEDS.get(entry['kind'], 'an entry of another kind')}."
        )
        yield Move(entry["kind"], values, step, meaning)

    def _block(self, block: Fields) -> int:
        """Another header under a known hash is another block."""
        batches = [(group, f"B({group},{seq})") for group, seq in block["batches"]]
        byzantine = self._run.byzantine(self._epoch)
        self._signed |= {batch: None for group, batch in batches if group in byzantine}
        header = (
            f"H({block['height'] - self._below},{self._blocks(block['parent'])},"
            f"{self._roster.group_of.get(block['author'], -1)},{sequence(b for _, b in batches)})"
        )
        number = self._blocks(block["hash"])
        if number == 0 or self._headers.setdefault(number, header) != header:
            number = self._blocks(block["hash"] + header)
            self._headers[number] = header
        return number


def _show(memory: Fields) -> str:
    lock = f"{memory['lock']} of view {memory['lock_view']}" if memory["lock"] else "none"
    vote = memory["vote"] or "none"
    return f"(height {memory['height']}, view {memory['view']}, vote {vote}, lock {lock})"
