"""Show how a vehicle data file is read: its columns, its records and the rows left out.

It takes CSV and TSV, JSON, JSON Lines, GeoJSON, GPX, KML and KMZ, NMEA 0183, SUMO floating-car
data, J2735 safety messages, and the files of GeoLife, NGSIM, Porto's taxis, Torque and VeReMi,
plain or gzipped. Times become UTC and speeds m/s.

example: wrbft records buses.csv --speed-unit km/h --timezone Europe/Berlin
"""

import argparse
import json
import shutil
import sys
import tempfile

from wrbft.cli.file_options import add_file_options, file_options, report_reading
from wrbft.cli.output import printable, table
from wrbft.errors import InputError
from wrbft.files import Reading, Record, read_records

_SHOWN = 10
_OWN = ("vehicle", "time", "lat", "lon", "x", "y", "speed")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the vehicle data; - is standard input")
    parser.add_argument(
        "--limit",
        type=int,
        metavar="N",
        help=f"records to show (default: {_SHOWN}; all with --json)",
    )
    add_file_options(parser, "records")


def run(args: argparse.Namespace) -> int:
    if (args.limit or 0) < 0:
        raise InputError("--limit must not be negative")
    reading = read_records(args.file, file_options(args, "records"))
    if args.json:
        _print_json(reading, args.limit)
    else:
        print(_summary(reading, _SHOWN if args.limit is None else args.limit), flush=True)
    report_reading(reading)
    return 0


def _print_json(reading: Reading[Record], limit: int | None) -> None:
    """By way of a temporary file: memory stays flat, and a bad row leaves no half document."""
    with tempfile.TemporaryFile("w+", encoding="ascii") as spool:
        for count, record in enumerate(reading):
            if limit is None or count < limit:
                spool.write(f"{',' if count else ''}\n    {json.dumps(record.to_json())}")
        spool.seek(0)
        print(json.dumps(reading.to_json(), indent=2).removesuffix("\n}"), end=',\n  "records": [')
        shutil.copyfileobj(spool, sys.stdout)
        print("\n  ]\n}")


def _summary(reading: Reading[Record], limit: int) -> str:
    shown: list[dict[str, object]] = []
    vehicles: set[str] = set()
    fields: set[str] = set()
    span: list[Record] = []
    for record in reading:
        vehicles.add(record.vehicle)
        fields.update(record.fields)
        ordered = sorted([*span, record], key=lambda seen: seen.time_s)
        span = [ordered[0], ordered[-1]]
        if len(shown) < limit:
            shown.append(record.to_json())
    start, end = (record.to_json()["time"] for record in span)
    lines = [
        f"{reading.path}: {reading.format}",
        f"records: {reading.kept:,} (left out: {sum(reading.left_out.values()):,})",
        f"vehicles: {len(vehicles):,}",
        f"time: {start} to {end}{'' if isinstance(end, str) else ' s'}",
        "columns: " + ", ".join(f"{role}={name}" for role, name in reading.columns.items()),
        "further fields: " + (", ".join(sorted(fields)) or "none"),
    ]
    text = "\n".join(map(printable, lines))
    if not shown:
        return text
    names = [name for name in _OWN if any(name in record for record in shown)]
    header = ["speed (m/s)" if name == "speed" else name for name in names]
    text += "\n\n" + table(header, ([record.get(name, "") for name in names] for record in shown))
    if reading.kept > len(shown):
        text += f"\n... and {reading.kept - len(shown):,} more"
    return text
