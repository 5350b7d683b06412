"""A client of one node's HTTP routes."""

import io
import json
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from email.utils import parsedate_to_datetime
from typing import Any, Final, Self, TypeVar
from urllib.parse import quote

import aiohttp
import msgpack

from wrbft.core import Epochs, Genesis, Handover, Receipt, Settled
from wrbft.errors import InputError, WrbftError
from wrbft.home.address import split_url
from wrbft.home.document import Table
from wrbft.home.genesis_file import genesis_from

T = TypeVar("T")

ANSWER_BYTES: Final = 32 * 1024 * 1024
"""A node may be faulty, so no answer is read past this."""


class ClientError(WrbftError):
    """A request failed. `status` is the node's answer, or None if there was none."""

    def __init__(self, reason: str, status: int | None = None, position: int | None = None) -> None:
        super().__init__(reason)
        self.status = status
        self.position = position
        """Which transaction of the request was at fault, if one was."""


class Refused(ClientError):
    """The request itself is at fault, and the message says why."""


class Unavailable(ClientError):
    """The node is unreachable, busy or slow. It is safe to try again, here or at another node."""

    retry_after_s: float | None = None
    """How long the node asked to be left alone, if it did."""


def _retry_after_s(header: str) -> float | None:
    """Nodes send seconds, and a proxy before one may send a date."""
    if header.isascii() and header.isdecimal():
        return float(header)
    try:
        return max(0, parsedate_to_datetime(header).timestamp() - time.time())
    except (ValueError, OverflowError):
        return None


def _settled(item: dict[str, Any]) -> Settled:
    return Settled(bytes.fromhex(item["id"]), item["height"], item.get("reason"))


def _object(data: bytes) -> dict[str, Any]:
    return {**json.loads(data)}


def _proofs(data: bytes) -> list[bytes]:
    return list(map(bytes.fromhex, json.loads(data)["proofs"]))


class Client:
    """It asks one node, once, and believes it. `ChainClient` asks many, and checks them."""

    def __init__(self, url: str, *, timeout_s: float = 30) -> None:
        try:
            split_url(url)
        except ValueError as error:
            raise InputError(str(error)) from None
        self.url = url.rstrip("/")
        self._timeout_s = timeout_s
        self._session: aiohttp.ClientSession | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Drop the connections. `async with` does so itself."""
        session, self._session = self._session, None
        if session:
            await session.close()

    async def submit(self, transaction: bytes) -> Settled:
        """Wait until a transaction is final. One that the chain holds gets its first outcome."""
        return await self._ask(
            "POST", "transactions", lambda data: _settled(json.loads(data)), transaction
        )

    async def bulk(self, transactions: Sequence[bytes]) -> list[Settled]:
        """Submit up to 2,000 at once. All are taken or none."""
        return await self._ask(
            "POST",
            "transactions/bulk",
            lambda data: list(map(_settled, json.loads(data))),
            msgpack.packb(list(transactions)),
        )

    async def receipt(self, transaction_id: bytes, *, epoch: int = 0) -> Receipt | None:
        """None if the node does not hold the transaction.

        It leaves out the proofs of the rosters up to that of `epoch`, for one who holds that.
        """
        return await self._find(
            f"transactions/{transaction_id.hex()}" + (f"?epoch={epoch}" if epoch else ""),
            lambda data: Receipt.from_bytes(bytes.fromhex(json.loads(data)["receipt"])),
        )

    async def block(self, height: int, *, data: bool = False) -> dict[str, Any] | None:
        """A block's JSON, with `data` its transactions' bytes too. None if it is yet to come.

        One that the node has pruned is `Refused`, with status 410.
        """
        return await self._find(f"blocks/{height}" + ("?data=true" if data else ""), _object)

    async def status(self) -> dict[str, Any]:
        """What the node says of itself and its chain."""
        return await self._ask("GET", "status", _object)

    async def genesis(self) -> Genesis:
        """The node's copy. Compare its `chain_id` with one that you trust."""
        return await self._ask(
            "GET", "genesis", lambda data: genesis_from(Table(self.url, json.loads(data)))
        )

    async def epochs(self, genesis: Genesis | None = None) -> Epochs:
        """The rosters that the node can prove from this genesis, or else from its own."""
        epochs, epoch = Epochs(genesis or await self.genesis()), -1
        while epoch < epochs.current.epoch:
            epoch = epochs.current.epoch
            try:
                epochs.learn(await self.proofs(epoch))
            except InputError as error:
                raise Unavailable(f"{self.url} cannot prove its roster: {error}") from None
        return epochs

    async def proofs(self, epoch: int = 0) -> list[bytes]:
        """The proofs that this epoch and later ones ended, for `Epochs.learn`.

        An answer is limited in size, so ask again from the epoch reached until there are none.
        """
        return await self._find(f"epochs?from={epoch}", _proofs) or []

    async def submit_change(self, handover: Handover) -> dict[str, Any]:
        """Wait until a change of roster is final. It gives the new `epoch`, and the `height`."""
        return await self._ask("POST", "changes", _object, bytes(handover))

    async def evidence(self) -> list[dict[str, Any]]:
        """The latest double votes that the node has seen."""
        return await self._ask("GET", "evidence", lambda data: list(json.loads(data)))

    async def query(self, name: str, request: bytes = b"") -> bytes:
        """Ask the application. What it rejects is `Refused`, with status 422."""
        return await self._ask("POST", f"query/{quote(name, safe='')}", bytes, request)

    async def set_weight(self, weight: float, token: str) -> None:
        """Change the node's weight until it stops. `token` is its home's admin.token."""
        body = json.dumps({"weight": weight}).encode()
        await self._ask("PUT", "weight", bytes, body, {"Authorization": f"Bearer {token}"})

    async def follow(
        self, height: int = 1, *, data: bool = False
    ) -> AsyncGenerator[dict[str, Any], None]:
        """Yield the blocks from a height on, for ever. It ends only by raising."""
        timeout = aiohttp.ClientTimeout(connect=self._timeout_s)
        path = f"blocks?from={height}" + ("&data=true" if data else "")
        async with self._request("GET", path, timeout=timeout) as response:
            line = bytearray()
            async for chunk in response.content.iter_any():
                *ends, rest = chunk.split(b"\n")
                for end in ends:
                    yield self._parse(_object, bytes(line + end))
                    line.clear()
                line += rest
                self._check_size(len(line))
        raise Unavailable(f"{self.url} ended the stream")

    async def _find(self, path: str, parse: Callable[[bytes], T]) -> T | None:
        try:
            return await self._ask("GET", path, parse)
        except Refused as error:
            if error.status == 404:
                return None
            raise

    async def _ask(
        self,
        method: str,
        path: str,
        parse: Callable[[bytes], T],
        body: bytes | None = None,
        headers: dict[str, str] | None = None,
    ) -> T:
        # aiohttp wants a large body as a file, which it sends in pieces.
        payload = io.BytesIO(body) if body and len(body) > 2**20 else body
        async with self._request(method, path, data=payload, headers=headers) as response:
            return self._parse(parse, await self._read(response))

    @asynccontextmanager
    async def _request(
        self, method: str, path: str, **options: Any
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        if self._session is None:
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=256),
                timeout=aiohttp.ClientTimeout(total=self._timeout_s),
            )
        url = f"{self.url}/v1/{path}"
        try:
            async with self._session.request(
                method, url, allow_redirects=False, **options
            ) as reply:
                if reply.status != 200:
                    failure = self._failure(reply.status, await self._read(reply))
                    if isinstance(failure, Unavailable):
                        failure.retry_after_s = _retry_after_s(reply.headers.get("Retry-After", ""))
                    raise failure
                yield reply
        except TimeoutError:
            raise Unavailable(f"{self.url} did not answer in {self._timeout_s:g} s") from None
        except (aiohttp.ClientError, OSError) as error:
            raise Unavailable(f"cannot reach {self.url}: {error}") from None

    async def _read(self, response: aiohttp.ClientResponse) -> bytes:
        data = bytearray()
        async for chunk in response.content.iter_any():
            data += chunk
            self._check_size(len(data))
        return bytes(data)

    def _check_size(self, size_bytes: int) -> None:
        if size_bytes > ANSWER_BYTES:
            raise Unavailable(f"{self.url} sent an answer of over {ANSWER_BYTES} bytes")

    def _parse(self, parse: Callable[[bytes], T], data: bytes) -> T:
        try:
            return parse(data)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise Unavailable(f"{self.url} sent an answer that cannot be read: {error}") from None

    def _failure(self, status: int, data: bytes) -> ClientError:
        kind = Refused if 400 <= status < 500 and status not in (408, 429) else Unavailable
        try:
            document = _object(data)
            position = document.get("position")
            return kind(str(document["error"]), status, position if type(position) is int else None)
        except (ValueError, TypeError, KeyError, RecursionError):
            return kind(f"{self.url} answered with status {status}", status)
