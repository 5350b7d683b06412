"""The client's view of the chain. It believes receipts that the genesis bears out, and no RSU."""

import hashlib
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Final, NamedTuple, Self

import wrbft.net as net
from wrbft.core import CodecError, Genesis, Member, Receipt, Rejected
from wrbft.sharing.chain.application import authority_of
from wrbft.sharing.chain.inspection import INSPECTED_RECORDS, authorise
from wrbft.sharing.chain.queries import PAGE_ITEMS, cursor_at
from wrbft.sharing.client.rsus import BadAnswer, Refused, Rsus, together
from wrbft.sharing.formats.keytree import KeyTree
from wrbft.sharing.formats.wire import all_of, pack, unpack

_REQUEST_BYTES: Final = 512 * 1024


class Proven(NamedTuple):
    """A transaction, and the checked receipt of its acceptance."""

    transaction: bytes
    receipt: Receipt

    @property
    def cursor(self) -> int:
        return cursor_at(self.receipt.height, self.receipt.position)


class Page(NamedTuple):
    items: list[Proven]
    cursor: int
    """Where to read on from."""
    more: bool


class Roadside:
    """A connection to a chain's RSUs, for any number of roles. Use it with `async with`.

    `rsus` names those in reach, by default all. `timeout_s` bounds each step, with its retries.
    """

    def __init__(self, genesis: Genesis, rsus: Iterable[str] = (), timeout_s: float = 30) -> None:
        authority_of(genesis)
        self.genesis = genesis
        self._rsus = Rsus(genesis, rsus, timeout_s)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._rsus.close()

    @property
    def witnesses(self) -> int:
        """How many groups each list is read from. It is complete if one of them is honest."""
        return self._rsus.witnesses

    async def submit(
        self, transactions: Sequence[bytes], nearest: Sequence[str] = ()
    ) -> tuple[list[str], list[Receipt]]:
        """Make transactions final. For each: the RSU that took it, and its checked receipt.

        Raises `Refused` unless all were accepted. Whether an RSU turns one away or a block
        rejects it is a matter of timing, so the caller is not shown the difference.
        """
        batches = await together(
            self._rsus.send(partial(self._submit, batch), nearest)
            for batch in _batches(transactions, PAGE_ITEMS)
        )
        rsus = [rsu for rsu, receipts in batches for _ in receipts]
        receipts = [receipt for _, some in batches for receipt in some]
        for receipt in receipts:
            if receipt.reason is not None:
                raise Refused(receipt.reason)
        return rsus, receipts

    async def inspect(
        self, records: Sequence[bytes], tree: KeyTree, nearest: Sequence[str]
    ) -> list[tuple[str, str]]:
        """For each record: the RSU that opened it, and what it says is wrong, if anything."""
        verdicts = []
        for batch in _batches(records, INSPECTED_RECORDS):
            verdicts += await self._rsus.send(partial(_inspect, batch, tree), nearest)
        return verdicts

    async def read(
        self, name: str, request: Callable[[int], bytes], cursor: int = 0
    ) -> AsyncIterator[Page]:
        """Page through a query, merging the answers of several groups.

        A receipt proves that an item is there, but nothing proves that none was left out. So the
        cursor moves only as far as every witness has answered. A page that ends the list may
        overlap the one that a later call reads from its cursor.
        """
        more = True
        while more:
            known: dict[tuple[bytes, bytes], Proven] = {}
            question = partial(self._page, name, request(cursor), cursor, known)
            pages = await self._rsus.consult(question)
            unfinished = [page.cursor for page in pages if page.more]
            more = bool(unfinished)
            cursor = min(unfinished or [page.cursor for page in pages])
            merged = {item.cursor: item for page in pages for item in page.items}
            items = [merged[at] for at in sorted(merged) if at < cursor or not more]
            yield Page(items, cursor, more)

    async def _submit(
        self, batch: Sequence[bytes], member: Member, client: net.Client
    ) -> tuple[str, list[Receipt]]:
        ids = [hashlib.sha256(each).digest() for each in batch]
        await client.bulk(batch)
        receipts = list(map(self._checked, _values(await client.query("receipts", pack(*ids)))))
        if [receipt.id for receipt in receipts] != ids:
            raise BadAnswer("its receipts are for other transactions")
        return member.id, receipts

    async def _page(
        self,
        name: str,
        request: bytes,
        cursor: int,
        known: dict[tuple[bytes, bytes], Proven],
        member: Member,
        client: net.Client,
    ) -> Page:
        """`known` spares checking again what another witness sent."""
        match _values(await client.query(name, request)):
            case (int(height), tuple(pairs), following) if all(
                all_of(bytes, pair) and len(pair) == 2 for pair in pairs
            ):
                known |= {pair: self._proven(*pair) for pair in pairs if pair not in known}
                items = [known[pair] for pair in pairs if known[pair].cursor >= cursor]
                if following is None:
                    # A height that it only claims must not make a later call skip anything.
                    end = cursor_at(min(height, self._rsus.height) + 1)
                    return Page(items, max(cursor, end), more=False)
                receipt = self._checked(following)
                if (start := cursor_at(receipt.height, receipt.position)) > cursor:
                    return Page(items, start, more=True)
        raise BadAnswer("its page is malformed")

    def _proven(self, transaction: bytes, encoded: bytes) -> Proven:
        receipt = self._checked(encoded)
        if receipt.id != hashlib.sha256(transaction).digest() or receipt.reason is not None:
            raise BadAnswer("it sent a transaction that the chain did not accept")
        return Proven(transaction, receipt)

    def _checked(self, encoded: object) -> Receipt:
        try:
            receipt = Receipt.from_bytes(encoded if isinstance(encoded, bytes) else b"")
        except CodecError:
            raise BadAnswer("it sent no readable receipt") from None
        if not receipt.verify(self.genesis):
            raise BadAnswer("it sent a receipt that the genesis does not bear out")
        self._rsus.height = max(self._rsus.height, receipt.height)
        return receipt


async def _inspect(
    batch: Sequence[bytes], tree: KeyTree, member: Member, client: net.Client
) -> list[tuple[str, str]]:
    if not member.box_key:
        raise BadAnswer("the genesis gives it no key to open records with")
    faults = _values(await client.query("inspect", authorise(batch, tree, member.box_key)))
    if not all_of(str, faults) or len(faults) != len(batch):
        raise BadAnswer("its verdicts are malformed")
    return [(member.id, fault) for fault in faults]


def _values(answer: bytes) -> tuple[Any, ...]:
    try:
        return unpack(answer)
    except Rejected as error:
        raise BadAnswer(f"its answer is unreadable: {error}") from None


def _batches(transactions: Sequence[bytes], most: int) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    size_bytes = 0
    for transaction in transactions:
        if len(batch) == most or size_bytes + len(transaction) > _REQUEST_BYTES:
            yield batch
            batch, size_bytes = [], 0
        batch.append(transaction)
        size_bytes += len(transaction)
    if batch:
        yield batch
