"""Reads trace files into runs, each with its steps in an order that respects their causes."""

import codecs
import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Final

from wrbft.errors import InputError
from wrbft.model.trace import merging
from wrbft.model.trace.run import Roster, Run
from wrbft.model.trace.steps import Fields, Malformed, Step, check_header, check_step

_LINE_CHARACTERS: Final = 1 << 24


@dataclass(slots=True)
class _Source:
    """A run as it is read."""

    run: Run
    header: Fields
    by_node: dict[int, list[Step]] = field(default_factory=dict)
    """Empty where one host recorded every node, so that the order is known."""
    paths: dict[Path, None] = field(default_factory=dict)


def read(paths: Sequence[Path]) -> list[Run]:
    """Nodes that recorded one chain on their own make one run, whichever files they wrote to."""
    sources: list[_Source] = []
    for path in dict.fromkeys(paths):
        source = None
        for place, line in _lines(path):
            try:
                if isinstance(line, dict) and "format" in line:
                    source = _open(sources, path, line)
                elif source is None:
                    raise Malformed("a trace begins with a header, and this is none")
                else:
                    check_step(line)
                    _add(source, Step(place, line))
            except Malformed as error:
                raise InputError(f"{place}: {error}") from None
        if source is None:
            raise InputError(f"{path}: the file is empty")
    return [_finish(source) for source in sources]


def _lines(path: Path) -> Iterator[tuple[str, Fields]]:
    try:
        with path.open("rb") as file:
            is_wide = file.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            text = io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8-sig", "replace")
            for number, line in enumerate(iter(partial(text.readline, _LINE_CHARACTERS), ""), 1):
                if line.strip():
                    yield f"{path}, line {number}", _parse(line, f"{path}, line {number}")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _parse(line: str, place: str) -> Fields:
    if len(line) == _LINE_CHARACTERS:
        raise InputError(f"{place}: a line has under {_LINE_CHARACTERS:,} characters")
    try:
        parsed: Fields = json.loads(line)
    except (ValueError, RecursionError) as error:
        cause = error.msg if isinstance(error, json.JSONDecodeError) else "it is too large"
        raise InputError(f"{place}: this is not one line of JSON: {cause}") from None
    return parsed


def _open(sources: list[_Source], path: Path, header: Fields) -> _Source:
    check_header(header)
    node, shared = header["node"], header | {"node": None}
    source = next((s for s in sources if s.by_node and s.header == shared), None)
    if node is None or source is None:
        earlier = sum(path in each.paths for each in sources)
        name = f"{path}, run {earlier + 1}" if earlier else str(path)
        rosters = {0: Roster(tuple(map(tuple, header["groups"])))}
        source = _Source(
            Run(name, header["chain"], rosters, frozenset(header["byzantine"])), shared
        )
        sources.append(source)
    source.paths[path] = None
    if node is not None:
        source.by_node.setdefault(node, [])
    return source


def _add(source: _Source, step: Step) -> None:
    rosters = source.run.rosters
    if described := step.fields.get("roster"):
        roster = Roster(tuple(map(tuple, described["groups"])), described["first_height"])
        if rosters.setdefault(step.epoch, roster) != roster:
            raise Malformed(f"an earlier line gives epoch {step.epoch} another roster")
    if step.epoch not in rosters:
        raise Malformed(f"no start before it describes epoch {step.epoch}")
    is_recording = step.node in source.by_node or not source.by_node
    if not is_recording or step.node not in rosters[step.epoch].group_of:
        raise Malformed(f"no header before it names node {step.node}")
    if step.node not in source.run.liars:
        source.by_node.get(step.node, source.run.steps).append(step)


def _finish(source: _Source) -> Run:
    run = source.run
    if len(source.paths) > 1:
        run.name += f" and {len(source.paths) - 1} more"
    if source.by_node:
        run.steps = merging.merge(run, source.by_node)
    if not run.steps:
        raise InputError(f"{run.name}: it holds no step of an honest node")
    if source.header["version"] == 1:
        _name_the_logs(run.steps)
    return run


def _name_the_logs(steps: Sequence[Step]) -> None:
    """In version 1 a vote does not say which log it is for. Its request does."""
    asked: dict[tuple[int, int, int], Fields] = {}
    for step in steps:
        received = step.fields.get("received", {})
        if step.action == "HandleVoteRequest" and received["kind"] == "VoteRequest":
            log = {name: received[name] for name in ("index", "log_term")}
            asked[step.node, received["from"], received["term"]] = log
        for each in (received, *step.fields.get("sent", ())):
            if each.get("kind") == "VoteReply":
                each |= asked.get((each["from"], each["to"], each["term"]), {})
