"""The lines of a trace file, and the form that each must have."""

from dataclasses import dataclass
from typing import Any, Final

from wrbft.core.trace import FORMAT, VERSION

Fields = dict[str, Any]

LARGEST: Final = 2**30 - 1
"""TLC's integers have 32 bits, and it must be able to add two."""


class Nonce:
    """Stands in a form for a whole number of any size. TLC is given its rank."""


class Malformed(ValueError):
    """A line does not have its form. Whether the step is allowed is a question for the checker."""


@dataclass(frozen=True, slots=True)
class Step:
    place: str
    """The file and line."""
    fields: Fields

    @property
    def node(self) -> int:
        return int(self.fields["node"])

    @property
    def action(self) -> str:
        return str(self.fields["action"])

    @property
    def epoch(self) -> int:
        """The one that its node acts in."""
        return int(self.fields.get("epoch", 0))


# A form is a type, a dict of forms, a list of one form, a tuple of forms, or a set of choices.
# A key that ends in "?" may be left out.
_ENTRIES: Final = [(int, str)]
_BLOCK: Final = {
    "hash": str,
    "height": int,
    "parent": str,
    "author": int,
    "batches": [(int, int)],
}
_STATE: Final = {
    **dict.fromkeys(("term", "last_index", "last_term", "commit", "snapshot"), int),
    "voted_for": int | None,
    "role": {"follower", "pre-candidate", "candidate", "leader"},
    "votes": [int],
    "last_entry": str,
    "nonce": Nonce,
    "acknowledged": [(int, int)],
}
_SEAT: Final = {
    **dict.fromkeys(("applied", "height", "view", "lock_view"), int),
    **dict.fromkeys(("vote", "lock"), str),
}


@dataclass(frozen=True, slots=True)
class _Tagged:
    """An object whose form depends on one of its fields."""

    tag: str
    common: Fields
    forms: dict[str, Fields]


_MESSAGE: Final = _Tagged(
    "kind",
    {"from": int, "to": int, "term": int},
    {
        "PreVoteRequest": {"index": int, "log_term": int},
        "PreVoteReply": {"ok": bool},
        "VoteRequest": {"index": int, "log_term": int},
        "VoteReply": {"ok": bool, "index?": int, "log_term?": int},
        "Append": {"index": int, "log_term": int, "entries": _ENTRIES, "commit": int},
        "AppendReply": {"ok": bool, "index": int, "nonce": Nonce},
        "InstallSnapshot": {"index": int, "log_term": int},
        "TimeoutNow": {"index": int},
        "Refilled": {"index": int, "nonce": Nonce},
    },
)
_ENTRY: Final = _Tagged(
    "kind",
    {"id": str},
    {
        "NoOp": {},
        "CutBatch": {"seq": int},
        "OpenHeight": {"height": int},
        "EnterView": {"height": int, "view": int},
        "Prepare": {"view": int, "block": _BLOCK, "certified": int},
        "Lock": {"height": int, "view": int, "hash": str},
    },
)

STARTS: Final = ("Restart", "Recover")
ON_LEDGER: Final = ("Finalize", "Install")
_RECEIVING: Final = (
    *("UpdateTerm", "RejectStale", "HandlePreVoteRequest", "HandlePreVoteReply"),
    *("HandleVoteRequest", "HandleVoteReply", "HandleTimeoutNow", "HandleAppend"),
    *("HandleAppendReply", "HandleSnapshot", "BeginRefill", "HandleRefilled"),
)
_UNPROMPTED: Final = (
    *("StartPreVote", "Campaign", "BecomeLeader", "StepDown", "HandOver", "AppendEntry"),
    *("SendAppend", "AdvanceCommit", "Compact", "SendSnapshot", "SendRefilled"),
)
_GROUP_STEP: Final = {"sent": [_MESSAGE], "state": _STATE}
_ROSTER: Final = {"first_height": int, "groups": [[int]]}
_START: Final = {"log": _ENTRIES, "seat": _SEAT, "height": int, "roster?": _ROSTER}
_STEP: Final = _Tagged(
    "action",
    {"node": int, "output": int, "epoch?": int},
    {
        **dict.fromkeys(_UNPROMPTED, _GROUP_STEP),
        **dict.fromkeys(_RECEIVING, _GROUP_STEP | {"received": _MESSAGE}),
        **dict.fromkeys(STARTS, _GROUP_STEP | _START),
        "AppendEntry": _GROUP_STEP | {"batch?": int},
        "Apply": {"entry": _ENTRY, "seat": _SEAT},
        "Restore": {"seat": _SEAT},
        "SendVote": {"vote": {"phase": {"prepare", "commit"}, "view": int, "block": str}},
        "Finalize": {"block": _BLOCK, "of_epoch?": int, "ends?": bool, "nonces?": [Nonce]},
        "Install": {"height": int, "head": str},
    },
)
_HEADER: Final = {
    "format": {FORMAT},
    "version": int,
    "chain": str,
    "groups": [[int]],
    "node": int | None,
    "byzantine": [int],
}

ACTIONS: Final = frozenset(_STEP.forms)


def check_step(line: object) -> None:
    _check(line, _STEP, "the step")


def check_header(line: Fields) -> None:
    if line["format"] == FORMAT and line.get("version") not in range(1, VERSION + 1):
        version = line.get("version")
        raise Malformed(f"its version is {version!r:.40}, and this wrbft reads 1 to {VERSION}")
    _check(line, _HEADER, "the header")
    nodes = sorted(node for group in line["groups"] for node in group)
    if not nodes or not all(line["groups"]) or nodes != list(range(len(nodes))):
        raise Malformed("its groups must hold each node once, numbered from 0")
    if not set(line["byzantine"]) <= set(nodes) or line["node"] == -1:
        raise Malformed("it names a node that is in no group")


def _check(value: Any, form: Any, name: str) -> None:
    if form is int or (form == int | None and value is not None):
        fits = type(value) is int and -1 <= value <= LARGEST
    elif isinstance(form, type):
        fits = type(value) is (int if form is Nonce else form)
    elif isinstance(form, set):
        fits = isinstance(value, str) and value in form
    elif isinstance(form, list | tuple):
        fits = isinstance(value, list) and (isinstance(form, list) or len(value) == len(form))
        for index, item in enumerate(value if fits else ()):
            _check(item, form[index % len(form)], name)
    elif isinstance(form, dict | _Tagged):
        if fits := isinstance(value, dict):
            _check_object(value, form, name)
    else:
        fits = value is None
    if not fits:
        raise Malformed(f"{name} cannot be {value!r:.60}")


def _check_object(value: Fields, form: Fields | _Tagged, name: str) -> None:
    if isinstance(form, _Tagged):
        tag = value.get(form.tag)
        if not isinstance(tag, str) or tag not in form.forms:
            raise Malformed(f"{name} has no known {form.tag}: {tag!r:.60}")
        form = {form.tag: str} | form.common | form.forms[tag]
    form = {k.rstrip("?"): part for k, part in form.items() if k[-1] != "?" or k[:-1] in value}
    if value.keys() != form.keys():
        key = min(value.keys() ^ form.keys())
        raise Malformed(f"{name} {'lacks' if key in form else 'should not have'} {key!r:.60}")
    for key, part in form.items():
        _check(value[key], part, key)
