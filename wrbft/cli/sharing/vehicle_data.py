"""The actions of `wrbft vehicle` that move records: upload, check, search and fetch."""

import argparse
import json
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Self

from wrbft.cli.file_options import file_options, report_reading
from wrbft.cli.output import note, printable, report, table
from wrbft.cli.sharing import roles
from wrbft.core import Receipt
from wrbft.errors import InputError, WrbftError
from wrbft.files import Record, read_records
from wrbft.sharing import Identity, Roadside, Scope, Stored, Vehicle
from wrbft.sharing.formats.scope import KINDS

_LINE_BYTES = 16384


class _Listing:
    """A JSON document's long list, spooled: memory stays flat, and a failure prints no half."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._comma = ""

    def __enter__(self) -> Self:
        self._spool = tempfile.TemporaryFile("w+", encoding="ascii")
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def add(self, item: Mapping[str, object]) -> None:
        if self._args.json:
            self._spool.write(f"{self._comma}\n    {json.dumps(item)}")
            self._comma = ","

    def report(self, document: Mapping[str, object], text: str) -> None:
        if not self._args.json:
            print(text)
            return
        print(json.dumps(document, indent=2).removesuffix("\n}"), end=',\n  "records": [')
        self._spool.seek(0)
        shutil.copyfileobj(self._spool, sys.stdout)
        print("\n  ]\n}")


@dataclass(frozen=True, slots=True)
class _OneVehicle:
    records: Iterable[Record]
    name: str

    def __iter__(self) -> Iterator[Record]:
        return (record for record in self.records if record.vehicle == self.name)


async def upload(args: argparse.Namespace, roadside: Roadside) -> int:
    """Sign, encrypt and store a file's records, each at the nearest RSU that can take it.

    Running it again, after an interruption for instance, stores nothing twice.

    example: wrbft vehicle upload --genesis net --key car.key --receipts receipts.jsonl trip.gpx
    """
    vehicle = Vehicle(roadside, Identity.load(args.key))
    reading = read_records(args.file, file_options(args, "records"))
    records = reading if args.vehicle is None else _OneVehicle(reading, args.vehicle)
    stored, refused = Counter[str](), Counter[str]()
    with ExitStack() as stack:
        listing = stack.enter_context(_Listing(args))
        receipts = args.receipts and stack.enter_context(args.receipts.open("a", encoding="ascii"))
        async for each in vehicle.uploading(records, inspect=args.inspect):
            item = {
                "address": each.address and each.address.hex(),
                "rsu": each.rsu,
                "height": each.receipt and each.receipt.height,
                "reason": each.reason,
                "receipt": each.receipt and bytes(each.receipt).hex(),
            }
            listing.add(item)
            if receipts and each.address:
                print(json.dumps(item), file=receipts)
            if each.reason is None:
                stored[each.rsu] += 1
            else:
                refused[each.reason] += 1
        if not stored and not refused:
            raise InputError(f"{reading.path}: has no record of vehicle {args.vehicle!r}")
        report_reading(reading)
        if others := reading.kept - stored.total() - refused.total():
            note(printable(f"{reading.path}: {others:,} records of other vehicles left out"))
        lines = [f"stored {stored.total():,} records, and checked the receipt of each"]
        lines += [f"  {count:,} through {rsu}" for rsu, count in sorted(stored.items())]
        lines += [f"refused {count:,}: {reason}" for reason, count in refused.items()]
        counts = {"stored": stored.total(), "refused": refused.total(), "other_vehicles": others}
        listing.report({**counts, **reading.to_json()}, "\n".join(map(printable, lines)))
    return 1 if refused else 0


def check(args: argparse.Namespace) -> int:
    """Check receipts offline, with nothing but the genesis.

    example: wrbft vehicle check --genesis net/genesis.json receipts.jsonl
    """
    genesis, valid, invalid = roles.load_genesis(args), 0, []
    with args.file.open("rb") as file:
        for number, line in enumerate(iter(lambda: file.readline(_LINE_BYTES), b""), 1):
            if not line.strip():
                continue
            try:
                item = json.loads(line)
                address, encoded = item["address"], bytes.fromhex(item["receipt"])
                receipt = Receipt.from_bytes(encoded)
            except (ValueError, KeyError, TypeError, RecursionError) as error:
                cause = f": {error}" if isinstance(error, WrbftError) else ""
                raise InputError(f"{args.file}: line {number}: not a receipt{cause}") from None
            if receipt.id.hex() == address and receipt.reason is None and receipt.verify(genesis):
                valid += 1
            else:
                invalid.append(number)
    if not valid and not invalid:
        raise InputError(f"{args.file}: has no receipts")
    lines = [f"{valid:,} of {valid + len(invalid):,} receipts prove that their record was accepted"]
    lines += [f"line {number} proves no such thing on this chain" for number in invalid[:10]]
    report(args, {"valid": valid, "invalid_lines": invalid}, "\n".join(lines))
    return 1 if invalid else 0


@dataclass(slots=True)
class _Holdings:
    records: int = 0
    kinds: set[str] = field(default_factory=set)
    areas: set[str] = field(default_factory=set)
    hours: set[int] = field(default_factory=set)


async def search(args: argparse.Namespace, roadside: Roadside) -> int:
    """Find who has data, by kind, coarse area and hour.

    example: wrbft vehicle search --genesis net --kind speed --area 30.27,-97.74
    """
    owners: dict[str, _Holdings] = {}
    found = Vehicle(roadside, Identity()).search(roles.scope_from(args, Scope()), args.owner)
    with _Listing(args) as listing:
        async for stored in found:
            listing.add(_label_json(stored))
            held = owners.setdefault(stored.owner.hex(), _Holdings())
            held.records += 1
            held.kinds.update(stored.kinds)
            held.areas.add(stored.area)
            held.hours.add(stored.hour)
        rows = (
            (
                owner,
                held.records,
                ",".join(kind for kind in KINDS if kind in held.kinds),
                ",".join(sorted(held.areas)) if len(held.areas) < 4 else len(held.areas),
                roles.iso(min(held.hours) * 3600),
                roles.iso(max(held.hours) * 3600 + 3600),
            )
            for owner, held in owners.items()
        )
        text = table(("owner", "records", "kinds", "areas", "since", "until"), rows)
        listing.report(
            {
                "owners": {owner: held.records for owner, held in owners.items()},
                "groups_asked": roadside.witnesses,
            },
            text if owners else "no records match",
        )
    return 0


async def fetch(args: argparse.Namespace, roadside: Roadside) -> int:
    """Fetch and decrypt what was granted on a request, or your own records.

    It prints one JSON object a record.

    example: wrbft vehicle fetch --genesis net --key van.key REQUEST > speeds.jsonl
    """
    vehicle, read, unreadable = Vehicle(roadside, Identity.load(args.key)), 0, 0
    with _Listing(args) as listing:
        async for stored in vehicle.own() if args.own else vehicle.fetch(args.request):
            if args.address not in (None, stored.address):
                continue
            if stored.record is None:
                unreadable += 1
                continue
            read += 1
            data = {
                **stored.record.to_json(),
                "vehicle": stored.record.vehicle or stored.owner.hex(),
            }
            listing.add({**_label_json(stored), "data": data})
            if not args.json:
                print(json.dumps(data))
        if args.address and not read + unreadable:
            raise WrbftError("no record that you may read has that address")
        if args.json:
            listing.report({"read": read, "unreadable": unreadable}, "")
    note(f"read {read:,} records" + (f"; {unreadable:,} more do not open" if unreadable else ""))
    return 1 if unreadable else 0


def _label_json(stored: Stored) -> dict[str, object]:
    return {
        "address": stored.address.hex(),
        "height": stored.receipt.height,
        "owner": stored.owner.hex(),
        "area": stored.area,
        "hour": roles.iso(stored.hour * 3600),
        "kinds": stored.kinds,
    }
