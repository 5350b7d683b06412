"""Writes a run's starts, ledgers and recoveries as a behaviour for spec/CrossingTrace.tla."""

from collections import Counter
from collections.abc import Iterator
from typing import Final

from wrbft.model.trace.run import Run
from wrbft.model.trace.steps import STARTS, Step
from wrbft.model.trace.walk import Behaviour, Layer, Move, Numbers, set_of

LAYER: Final = Layer(
    "crossing",
    "CrossingTrace",
    "ledger, roster, log, nonce, refilled, drawn, signed",
    ("action", "node", "block", "roster", "height", "recovering"),
    ("B(a, b, c, d, e) == [height |-> a, roster |-> b, next |-> c, data |-> d, nonces |-> e]",),
)


def behaviours(run: Run) -> list[Behaviour]:
    return [_Crossings(run).behaviour()] if run.crosses else []


class _Crossings:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._blocks = Numbers[str]()
        self._heights = Counter[int]()
        self._started: set[int] = set()
        self._drawn: dict[int, int] = {}
        """The specification's number for each nonce. One that is drawn again keeps its first."""
        recoveries = (step for step in run.steps if step.action == "Recover")
        for number, step in enumerate(recoveries, 1):
            self._drawn.setdefault(step.fields["state"]["nonce"], number)

    def behaviour(self) -> Behaviour:
        moves = [move for step in self._run.steps for move in self._moves(step)]
        rosters = f"r \\in 0..{sum('ends' in step.fields for step in self._run.steps)}"
        # A roster of one Byzantine seat certifies anything.
        constants = {
            "Nodes": set_of(sorted({step.node for step in self._run.steps})),
            "Groups": f"[{rosters} |-> {{}}]",
            "Faulty": f"[{rosters} |-> 1]",
            "Successors": f"[{rosters} |-> {{r + 1}}]",
            "Data": "{}",
        }
        return Behaviour("the crossings", constants, [*moves, Move("End", {})])

    def _moves(self, step: Step) -> Iterator[Move]:
        node, who = step.node, f"Node {step.node}, in epoch {step.epoch},"
        if step.action == "Finalize":
            yield self._extend(step, step)
        elif step.action == "Install":
            yield from self._catch_up(step)
        elif step.action in STARTS:
            if step.action == "Recover":
                self._heights[node] = 0
                yield Move("Recover", {"node": node}, step)
            if step.action == "Recover" or (step.epoch and node not in self._started):
                yield from self._catch_up(step)
            self._started.add(node)
            meaning = (
                f"{who} starts at height {step.fields['height']}. That must be where its ledger "
                "ends, and a node that was recovering must still be."
            )
            yield self._stands("Start", step, step.action == "Recover", meaning)
        elif step.action == "HandleRefilled":
            meaning = (
                f"{who} ends its recovery. That takes a final block of its epoch with its nonce."
            )
            yield self._stands("Refill", step, True, meaning)
            yield Move("HandleRefilled", {"node": node}, step, meaning)
        elif step.action == "SendVote":
            meaning = f"{who} signs a vote. Its epoch must not have ended, nor it be recovering."
            yield self._stands("SendVote", step, False, meaning)

    def _stands(self, action: str, step: Step, is_recovering: bool, meaning: str) -> Move:
        values = {"node": step.node, "roster": step.epoch, "height": step.fields.get("height", 0)}
        return Move(action, {**values, "recovering": str(is_recovering).upper()}, step, meaning)

    def _catch_up(self, step: Step) -> Iterator[Move]:
        while self._heights[step.node] < step.fields["height"]:
            if not (final := self._run.finals.get(self._heights[step.node] + 1)):
                return
            yield self._extend(step, final)

    def _extend(self, step: Step, final: Step) -> Move:
        block, ends = final.fields["block"], final.fields.get("ends")
        self._heights[step.node] = height = block["height"]
        epoch = final.fields.get("of_epoch", 0)
        nonces = set_of(self._drawn[n] for n in final.fields.get("nonces", ()) if n in self._drawn)
        number = self._blocks(block["hash"])
        value = f"B({height},{epoch},{epoch + 1 if ends else -1},{number},{nonces})"
        meaning = (
            f"Node {step.node} appends block {block['hash']} of epoch {epoch} at height {height}. "
            "That must be its next, and of the epoch that its ledger has reached."
        )
        return Move(
            "Cross" if ends else "Finalize", {"node": step.node, "block": value}, step, meaning
        )
