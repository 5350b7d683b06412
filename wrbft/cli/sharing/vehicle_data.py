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

from wrbft.cli.file_options import file_options, report_reading, warn_if_far
from wrbft.cli.output import note, printable, report, table
from wrbft.cli.sharing import roles
from wrbft.core import MESSAGE_BYTES, Receipt
from wrbft.errors import InputError, WrbftError
from wrbft.files import Record, read_records
from wrbft.sharing import Expired, Identity, Roadside, Scope, Stored, Vehicle
from wrbft.sharing.formats.scope import KINDS

_LINE_BYTES = 4 * MESSAGE_BYTES
"""A receipt grows with the epochs before it."""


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


class _Fleet:
    """Warns at the second vehicle's first row, and so before anything is sent."""

    def __init__(self, records: Iterable[Record], path: object) -> None:
        self._records, self._path = records, path
        self._first: str | None = None
        self.is_mixed = False

    def __iter__(self) -> Iterator[Record]:
        for record in self._records:
            if self._first is None:
                self._first = record.vehicle
            elif record.vehicle != self._first and not self.is_mixed:
                self.is_mixed = True
                warning = (
                    f"warning: {self._path} holds several vehicles ({self._first!r}, "
                    f"{record.vehicle!r}, ...), and all go under this one pseudonym: one grant "
                    "opens them all. To keep them apart, give each its own --key, with --vehicle"
                )
                note(printable(warning))
            yield record


async def upload(args: argparse.Namespace, roadside: Roadside) -> int:
    """Sign, encrypt and store a file's records, each at the nearest RSU that can take it.

    Running it again, after an interruption for instance, stores nothing twice.

    example: wrbft vehicle upload --genesis net --key car.key --receipts receipts.jsonl trip.gpx
    """
    vehicle = Vehicle(roadside, roles.load_key(args.key))
    reading = read_records(args.file, file_options(args, "records"))
    warn_if_far(reading, roadside.genesis.members)
    vehicle.any_rsu = args.any_rsu
    records = _Fleet(
        reading if args.vehicle is None else _OneVehicle(reading, args.vehicle), reading.path
    )
    stored, refused, already = Counter[str](), Counter[str](), 0
    with ExitStack() as stack:
        listing = stack.enter_context(_Listing(args))
        receipts = args.receipts and stack.enter_context(args.receipts.open("a", encoding="ascii"))
        async for each in vehicle.uploading(records, inspect=args.inspect):
            item = {
                "address": each.address and each.address.hex(),
                "rsu": each.rsu,
                "height": each.receipt and each.receipt.height,
                "reason": each.reason,
                "new": each.new,
                "receipt": each.receipt and bytes(each.receipt).hex(),
            }
            listing.add(item)
            if receipts and each.address:
                print(json.dumps(item), file=receipts)
            if each.reason is not None:
                refused[each.reason] += 1
            elif each.new:
                stored[each.rsu] += 1
            else:
                already += 1
        if not (stored or refused or already):
            raise InputError(f"{reading.path}: has no record of vehicle {args.vehicle!r}")
        report_reading(reading)
        if others := reading.kept - stored.total() - refused.total() - already:
            note(printable(f"{reading.path}: {others:,} records of other vehicles left out"))
        if len(stored) > 1 and not args.any_rsu:
            note("the chain shows which RSU's group took each record; --any-rsu hides that")
        lines = [f"stored {stored.total():,} records, and checked the receipt of each"]
        if already:
            new = f"{stored.total():,} new records" if stored else "nothing new"
            lines = [f"stored {new}: {already:,} were there already. Each receipt was checked"]
        lines += [f"  {count:,} through {rsu}" for rsu, count in sorted(stored.items())]
        lines += [f"refused {count:,}: {reason}" for reason, count in refused.items()]
        counts = {
            "stored": stored.total(),
            "already_stored": already,
            "refused": refused.total(),
            "other_vehicles": others,
            "several_vehicles": records.is_mixed,
        }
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
    anyone = Vehicle(roadside, Identity())
    found = anyone.search(roles.scope_from(args, Scope()), args.owner)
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
        if expired := await anyone.expired():
            note(_expired_text(expired))
        text = table(("owner", "records", "kinds", "areas", "since", "until"), rows)
        listing.report(
            {
                "owners": {owner: held.records for owner, held in owners.items()},
                "groups_asked": roadside.witnesses,
                "expired": expired and _expired_json(expired),
            },
            text if owners else "no records match",
        )
    return 0


async def fetch(args: argparse.Namespace, roadside: Roadside) -> int:
    """Fetch and decrypt what was granted on a request, or your own records.

    It prints one JSON object a record.

    example: wrbft vehicle fetch --genesis net --key van.key REQUEST > speeds.jsonl
    """
    vehicle, read, unreadable = Vehicle(roadside, roles.load_key(args.key)), 0, 0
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
        expired = await vehicle.expired()
        if args.address and not read + unreadable:
            gone = f"; {_expired_text(expired)}" if expired else ""
            raise WrbftError(f"no record that you may read has that address{gone}")
        if args.json:
            counts = {"read": read, "unreadable": unreadable}
            listing.report({**counts, "expired": expired and _expired_json(expired)}, "")
    if expired:
        note(_expired_text(expired))
    note(f"read {read:,} records" + (f"; {unreadable:,} more do not open" if unreadable else ""))
    return 1 if unreadable else 0


def _expired_json(expired: Expired) -> dict[str, object]:
    before = expired.stored_before_s and roles.iso(expired.stored_before_s)
    return {"stored_before": before, "below_height": expired.below_height}


def _expired_text(expired: Expired) -> str:
    bounds = []
    if expired.stored_before_s:
        bounds.append(f"before {roles.iso(expired.stored_before_s)} (the retention period)")
    if expired.below_height:
        bounds.append(f"below height {expired.below_height:,} (the oldest block kept)")
    return f"records stored {' or '.join(bounds) or 'under an earlier retention'} have expired"


def _label_json(stored: Stored) -> dict[str, object]:
    return {
        "address": stored.address.hex(),
        "height": stored.receipt.height,
        "owner": stored.owner.hex(),
        "area": stored.area,
        "hour": roles.iso(stored.hour * 3600),
        "kinds": stored.kinds,
    }
