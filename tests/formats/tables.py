"""The tables of docs/formats.md, from the code. `python -m tests.formats.tables` prints them."""

import dataclasses
import typing

from tests.fuzz.values import fields_of
from wrbft.core import messages, storage
from wrbft.core.chain import receipt
from wrbft.core.chain.proofs import PROOF_FORMAT
from wrbft.core.epochs import change
from wrbft.core.seat.journal import ENTRY_FORMAT, SNAPSHOT_FORMAT
from wrbft.core.snapshots.fetcher import PROGRESS_FORMAT

_ENVELOPES = (
    messages._WIRE,
    ENTRY_FORMAT,
    SNAPSHOT_FORMAT,
    storage._RECORD,
    receipt._FORMAT,
    change._FORMAT,
    PROOF_FORMAT,
    PROGRESS_FORMAT,
)


def _field(name, kind, met):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Annotated:
        return name + {32: "#", 48: "§"}[arguments[1]]
    if origin is tuple:
        return f"[{_field(name, arguments[0], met)}]"
    if origin is not None:
        return _field(name, arguments[0], met) + "?"
    if dataclasses.is_dataclass(kind) and kind not in met:
        met.append(kind)
    return name if kind is int else f"{name}:{kind.__name__}"


def _row(kind, met):
    later = {field.name for field in dataclasses.fields(kind) if field.metadata.get("later")}
    fields = ", ".join(
        "+" * (name in later) + _field(name, each, met) for name, each in fields_of(kind).items()
    )
    return f"| {kind.__name__} | `{fields}` |"


def tables():
    met = [kind for envelope in _ENVELOPES for kind in envelope._kinds.values()]
    tagged, lines = len(met), ["| format | tag | type | fields |", "|---|---|---|---|"]
    for envelope in _ENVELOPES:
        for tag, kind in envelope._kinds.items():
            lines.append(f"| {'' if tag else envelope._name} | {tag} {_row(kind, met)}")
    lines += ["", "| part | fields |", "|---|---|"]
    # The list grows as its parts name further parts.
    lines += (_row(kind, met) for at, kind in enumerate(met) if at >= tagged)
    return "\n".join(lines)


if __name__ == "__main__":
    print(tables())
