"""A client of one node's HTTP routes."""

import io
import json
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any, Final, Self, TypeVar
from urllib.parse import quote

import aiohttp
import msgpack

from wrbft.core import Genesis, Receipt, Settled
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


def _settled(item: dict[str, Any]) -> Settled:
    return Settled(bytes.fromhex(item["id"]), item["height"], item.get("reason"))


def _object(data: bytes) -> dict[str, Any]:
    return {**json.loads(data)}


class Client:
    """It believes what the node says. To believe only the genesis, `verify` a `receipt`."""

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

    async def receipt(self, transaction_id: bytes) -> Receipt | None:
        return await self._find(
            f"transactions/{transaction_id.hex()}",
            lambda data: Receipt.from_bytes(bytes.fromhex(json.loads(data)["receipt"])),
        )

    async def block(self, height: int) -> dict[str, Any] | None:
        return await self._find(f"blocks/{height}", _object)

    async def status(self) -> dict[str, Any]:
        return await self._ask("GET", "status", _object)

    async def genesis(self) -> Genesis:
        return await self._ask(
            "GET", "genesis", lambda data: genesis_from(Table(self.url, json.loads(data)))
        )

    async def evidence(self) -> list[dict[str, Any]]:
        return await self._ask("GET", "evidence", lambda data: list(json.loads(data)))

    async def query(self, name: str, request: bytes = b"") -> bytes:
        """Ask the application. What it rejects is `Refused`, with status 422."""
        return await self._ask("POST", f"query/{quote(name, safe='')}", bytes, request)

    async def set_weight(self, weight: float, token: str) -> None:
        body = json.dumps({"weight": weight}).encode()
        await self._ask("PUT", "weight", bytes, body, {"Authorization": f"Bearer {token}"})

    async def follow(self, height: int = 1) -> AsyncIterator[dict[str, Any]]:
        """Yield the blocks from a height on, for ever. It ends only by raising `Unavailable`."""
        timeout = aiohttp.ClientTimeout(connect=self._timeout_s)
        async with self._request("GET", f"blocks?from={height}", timeout=timeout) as response:
            rest = b""
            async for chunk in response.content.iter_any():
                *lines, rest = (rest + chunk).split(b"\n")
                self._check_size(len(rest))
                for line in lines:
                    yield self._parse(_object, line)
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
                    raise self._failure(reply.status, await self._read(reply))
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
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise Unavailable(f"{self.url} sent an answer that cannot be read: {error}") from None

    def _failure(self, status: int, data: bytes) -> ClientError:
        kind = Refused if 400 <= status < 500 and status not in (408, 429) else Unavailable
        try:
            document = _object(data)
            return kind(str(document["error"]), status, document.get("position"))
        except (ValueError, TypeError, KeyError, RecursionError):
            return kind(f"{self.url} answered with status {status}", status)
