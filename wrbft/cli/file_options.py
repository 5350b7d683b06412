"""The options that settle how a sites or records file is read, for every command that takes one."""

import argparse
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, Literal, Protocol

from wrbft.cli.output import note, printable
from wrbft.files import FileOptions, Reading, Record
from wrbft.files.base.options import CHOICES
from wrbft.files.columns.table import ROLES

Kind = Literal["sites", "records"]


class _Placed(Protocol):
    """A site, or a member of a chain, which may have no position."""

    @property
    def lat(self) -> float | None: ...
    @property
    def lon(self) -> float | None: ...


def _delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def _columns(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(equals for _, equals, _ in pairs):
        raise argparse.ArgumentTypeError("expected ROLE=COLUMN pairs, such as lat=Y,lon=X")
    return {role.strip().lower(): name.strip() for role, _, name in pairs}


def _origin(text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError("expected LAT,LON, such as 48.14,11.58") from None
    return lat, lon


def _moment(text: str) -> datetime:
    try:
        now = datetime.now(UTC).replace(microsecond=0)
        return now if text.lower() == "now" else datetime.fromisoformat(text.upper())
    except ValueError:
        raise argparse.ArgumentTypeError("expected now, or such as 2024-03-14T08:00Z") from None


_EITHER_KIND: dict[str, dict[str, Any]] = {
    "columns": {"type": _columns, "action": "append", "metavar": "ROLE=COLUMN,..."},
    "encoding": {"metavar": "NAME", "help": "such as cp1250 or gbk"},
    "delimiter": {"type": _delimiter, "metavar": "CHAR", "help": "one character, tab or space"},
    "header_line": {"type": int, "metavar": "N", "help": "the header's line; 0 if there is none"},
    "decimal": {"help": "the decimal mark, where 1,234 leaves doubt"},
    "coordinates": {"help": "what x and y are in"},
    "axis_order": {"help": "which comes first in a point, or in x and y"},
    "crs": {"metavar": "GRID", "help": "a map grid: EPSG:32632, a .prj file or a SUMO network"},
}
_ONE_KIND: dict[Kind, dict[str, dict[str, Any]]] = {
    "sites": {
        "origin": {"type": _origin, "metavar": "LAT,LON", "help": "0, 0 of positions in metres"},
        "snr_unit": {"help": "default: what the header says, else db"},
    },
    "records": {
        "speed_unit": {"help": "default: what the file says, else m/s"},
        "date_order": {"help": "for dates such as 01/02/2024"},
        "time_unit": {"help": "for times that are numbers; excel counts days"},
        "timezone": {"metavar": "ZONE", "help": "for times with none, such as Europe/Berlin"},
        "start_time": {
            "type": _moment,
            "metavar": "WHEN",
            "help": "time 0 of a file without dates, such as SUMO's: 2024-03-14T08:00Z, or now",
        },
    },
}


def add_file_options(parser: argparse.ArgumentParser, *kinds: Kind) -> None:
    """Add the options for these kinds of file.

    A command that takes both gets `--sites-encoding` and `--records-encoding`, and so on.
    """
    for kind in kinds:
        group = parser.add_argument_group(f"reading the {kind} file (needed only if asked for)")
        prefix = f"--{kind}-" if len(kinds) > 1 else "--"
        parser.set_defaults(**{f"{kind}_flag_prefix": prefix})
        for name, settings in (_EITHER_KIND | _ONE_KIND[kind]).items():
            flag = (prefix if name in _EITHER_KIND else "--") + name.replace("_", "-")
            if name == "columns":
                settings = {
                    **settings,
                    "help": f"by name or number; roles: {', '.join(ROLES[kind])}",
                }
            group.add_argument(flag, dest=f"{kind}_{name}", choices=CHOICES.get(name), **settings)
    if len(kinds) > 1:
        group.add_argument("--crs", metavar="GRID", help="for whichever file is not in degrees")
    group.add_argument(
        "--skip-bad-rows", action="store_true", help="count and leave out rows that are damaged"
    )


def file_options(args: argparse.Namespace, kind: Kind) -> FileOptions:
    """What the command line says about the file of this kind."""
    names = [*_EITHER_KIND, *_ONE_KIND[kind], "flag_prefix"]
    given = {name: getattr(args, f"{kind}_{name}") for name in names}
    given["columns"] = {
        role: name for pairs in given["columns"] or [] for role, name in pairs.items()
    }
    given["crs"] = given["crs"] or getattr(args, "crs", None)
    return FileOptions(**given, skip_bad_rows=args.skip_bad_rows)


def warn_if_far(reading: Reading[Record], sites: Iterable[_Placed]) -> None:
    """Before records are used, tell the user if they lie far from the sites, and what mends it."""
    places = [(s.lat, s.lon) for s in sites if s.lat is not None and s.lon is not None]
    if warning := reading.far_from(places):
        note(printable(f"{reading.path}: {warning}"))


def report_reading(reading: Reading[Any]) -> None:
    """After a pass over a file, tell the user what was assumed and which rows were left out."""
    for line in (*reading.notices, *reading.omissions()):
        note(printable(f"{reading.path}: {line}"))
