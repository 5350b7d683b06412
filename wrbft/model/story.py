"""Tells a counterexample in sentences, one for each step.

Neither checker reports an action's arguments, so a step is known by what it changes. A sentence
may use `{who}` (the changed entry's key), `{old}`, `{new}`, `{added}` and `{removed}` (for a set
or sequence), and any variable by name, at `who` where it has such an entry. `{new.view}` picks a
field.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from wrbft.errors import InputError
from wrbft.model.catalogue import Model, Wording
from wrbft.model.process import Step, Verdict
from wrbft.model.values import State, Value, show


@dataclass(frozen=True, slots=True)
class _Change:
    variable: str
    who: str | None
    old: Value
    new: Value


class _Shown:
    """Lets `str.format` print a value and pick its fields."""

    def __init__(self, value: Value) -> None:
        self._value = value

    def __format__(self, _: str) -> str:
        return show(self._value)

    def __getitem__(self, key: object) -> "_Shown":
        if not isinstance(self._value, dict):
            raise KeyError(key)
        return _Shown(self._value[str(key)])

    __getattr__ = __getitem__


def tell(model: Model, wordings: Sequence[Wording], verdict: Verdict) -> list[str]:
    """The lines of the story: its setting, its numbered steps, and what went wrong."""
    if verdict.unreached:
        return [
            f"Nothing broke, but no state satisfies {', '.join(verdict.unreached)}.",
            "A pass counts only if the search reaches such states. Its sizes may be too small.",
        ]
    if not verdict.trace:
        return []
    lines = [_fill(model.setting, model.sizes)] if model.setting else []
    facts = list(_facts(wordings, verdict.trace[0].state))
    if model.inductive:
        lines += [f"Start from this state, which {model.inductive} allows but no run need reach:"]
        raw = [f"{name} = {show(value)}" for name, value in verdict.trace[0].state.items()]
        facts = [f"    {line}" for line in facts or raw]
    lines += facts
    steps, last = list(verdict.trace), len(verdict.trace) - 1
    if verdict.loops_to is not None and verdict.loops_to < last:
        # The trace holds each state once, so it lacks the step that closes the loop.
        steps.append(Step("", steps[verdict.loops_to].state))
    for number, (before, after) in enumerate(pairwise(steps), 1):
        lines.append(f"{number:2}. {_sentence(wordings, before.state, after)}")
    if verdict.loops_to == last:
        lines.append("Nothing more has to happen, ever.")
    elif verdict.loops_to is not None:
        lines.append(f"Steps {verdict.loops_to + 1} to {last + 1} repeat for ever.")
    endings = [wording.text for wording in wordings if wording.ending == verdict.violated]
    reason = f": {_fill(endings[0], verdict.trace[-1].state)}" if endings else "."
    return [*lines, f"{verdict.violated} is violated{reason}"]


def _facts(wordings: Sequence[Wording], state: State) -> Iterator[str]:
    """A sentence for a value, for each entry if it has `{who}`, and each member if `{each}`."""
    for wording in (each for each in wordings if each.fact in state):
        whole = state[wording.fact]
        entries: Mapping[str, Value] = {"": whole}
        if "{who}" in wording.text and isinstance(whole, dict):
            entries = whole
        for who, value in entries.items():
            words = _words(_Change(wording.fact, who, value, value), state)
            members = value if "{each" in wording.text and isinstance(value, list) else [value]
            yield from (_fill(wording.text, words | {"each": each}) for each in members)


def _sentence(wordings: Sequence[Wording], before: State, step: Step) -> str:
    changes = list(_changes(before, step.state))
    for wording in wordings:
        if wording.ending or wording.fact or wording.action not in ("", step.action):
            continue
        for change in changes:
            if wording.changed in ("", change.variable) and wording.becomes in (
                "",
                show(change.new),
            ):
                return _fill(wording.text, _words(change, step.state))
    raw = "; ".join(
        f"{c.variable}{'' if c.who is None else f'[{c.who}]'} becomes {show(c.new)}"
        for c in changes
    )
    return f"{step.action}: {raw}" if step.action else raw


def _changes(before: State, after: State) -> Iterator[_Change]:
    for variable, new in after.items():
        old = before[variable]
        if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
            yield from (_Change(variable, k, old[k], new[k]) for k in new if old[k] != new[k])
        elif old != new:
            yield _Change(variable, None, old, new)


def _words(change: _Change, state: State) -> State:
    words = {
        name: value[change.who] if isinstance(value, dict) and change.who in value else value
        for name, value in state.items()
    }
    return words | {
        "who": change.who or "",
        "old": change.old,
        "new": change.new,
        "added": _surplus(change.new, change.old),
        "removed": _surplus(change.old, change.new),
    }


def _surplus(value: Value, other: Value) -> Value:
    """The members or entries that only `value` has. A single one stands for itself."""
    extra: list[Value] = []
    if isinstance(value, list) and isinstance(other, list):
        extra = [member for member in value if member not in other]
    elif isinstance(value, dict) and isinstance(other, dict):
        extra = [image for key, image in value.items() if other.get(key) != image]
    return extra[0] if len(extra) == 1 else extra


def _fill(text: str, words: Mapping[str, Value]) -> str:
    try:
        return text.format_map({name: _Shown(value) for name, value in words.items()})
    except (KeyError, ValueError) as error:
        raise InputError(f"the wording {text!r} cannot be filled in: {error}") from None
