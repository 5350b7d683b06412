"""Checking a node's whole store against nothing but the genesis."""

import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from wrbft.core import Application, Commit, Epochs, FinalBlock, Genesis, Head, Writes
from wrbft.core.chain.anchor import anchor_of, are_certified, check_head
from wrbft.core.chain.blocks import Block, Body
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.execution import summed
from wrbft.core.chain.validity import Disagrees, Invalid, Validator
from wrbft.core.storage import positions_in
from wrbft.errors import InputError, WrbftError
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
    state: bytes = b""
    """The digest of the application's state. Nodes at one height must agree on it."""
    epoch: int = 0
    oldest_height: int = 1
    """Of the blocks that were checked."""
    uncovered: str = ""
    """What could not be checked, and why."""


class _Pruned(Exception):
    """The node has begun to prune while its chain was being replayed."""


def audit(
    home: Home | str | os.PathLike[str], application: type[Application] | None = None
) -> Audit:
    """Check every link, signature, certificate and outcome, then the stored index and state.

    The application is run again into a scratch store on disk, so memory stays bounded. On a
    pruned store it cannot be: the state is then checked against the digest that the seats
    certified. The node's own store is only read.
    """
    home = home if isinstance(home, Home) else Home(home)
    genesis = home.genesis
    while True:
        try:
            with home.read_store() as store:
                if store.oldest_height == 1:
                    found = _replay(genesis, home.application(application)(genesis), store)
                elif store.fetched().target:
                    found = _check_fetching(genesis, store)
                else:
                    found = _check_window(genesis, store)
                for _ in store.scrub():
                    pass
                store.check_structure()
                return found
        except StorageError as error:
            raise AuditFailed(str(error)) from None
        except _Pruned:
            continue


def _found(genesis: Genesis, head: Head, oldest: int = 1, uncovered: str = "") -> Audit:
    epoch = genesis.epoch + len(head.proofs)
    return Audit(
        head.height, head.hash, head.transactions, head.state_digest, epoch, oldest, uncovered
    )


def _failed(store: SqliteStorage, height: int, why: object) -> AuditFailed:
    return AuditFailed(f"{store.path}: height {height}: {why}")


def _replay(genesis: Genesis, application: Application, store: SqliteStorage) -> Audit:
    stored = store.head or Head.of(genesis)
    with (
        TemporaryDirectory(prefix="wrbft-audit-") as folder,
        SqliteStorage(Path(folder, "replay.sqlite"), synced=False) as replay,
    ):
        chain = Chain(genesis, genesis.roster, application, replay, Head.of(genesis))
        validator = Validator(chain)
        for height in range(1, stored.height + 1):
            commit = _replay_block(chain, validator, store, height)
            _check_index(store, height, commit.positions)
            replay.save(Writes(commits=[_without_body(commit)]))
        if not stored.annexed and not stored.state:
            stored = replace(stored, state=chain.head.state, state_bytes=chain.head.state_bytes)
        if chain.head != stored:
            raise _failed(store, stored.height, "the stored head is not that of the blocks")
        for ours, replayed in itertools.zip_longest(store.items(b""), replay.items(b"")):
            if ours != replayed:
                key = min(item[0] for item in (ours, replayed) if item)
                raise AuditFailed(
                    f"{store.path}: the application's state at key {key!r} is not what the blocks "
                    f"give; its digest is {_digest(store, stored)} at height {stored.height}"
                )
    return _found(genesis, chain.head)


def _replay_block(chain: Chain, validator: Validator, store: SqliteStorage, height: int) -> Commit:
    final = store.block(height)
    if final is None:
        raise _Pruned if store.oldest_height > 1 else _failed(store, height, "the block is missing")
    if chain.is_outdated:
        application = chain.runner.application
        raise InputError(
            f"from height {height}, the chain runs version {chain.genesis.application_version} of "
            f"the {application.name} application, and this one is version {application.version}"
        )
    try:
        validator.check_block(final.block)
        if not chain.extend([final]):
            raise Invalid("the commit certificate is false")
    except Invalid as error:
        raise _failed(store, height, f"{error}{_stored_digest(store, error)}") from None
    [commit] = chain.take_commits()
    return commit


def _stored_digest(store: SqliteStorage, error: Invalid) -> str:
    """Where the application will not repeat itself, nodes can still compare what they hold."""
    if not isinstance(error, Disagrees) or not store.head:
        return ""
    head = store.head
    return f"; the stored state's digest is {_digest(store, head)} at height {head.height}"


def _digest(store: SqliteStorage, head: Head) -> str:
    return replace(head, state=summed(store.items(b""))[0]).state_digest.hex()


def _without_body(commit: Commit) -> Commit:
    """The scratch store needs the index and the state, not a second copy of the ledger."""
    block = Block(commit.final.block.header, Body((), (), ()))
    return replace(commit, final=FinalBlock(block, commit.final.certificate))


def _check_index(store: SqliteStorage, height: int, positions: Mapping[bytes, int]) -> None:
    """An index that awaits its upgrade is not read: it will be built afresh from the blocks."""
    if not store.is_indexed:
        return
    indexed, found = store.positions(height), store.locate(list(positions))
    is_found = all(id_ in found and found[id_].height >= height for id_ in positions)
    if height >= store.oldest_height and (indexed != positions or not is_found):
        raise _failed(store, height, "the transaction index is not that of the blocks")


def _check_window(genesis: Genesis, store: SqliteStorage) -> Audit:
    head = store.head or Head.of(genesis)
    oldest_held, last = store.oldest_height, store.block(head.height)
    try:
        if last is None or (anchor := anchor_of(last)) is None:
            raise InputError("the store is pruned, but has no last block with an annex")
        proven, roster = check_head(genesis, None, (), head, anchor)
    except InputError as error:
        raise _failed(store, head.height, error) from None
    if oldest_held > proven.oldest:
        raise _failed(store, proven.oldest, "the block is in the chain's window, but was pruned")
    oldest = _check_blocks(roster, store, last)
    _check_state(store, head)
    return _found(
        genesis,
        head,
        oldest,
        f"The blocks below height {oldest:,} are pruned, so the application was not run again: "
        "the state and the outcomes are those that the seats certified.",
    )


def _check_blocks(roster: Genesis, store: SqliteStorage, last: FinalBlock) -> int:
    """Down from the head, since the node prunes from the other end. Return the lowest checked."""
    final: FinalBlock | None = last
    height, expected = last.block.header.height, last.block.hash
    while final:
        if final.block.hash != expected:
            raise _failed(store, height, "the block is not its successor's parent")
        if not are_certified(roster, None, [final]):
            raise _failed(store, height, "the body or the commit certificate is false")
        _check_index(store, height, positions_in(final))
        height, expected = height - 1, final.block.header.parent
        final = store.block(height)
    return height + 1


def _check_state(store: SqliteStorage, head: Head) -> None:
    if summed(store.items(b"")) != (head.state, head.state_bytes):
        raise _failed(store, head.height, "the application's state does not match its digest")


def _check_fetching(genesis: Genesis, store: SqliteStorage) -> Audit:
    head = store.head or Head.of(genesis)
    try:
        Epochs(genesis).learn(head.proofs)
    except InputError as error:
        raise _failed(store, head.height, error) from None
    if head.annexed or head.state:
        _check_state(store, head)
    else:
        head = replace(head, state=summed(store.items(b""))[0])
    return _found(
        genesis,
        head,
        head.height + 1,
        "The node is fetching a snapshot and has dropped its old blocks. Only the rosters, the "
        "checksums and the state's own digest were checked.",
    )
