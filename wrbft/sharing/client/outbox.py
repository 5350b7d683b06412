"""Turning a vehicle's records into transactions, each bound for the RSUs nearest to it."""

import hashlib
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
from wrbft.sharing.formats.scope import area_of, hour_of
from wrbft.sharing.formats.sealed import seal


class Outgoing(NamedTuple):
    transaction: bytes
    nearest: tuple[str, ...]
    """The ids of the RSUs, nearest first."""


def locator_of(genesis: Genesis, records: Iterable[Record]) -> Locator:
    """Where the genesis has no positions, all RSUs count as equally near."""
    sites = [
        Site(member.id, member.lat, member.lon)
        for member in genesis.members
        if member.lat is not None and member.lon is not None
    ]
    return Locator(sites or [Site(member.id, 0, 0) for member in genesis.members], records)


def nearest_ids(locator: Locator, record: Record) -> tuple[str, ...]:
    return tuple(site.id for site in locator.nearest(record))


def by_nearest(outgoing: Iterable[Outgoing]) -> dict[str, tuple[tuple[str, ...], list[bytes]]]:
    """For each RSU: the order in which to fall back on others, and its transactions."""
    batches: dict[str, tuple[tuple[str, ...], list[bytes]]] = {}
    for transaction, nearest in outgoing:
        batches.setdefault(nearest[0], (nearest, []))[1].append(transaction)
    return batches


def seal_all(keys: Keys, records: Iterable[Record], locator: Locator) -> Iterator[Outgoing]:
    """Equal records are numbered, so that none is lost and a second pass gives the same bytes.

    The tally is in a temporary file, so memory stays flat.
    """
    with closing(sqlite3.connect("")) as tally:
        tally.execute("CREATE TABLE seen (digest PRIMARY KEY, copy) WITHOUT ROWID")
        for number, record in enumerate(records, 1):
            try:
                contents = split(record)
                label = area_of(*locator.position(record)), hour_of(record.time_s)
                transaction = seal(keys, *label, contents)
            except InputError as error:
                raise InputError(f"record {number}: {error}") from None
            digest = hashlib.sha256(transaction).digest()
            seen = tally.execute("SELECT copy + 1 FROM seen WHERE digest = ?", (digest,))
            (copy,) = seen.fetchone() or (0,)
            tally.execute("REPLACE INTO seen VALUES (?, ?)", (digest, copy))
            if copy:
                transaction = seal(keys, *label, contents, copy)
            yield Outgoing(transaction, nearest_ids(locator, record))
