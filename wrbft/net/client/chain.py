"""A client of the whole chain, which outlives any one node and need not believe it."""

import asyncio
import math
import random
import time
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from typing import Any, Final, Self, TypeVar

from wrbft.core import Genesis, Receipt, Settled
from wrbft.crypto import sha256_each
from wrbft.errors import InputError
from wrbft.net.client.canvass import Canvass, Question
from wrbft.net.client.choice import Contact, Contacts
from wrbft.net.client.client import ClientError, Refused, Unavailable
from wrbft.net.client.proving import Prover

T = TypeVar("T")

_NOT_FOUND: Final = 404
_OUT_OF_SERVICE: Final = 503
_ROSTER_FRESH_S: Final = 60


class ChainClient:
    """Asks one node after another until one answers, trying another group first.

    Args:
        nodes: A genesis, for every node of the latest roster that can be proved from it. Or URLs,
            the preferred first, for those alone.
        genesis: What to check the answers of those URLs against.
        verify: With a genesis, an outcome is believed only with a true receipt, and a refusal only
            from more groups than may lie. False believes any node.
        timeout_s: A call raises `Unavailable` after this long. What it sent may still become final.
        patience_s: When a node has been silent for this long, the next is asked as well.

    A node that sends `Retry-After` is left alone for that long. Blocks, statuses and the answers to
    queries carry no proof.
    """

    def __init__(
        self,
        nodes: Genesis | str | Sequence[str],
        *,
        genesis: Genesis | None = None,
        verify: bool = True,
        timeout_s: float = 30,
        patience_s: float = 3,
    ) -> None:
        for name, value in ("timeout_s", timeout_s), ("patience_s", patience_s):
            if not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number of seconds, not {value!r}")
        if isinstance(nodes, Genesis):
            if genesis and genesis.chain_id != nodes.chain_id:
                raise InputError("`nodes` and `genesis` are of different chains")
            urls, genesis = None, nodes
        else:
            urls = [nodes] if isinstance(nodes, str) else nodes
        self._contacts = Contacts(urls, genesis, timeout_s)
        self._prover = Prover(genesis, self._contacts.take) if genesis else None
        self._checker = self._prover if verify else None
        self._timeout_s, self._patience_s = timeout_s, patience_s
        self._learning: dict[Contact, asyncio.Task[None]] = {}
        self._learnt_s = -math.inf

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Drop the connections. `async with` does so itself."""
        for task in self._learning.values():
            task.cancel()
        await asyncio.gather(*self._learning.values(), return_exceptions=True)
        await self._contacts.close()

    @property
    def roster(self) -> Genesis | None:
        """The latest that has been proved to this client, or None without a genesis."""
        return self._prover.epochs.current if self._prover else None

    async def submit(self, transaction: bytes) -> Settled:
        """Wait until a transaction is final. One that the chain holds gets its first outcome."""

        async def send(node: Contact) -> list[Settled]:
            return [await node.client.submit(transaction)]

        return (await self._settle([transaction], send))[0]

    async def bulk(self, transactions: Sequence[bytes]) -> list[Settled]:
        """Submit up to 2,000 at once. A node takes all or none."""
        return await self._settle(transactions, lambda node: node.client.bulk(transactions))

    async def receipt(self, transaction_id: bytes) -> Receipt | None:
        """A receipt that `verify(genesis)` takes, or None if the nodes asked do not hold the id."""

        async def fetch(node: Contact) -> Receipt | None:
            receipt = await node.client.receipt(transaction_id)
            if receipt and self._checker:
                self._checker.check(node.client, receipt, transaction_id)
                if not receipt.verify(self._checker.genesis):
                    raise Unavailable(f"{node.client.url} left proofs out of a receipt")
            return receipt

        return await self._find(fetch)

    async def block(self, height: int, *, data: bool = False) -> dict[str, Any] | None:
        """A block's JSON, with `data` its transactions' bytes too. None if it is yet to come."""
        return await self._find(lambda node: _block(node, height, data))

    async def query(self, name: str, request: bytes = b"") -> bytes:
        """Ask the application at some node, whose state may trail the chain."""
        return await self._ask(lambda node: node.client.query(name, request))

    async def status(self) -> dict[str, Any]:
        """What the first node to answer says of itself. Its `node` says which that was."""
        return await self._ask(lambda node: node.client.status())

    async def follow(
        self, height: int = 1, *, data: bool = False
    ) -> AsyncGenerator[dict[str, Any], None]:
        """Yield each block from a height on, once and in order, through any change of node.

        It ends only by raising: `Unavailable`, or `Refused` once every node has pruned the next.
        """
        height = max(height, 1)

        async def choose(node: Contact) -> tuple[Contact, dict[str, Any] | None]:
            return node, await _block(node, height, data)

        while True:
            node, first = await self._ask(choose)
            if first:  # so it moves on even where no stream works, or none is fast enough
                yield first
                height += 1
            try:
                async with aclosing(node.client.follow(height, data=data)) as stream:
                    while (block := await self._next(stream, node, height)).get("height") == height:
                        yield block
                        height += 1
                node.fail()
            except ClientError as error:
                node.fail(error)

    async def _next(
        self, stream: AsyncGenerator[dict[str, Any], None], node: Contact, height: int
    ) -> dict[str, Any]:
        """A silent stream is an idle chain's, unless another node has the block."""
        coming, heard_s = asyncio.ensure_future(anext(stream)), time.monotonic()
        try:
            while not (await asyncio.wait([coming], timeout=self._patience_s))[0]:
                now_s = time.monotonic()
                if now_s > heard_s + self._timeout_s:
                    raise Unavailable("no node answers")
                if not (rested := [each for each in self._contacts.all if each.rested_s <= now_s]):
                    continue
                other, found = random.choice(rested), None
                try:
                    async with asyncio.timeout(self._patience_s):
                        found = await _block(other, height, data=False)
                    heard_s = now_s
                except Unavailable as error:
                    other.fail(error)
                except (Refused, TimeoutError):
                    pass
                if found and not coming.done():
                    raise Unavailable(f"{node.client.url} has fallen behind")
            return coming.result()
        finally:
            coming.cancel()
            await asyncio.gather(coming, return_exceptions=True)

    async def _settle(
        self, transactions: Sequence[bytes], send: Question[list[Settled]]
    ) -> list[Settled]:
        ids = sha256_each(transactions)

        async def settle(node: Contact) -> list[Settled]:
            settled = await send(node)
            if [each.id for each in settled] != ids:
                raise Unavailable(f"{node.client.url} answered for other transactions")
            return await self._checker.outcomes(node.client, ids) if self._checker else settled

        return await self._ask(settle)

    async def _find(self, question: Question[T | None]) -> T | None:
        async def insist(node: Contact) -> T:
            if (found := await question(node)) is None:
                raise Refused("not found", _NOT_FOUND)
            return found

        try:
            return await self._ask(insist)
        except Refused as error:
            if error.status == _NOT_FOUND:
                return None
            raise

    async def _ask(self, question: Question[T]) -> T:
        async def ask(node: Contact) -> T:
            try:
                return await question(node)
            except Unavailable as error:
                # One that has left the roster takes no transaction, but can prove who does.
                if error.status == _OUT_OF_SERVICE:
                    self._learn_from(node)
                raise

        canvass = Canvass(self._contacts, ask, bool(self._checker), self._patience_s)
        answer, node = await canvass.run(self._timeout_s)
        if canvass.troubles or time.monotonic() > self._learnt_s + _ROSTER_FRESH_S:
            self._learn_from(node)
        return answer

    def _learn_from(self, node: Contact) -> None:
        if self._prover and (node not in self._learning or self._learning[node].done()):
            self._learning[node] = asyncio.create_task(self._prover.learn(node.client))
            self._learnt_s = time.monotonic()


async def _block(node: Contact, height: int, data: bool) -> dict[str, Any] | None:
    block = await node.client.block(height, data=data)
    if block is not None and block.get("height") != height:
        raise Unavailable(f"{node.client.url} answered with another block than {height}")
    return block
