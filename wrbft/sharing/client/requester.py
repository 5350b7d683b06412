"""Finding other parties' data, asking for it and reading it."""

from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass

from wrbft.core import Receipt, Rejected
from wrbft.errors import InputError
from wrbft.files import Record
from wrbft.sharing.chain.queries import is_record_in
from wrbft.sharing.client.party import Party
from wrbft.sharing.client.roadside import Proven
from wrbft.sharing.formats.acts import PURPOSE_LETTERS, Grant, Request
from wrbft.sharing.formats.contents import join
from wrbft.sharing.formats.keytree import KeyTree
from wrbft.sharing.formats.scope import Scope
from wrbft.sharing.formats.sealed import SealedRecord
from wrbft.sharing.formats.wire import SIGNER, Action, pack

_EVERYTHING = Scope()


@dataclass(frozen=True, slots=True)
class Stored:
    """A record on the chain: its public label, its proven receipt, and what could be read."""

    owner: bytes
    area: str
    hour: int
    kinds: tuple[str, ...]
    receipt: Receipt
    record: Record | None = None
    """The kinds that were granted. None in a search, and where the owner stored rubbish."""

    @property
    def address(self) -> bytes:
        return self.receipt.id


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
        grants: dict[bytes, list[tuple[Scope, KeyTree | None]]] = {}
        for (transaction, _), act in await self._read_trail():
            if isinstance(act, Grant) and act.request in requests:
                owner, keys = transaction[SIGNER], self._keys.unseal(act.keys)
                tree = KeyTree.granted(owner, act.scope, keys) if keys else None
                grants.setdefault(owner, []).append((act.scope, tree))

        def query(start: int) -> bytes:
            return self._keys.sign(Action.FETCH, pack(start, requests))

        async for page in self._roadside.read("fetch", query, cursor):
            records = []
            for proven in page.items:
                if proven.transaction[1] == Action.RECORD:
                    label = SealedRecord(proven.transaction).label
                    held = grants.get(label.owner, ())
                    if trees := [tree for scope, tree in held if scope.covers(*label[1:])]:
                        records.append(opened(proven, filter(None, trees)))
            yield records, page.cursor


def opened(proven: Proven, trees: Iterable[KeyTree]) -> Stored:
    """Decrypt as much of a record as the trees reach."""
    sealed = SealedRecord(proven.transaction)
    keys = {kind: key for tree in trees for kind, key in sealed.part_keys(tree).items()}
    try:
        record = join(sealed.open(keys)) if keys else None
    except Rejected:
        record = None
    return Stored(*sealed.label, proven.receipt, record)
