"""Checks each layer of each run, and says in words where one leaves its specification."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from wrbft.model import runner
from wrbft.model.process import CheckerError, Settings
from wrbft.model.runner import Result
from wrbft.model.trace import crossing_layer, group_layer, reading, seat_layer
from wrbft.model.trace.run import Run
from wrbft.model.trace.walk import Behaviour, Layer, Move, Reach, walk
from wrbft.model.values import State, show

_LAYERS = (
    (group_layer.LAYER, group_layer.behaviours),
    (seat_layer.LAYER, seat_layer.behaviours),
    (crossing_layer.LAYER, crossing_layer.behaviours),
)


def check_traces(paths: Sequence[Path], settings: Settings) -> list[Result]:
    """For each run in the files: a result for its groups, its seats, and its crossings if any."""
    runs = reading.read(paths)
    runner.require("tlc", settings)
    by_layer = [_check(runs, layer, translate, settings) for layer, translate in _LAYERS]
    return [
        result
        for run, results in zip(runs, zip(*by_layer, strict=True), strict=True)
        for result in results[: 3 if run.crosses else 2]
    ]


def _check(
    runs: Sequence[Run],
    layer: Layer,
    translate: Callable[[Run], list[Behaviour]],
    settings: Settings,
) -> list[Result]:
    by_run = [translate(run) for run in runs]
    behaviours = [behaviour for own in by_run for behaviour in own]
    blanks = [Result(f"{run.name}: {layer.name}", "tlc", "holds", "unknown", False) for run in runs]
    before_s = runner.children_cpu_s()
    try:
        reaches = iter(walk(layer, behaviours, settings))
    except CheckerError as error:
        return [replace(blank, detail=str(error)) for blank in blanks]
    # The runs shared one checker, so each is charged by its length.
    moves = sum(len(behaviour.moves) for behaviour in behaviours)
    move_s = (runner.children_cpu_s() - before_s) / max(1, moves)
    return [
        replace(
            _judge(blank, run, [(behaviour, next(reaches)) for behaviour in own]),
            cpu_s=round(move_s * sum(len(behaviour.moves) for behaviour in own), 1),
        )
        for blank, run, own in zip(blanks, runs, by_run, strict=True)
    ]


def _judge(blank: Result, run: Run, walked: Sequence[tuple[Behaviour, Reach]]) -> Result:
    allowed = sum(m.source is not None for b, reach in walked for m in b.moves[: reach.allowed])
    refused = [(b, b.moves[r.allowed], r) for b, r in walked if r.allowed < len(b.moves)]
    if not refused:
        return replace(blank, outcome="holds", ok=True, states=allowed)
    order = {id(step): position for position, step in enumerate(run.steps)}
    behaviour, move, reach = min(refused, key=lambda r: order.get(id(r[1].source), len(order)))
    story = list(_tell(behaviour, move, reach))
    return replace(blank, outcome="violated", states=allowed, detail=story[0], story=story)


def _tell(behaviour: Behaviour, move: Move, reach: Reach) -> Iterator[str]:
    step, disagreement = move.source, reach.disagreement
    if step is None:
        invariant = disagreement["what"] if disagreement else "Agreement"
        yield f"Every step of {behaviour.name} is allowed, but {invariant} is violated."
        return
    yield f"{step.place}: {step.action} of node {step.node} is not allowed."
    if move.meaning:
        yield move.meaning
        return
    earlier = [each.source for each in behaviour.moves[: reach.allowed] if each.source]
    received = step.fields.get("received")
    if disagreement:
        yield from _differences(disagreement)
    elif received and not any(received in each.fields.get("sent", ()) for each in earlier):
        yield "No earlier step sent the message that it receives."
    else:
        yield "The action is not enabled."
    for part in ("state", "seat"):
        own = (each for each in reversed(earlier) if each.node == step.node and part in each.fields)
        if (last := next(own, None)) and (part == "state" or "state" not in step.fields):
            yield f"The node's {part} before it: {json.dumps(last.fields[part])}"
    yield f"The step: {json.dumps(step.fields)}"


def _differences(disagreement: State) -> Iterator[str]:
    pending = [(disagreement["what"], disagreement["specified"], disagreement["recorded"])]
    for name, specified, recorded in pending:
        if (
            isinstance(specified, dict)
            and isinstance(recorded, dict)
            and specified.keys() == recorded.keys()
        ):
            pending += [(f"{name}.{key}", specified[key], recorded[key]) for key in specified]
        elif specified != recorded:
            yield f"{name}: the specification has {show(specified)}, the trace {show(recorded)}."
