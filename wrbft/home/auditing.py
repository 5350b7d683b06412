"""Checking a node's whole store against nothing but the genesis."""

import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from wrbft.core import Application, Commit, FinalBlock, Genesis, Head, Location, Writes
from wrbft.core.chain.blocks import Block, Body
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.validity import Invalid, Validator
from wrbft.errors import WrbftError
from wrbft.home.home import Home
from wrbft.storage import SqliteStorage, StorageError


class AuditFailed(WrbftError):
    """A store does not follow from its genesis. The message says where."""


@dataclass(frozen=True, slots=True)
class Audit:
    """A ledger that was found sound."""

    height: int
    head: bytes
    transactions: int


def audit(
    home: Home | str | os.PathLike[str], application: type[Application] | None = None
) -> Audit:
    """Check every link, signature, certificate and outcome, then the stored index and state.

    The application is run again into a scratch store on disk, so memory stays bounded.
    The node's own store is only read.
    """
    home = home if isinstance(home, Home) else Home(home)
    genesis = home.genesis
    running = home.application(application)(genesis)
    with (
        TemporaryDirectory(prefix="wrbft-audit-") as folder,
        SqliteStorage(Path(folder, "replay.sqlite"), synced=False) as replay,
    ):
        try:
            with home.read_store() as store:
                head = _check_chain(genesis, running, store, replay)
                _check_derived(store, replay)
        except StorageError as error:
            raise AuditFailed(str(error)) from None
    return Audit(head.height, head.hash, head.transactions)


def _check_chain(
    genesis: Genesis, application: Application, store: SqliteStorage, replay: SqliteStorage
) -> Head:
    chain = Chain(genesis, genesis.roster, application, replay, Head.of(genesis))
    validator = Validator(chain)
    while final := store.block(chain.head.height + 1):
        try:
            validator.check_block(final.block)
            if not chain.extend([final]):
                raise Invalid("the commit certificate is false")
        except Invalid as error:
            raise AuditFailed(f"{store.path}: height {chain.head.height + 1}: {error}") from None
        replay.save(Writes(commits=[_without_body(each) for each in chain.take_commits()]))
    stored = store.load().head or Head.of(genesis)
    if chain.head != Chain(genesis, genesis.roster, application, store, stored).head:
        raise AuditFailed(
            f"{store.path}: height {chain.head.height}: the stored head is not that of the blocks"
        )
    return chain.head


def _without_body(commit: Commit) -> Commit:
    """The scratch store needs the index and the state, not a second copy of the ledger."""
    block = Block(commit.final.block.header, Body((), (), ()))
    return replace(commit, final=FinalBlock(block, commit.final.certificate))


def _check_derived(store: SqliteStorage, replay: SqliteStorage) -> None:
    if _fingerprint(store.locations()) != _fingerprint(replay.locations()):
        raise AuditFailed(f"{store.path}: the transaction index is not that of the blocks")
    for stored, replayed in itertools.zip_longest(store.items(b""), replay.items(b"")):
        if stored != replayed:
            key = min(item[0] for item in (stored, replayed) if item)
            raise AuditFailed(
                f"{store.path}: the application's state at key {key!r} is not what the blocks give"
            )
    for _ in store.scrub():
        pass
    store.check_structure()


def _fingerprint(locations: Iterable[tuple[bytes, Location]]) -> int:
    """The same for the same entries in any order. Python keys its hash of bytes at each start."""
    return sum(hash(b"%s%d,%d" % (id_, *location)) for id_, location in locations)
