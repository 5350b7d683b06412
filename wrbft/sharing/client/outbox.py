"""Turning a vehicle's records into transactions, each bound for the RSUs nearest to it."""

import functools
import hashlib
import random
import secrets
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

from wrbft.core import Genesis
from wrbft.errors import InputError
from wrbft.files import Record, Site
from wrbft.planning import Locator
from wrbft.sharing.formats.contents import split
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.formats.scope import area_of, hour_of, middle_of
from wrbft.sharing.formats.sealed import check_size, seal
from wrbft.sharing.formats.wire import pack


class Outgoing(NamedTuple):
    transaction: bytes
    nearest: tuple[str, ...]
    """The ids of the RSUs, nearest first."""


class Draft(NamedTuple):
    """A record before it is encrypted."""

    area: str
    hour: int
    contents: dict[str, bytes]
    copy: int
    position: tuple[float, float]


def locator_of(genesis: Genesis, records: Iterable[Record]) -> Locator:
    """Where the roster has no positions, all RSUs count as equally near."""
    members = [genesis.members[node] for group in genesis.groups for node in group]
    sites = [
        Site(member.id, member.lat, member.lon)
        for member in members
        if member.lat is not None and member.lon is not None
    ]
    return Locator(sites or [Site(member.id, 0, 0) for member in members], records)


def routes(roster: Genesis, drafts: Iterable[Draft], any_rsu: bool) -> list[tuple[str, ...]]:
    """For each record, the order in which to try the RSUs.

    With `any_rsu` it follows from the public area alone: those inside it at random, and then the
    others by their distance from its middle.
    """
    locator = locator_of(roster, ())

    def nearest(lat: float, lon: float) -> list[Site]:
        return locator.nearest(Record("", 0.0, lat, lon))

    @functools.cache
    def of_area(area: str) -> list[Site]:
        sites = nearest(*middle_of(area))
        inside = [site for site in sites if area_of(site.lat, site.lon) == area]
        random.SystemRandom().shuffle(inside)
        return inside + [site for site in sites if site not in inside]

    orders = (of_area(each.area) if any_rsu else nearest(*each.position) for each in drafts)
    return [tuple(site.id for site in order) for order in orders]


def nearest_ids(locator: Locator, record: Record) -> tuple[str, ...]:
    return tuple(site.id for site in locator.nearest(record))


def by_nearest(outgoing: Iterable[Outgoing]) -> dict[str, tuple[tuple[str, ...], list[bytes]]]:
    """For each RSU: the order in which to fall back on others, and its transactions."""
    batches: dict[str, tuple[tuple[str, ...], list[bytes]]] = {}
    for transaction, nearest in outgoing:
        batches.setdefault(nearest[0], (nearest, []))[1].append(transaction)
    return batches


def draft_all(records: Iterable[Record], locator: Locator) -> Iterator[Draft]:
    """Equal records are numbered, so that none is lost and a second pass gives the same bytes.

    The tally is in a temporary file, so memory stays flat.
    """
    with closing(sqlite3.connect("")) as tally:
        tally.execute("CREATE TABLE seen (digest PRIMARY KEY, copy) WITHOUT ROWID")
        salt = secrets.token_bytes()
        for number, record in enumerate(records, 1):
            try:
                check_size(contents := split(record))
                position = locator.position(record)
                label = area_of(*position), hour_of(record.time_s)
            except InputError as error:
                raise InputError(f"record {number}: {error}") from None
            digest = hashlib.sha256(salt + pack(*label, *sorted(contents.items()))).digest()
            seen = tally.execute("SELECT copy + 1 FROM seen WHERE digest = ?", (digest,))
            (copy,) = seen.fetchone() or (0,)
            tally.execute("REPLACE INTO seen VALUES (?, ?)", (digest, copy))
            yield Draft(*label, contents, copy, position)


def seal_all(keys: Keys, records: Iterable[Record], locator: Locator) -> Iterator[Outgoing]:
    """Under an owner's first keys, for a chain that keeps every block."""
    for area, hour, contents, copy, position in draft_all(records, locator):
        nearest = nearest_ids(locator, Record("", 0.0, *position))
        yield Outgoing(seal(keys, area, hour, contents, copy), nearest)
