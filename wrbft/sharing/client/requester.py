"""Finding other parties' data, asking for it and reading it."""

import time
from collections.abc import AsyncIterator, Iterable, Sequence

from wrbft.core import Receipt, Rejected
from wrbft.errors import InputError
from wrbft.sharing.chain.queries import is_record_in
from wrbft.sharing.client import window
from wrbft.sharing.client.failures import Refused
from wrbft.sharing.client.history import Delivery, History
from wrbft.sharing.client.party import Party
from wrbft.sharing.client.proving import Proven
from wrbft.sharing.client.results import Expired, Stored
from wrbft.sharing.formats.acts import PURPOSE_LETTERS, Request, Rotate, assent
from wrbft.sharing.formats.contents import join
from wrbft.sharing.formats.identity import Identity, Keys
from wrbft.sharing.formats.keytree import KeyTree
from wrbft.sharing.formats.scope import Scope
from wrbft.sharing.formats.sealed import SealedRecord
from wrbft.sharing.formats.wire import Action, pack

_EVERYTHING = Scope()


class Requester(Party):
    async def search(
        self, scope: Scope = _EVERYTHING, owner: bytes | None = None
    ) -> AsyncIterator[Stored]:
        """The labels of the records in a scope, in the chain's order. It needs no registration."""
        async for proven in self._search(scope, owner):
            yield opened(proven, ())

    async def request(self, owner: bytes, scope: Scope = _EVERYTHING, purpose: str = "") -> bytes:
        """Ask an owner for data, and return the request's id. `purpose` is public."""
        return (await self.request_all([owner], scope, purpose))[0]

    async def request_all(
        self, owners: Iterable[bytes], scope: Scope = _EVERYTHING, purpose: str = ""
    ) -> list[bytes]:
        """Ask several owners at once."""
        purpose = purpose.encode(errors="replace").decode()
        if len(purpose) > PURPOSE_LETTERS:
            raise InputError(f"a purpose has at most {PURPOSE_LETTERS} characters")
        receipts = await self._act([Request(owner, scope, purpose) for owner in owners])
        return [receipt.id for receipt in receipts]

    async def fetch(self, request: bytes) -> AsyncIterator[Stored]:
        """Read what was granted on a request. Raises `Refused` unless that grant is in force."""
        async for records, _ in self._fetch([request], 0):
            for stored in records:
                yield stored

    async def expired(self) -> Expired | None:
        """What searches and fetches leave out, or None while they leave out nothing."""
        terms = await self._terms()
        height = await self._roadside._latest_height() if self._prunes else 0
        oldest = window.oldest(self._roadside.epochs, height)
        if not terms.lost_records:
            return None
        before_s = int(time.time()) - terms.retention_s if terms.retention_s else None
        return Expired(before_s, oldest if oldest > 1 else None)

    async def rotate(self, successor: Identity) -> Receipt:
        """Pass this registration to a new key, in public. Save that key first.

        The old one still reads its own records and ends its grants. It can do nothing else.
        """
        keys = Keys(successor, self._roadside.genesis.chain_id)
        word = assent(keys, Action.ROTATE, self.pseudonym)
        [receipt] = await self._act([Rotate(successor.pseudonym, word)])
        await self._roadside._rsus.spread()
        return receipt

    async def _search(self, scope: Scope, owner: bytes | None) -> AsyncIterator[Proven]:
        pages = self._roadside.read("search", lambda cursor: pack(cursor, scope.to_wire(), owner))
        async for page in pages:
            for proven in page.items:
                if is_record_in(
                    proven.transaction,
                    lambda label: owner in (None, label.owner) and scope.covers(*label[1:]),
                ):
                    yield proven

    async def _fetch(
        self, requests: Sequence[bytes], cursor: int
    ) -> AsyncIterator[tuple[list[Stored], int]]:
        """Pages of the records under some grants, each with the cursor that follows it."""
        keyring = _Keyring(self._keys, await self._history(), requests)

        def query(start: int) -> bytes:
            return self._keys.sign(Action.FETCH, pack(start, requests))

        async for page in self._roadside.read("fetch", query, cursor):
            items = [each for each in page.items if each.transaction[1] == Action.RECORD]
            if keyring.unknown or any(keyring.trees(each) == [] for each in items):
                # Keys are delivered before the records that need them, so perhaps just now.
                keyring = _Keyring(self._keys, await self._history(), requests)
            if keyring.unknown:
                raise Refused("the grant's keys went with a block that was pruned: ask again")
            pairs = ((each, keyring.trees(each)) for each in items)
            yield [opened(each, trees) for each, trees in pairs if trees is not None], page.cursor


class _Keyring:
    """The keys that were delivered under some grants."""

    def __init__(self, keys: Keys, history: History, requests: Sequence[bytes]) -> None:
        self.unknown = not history.grants.keys() >= set(requests)
        self._keys = keys
        self._granted: dict[bytes, list[tuple[Scope, int]]] = {}
        self._sealed: dict[tuple[bytes, int], list[Delivery]] = {}
        self._open: dict[tuple[bytes, int], list[KeyTree]] = {}
        grants = {each: history.grants[each] for each in requests if each in history.grants}
        for request, deed in grants.items():
            scope = history.requests[request].scope
            self._granted.setdefault(deed.signer, []).append((scope, deed.rider.since))
        for each in history.deliveries:
            if each.request in grants and each.owner == grants[each.request].signer:
                self._sealed.setdefault((each.owner, each.generation), []).append(each)

    def trees(self, proven: Proven) -> list[KeyTree] | None:
        """None for a record that none of the grants covers."""
        sealed = SealedRecord(proven.transaction)
        label, generation = sealed.label, sealed.generation
        granted = self._granted.get(label.owner, ())
        if not any(scope.covers(*label[1:]) and generation >= since for scope, since in granted):
            return None
        if (which := (label.owner, generation)) not in self._open:
            pairs = ((each, self._keys.unseal(each.keys)) for each in self._sealed.get(which, ()))
            self._open[which] = [KeyTree.granted(e.owner, e.scope, k) for e, k in pairs if k]
        return self._open[which]


def opened(proven: Proven, trees: Iterable[KeyTree]) -> Stored:
    """Decrypt as much of a record as the trees reach."""
    sealed = SealedRecord(proven.transaction)
    keys = {kind: key for tree in trees for kind, key in sealed.part_keys(tree).items()}
    try:
        record = join(sealed.open(keys)) if keys else None
    except Rejected:
        record = None
    return Stored(*sealed.label, proven.receipt, record)
