"""The client's view of the chain. It believes receipts that the genesis bears out, and no RSU."""

import hashlib
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Final, Self

import wrbft.net as net
from wrbft.core import Epochs, Genesis, Member, Receipt
from wrbft.errors import InputError
from wrbft.sharing.chain.application import authority_of
from wrbft.sharing.chain.facts import PAGE_ITEMS
from wrbft.sharing.chain.inspection import INSPECTED_RECORDS, authorise
from wrbft.sharing.client.failures import BadAnswer, Refused, Unavailable, values_of
from wrbft.sharing.client.proving import Page, Proven, check_tip, checked_page, checked_receipt
from wrbft.sharing.client.rsus import Rsus, together
from wrbft.sharing.formats.keytree import KeyTree
from wrbft.sharing.formats.wire import all_of, pack

_REQUEST_BYTES: Final = 512 * 1024

Found = dict[bytes, tuple[str, Receipt]]


class Roadside:
    """A connection to a chain's RSUs, for any number of roles. Use it with `async with`.

    `rsus` names those in reach, by default all. `timeout_s` bounds each step, with its retries.
    It learns of a new roster, with proof, from the first RSU that has one.
    """

    def __init__(self, genesis: Genesis, rsus: Iterable[str] = (), timeout_s: float = 30) -> None:
        self._authorities = {authority_of(genesis)}
        self.genesis = genesis
        self._rsus = Rsus(genesis, rsus, timeout_s)
        self._timeout_s = timeout_s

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

    @property
    def epochs(self) -> Epochs:
        """The rosters learnt so far. Keep its `proofs` for a later `locate`."""
        return self._rsus.epochs

    async def locate(
        self, *, proofs: Iterable[bytes] = (), urls: Iterable[str] = (), rsus: Iterable[str] = ()
    ) -> None:
        """Find RSUs that the genesis does not name, by kept proofs and from any nodes' URLs.

        Neither is trusted. `rsus` then names those in reach, which may be of any roster.
        """
        self._rsus.learn(proofs)
        failures = []
        for url in (urls := list(urls)):
            async with net.Client(url, timeout_s=self._timeout_s) as client:
                try:
                    await self._rsus.learn_from(client)
                except (net.ClientError, BadAnswer) as error:
                    failures.append(f"{url}: {ascii(str(error)[:200])[1:-1]}")
        if failures and len(failures) == len(urls):
            raise Unavailable("; ".join(failures))
        if rsus := list(rsus):
            with suppress(InputError):
                return self._rsus.keep_to(rsus)
            self._rsus.keep_to(())
            await self._rsus.consult(lambda _, client: client.status())
            self._rsus.keep_to(rsus)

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
            pages = await self._rsus.consult(partial(self._page, name, request(cursor), cursor, {}))
            unfinished = [page.cursor for page in pages if page.more]
            more = bool(unfinished)
            cursor = min(unfinished or [page.cursor for page in pages])
            merged = {item.cursor: item for page in pages for item in page.items}
            items = [merged[at] for at in sorted(merged) if at < cursor or not more]
            yield Page(items, cursor, more)

    async def _latest_height(self) -> int:
        """The highest block that the witnesses can prove."""

        async def ask(member: Member, client: net.Client) -> None:
            check_tip(self._rsus, await client.query("tip", pack()))

        try:
            await self._rsus.consult(ask)
        except Refused as error:
            if not is_from_first_release(error):
                raise
        return self._rsus.height

    async def _agreed(self, name: str, request: bytes) -> tuple[Any, ...]:
        """The answer of enough groups, and so of an honest one."""

        async def ask(member: Member, client: net.Client) -> bytes:
            return await client.query(name, request)

        return values_of(await self._rsus.agree(ask))

    async def _find(self, transactions: Sequence[bytes], nearest: Sequence[str] = ()) -> Found:
        """Those that the chain has accepted, each with the RSU that said so and its receipt."""

        async def ask(batch: Sequence[bytes], member: Member, client: net.Client) -> Found:
            pairs = zip(batch, await self._receipts(batch, client), strict=True)
            return {each: (member.id, r) for each, r in pairs if r and r.reason is None}

        starts = range(0, len(transactions), PAGE_ITEMS)
        batches = (transactions[at : at + PAGE_ITEMS] for at in starts)
        found = await together((self._rsus.ask(partial(ask, b), nearest) for b in batches), 4)
        return {each: where for some in found for each, where in some.items()}

    async def _submit(
        self, batch: Sequence[bytes], member: Member, client: net.Client
    ) -> tuple[str, list[Receipt]]:
        await client.bulk(batch)
        receipts = list(filter(None, await self._receipts(batch, client)))
        if len(receipts) < len(batch):
            raise BadAnswer("it sent no readable receipt")
        return member.id, receipts

    async def _receipts(self, batch: Sequence[bytes], client: net.Client) -> list[Receipt | None]:
        ids = [hashlib.sha256(each).digest() for each in batch]
        answer = values_of(await client.query("receipts", pack(*ids)))
        receipts = [None if each is None else checked_receipt(self._rsus, each) for each in answer]
        if len(receipts) != len(ids) or any(
            r and r.id != i for r, i in zip(receipts, ids, strict=True)
        ):
            raise BadAnswer("its receipts are for other transactions")
        return receipts

    async def _page(
        self,
        name: str,
        request: bytes,
        cursor: int,
        known: dict[tuple[bytes, bytes], Proven],
        member: Member,
        client: net.Client,
    ) -> Page:
        return checked_page(self._rsus, await client.query(name, request), cursor, known)


def is_from_first_release(error: Refused) -> bool:
    """Its RSUs lack some queries. Nothing expires on their chains, and every trail is whole."""
    return "has no query" in str(error)


async def _inspect(
    batch: Sequence[bytes], tree: KeyTree, member: Member, client: net.Client
) -> list[tuple[str, str]]:
    if not member.box_key:
        raise BadAnswer("the roster gives it no key to open records with")
    faults = values_of(await client.query("inspect", authorise(batch, tree, member.box_key)))
    if not all_of(str, faults) or len(faults) != len(batch):
        raise BadAnswer("its verdicts are malformed")
    return [(member.id, fault) for fault in faults]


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
