"""Following the chain at other nodes' URLs: the core's sync messages, carried over HTTP.

A source can refuse or fall silent, but not mislead. The core checks its blocks, and a relayed
submission's outcome comes from this node's own ledger.
"""

import asyncio
import io
import json
import logging
import random
import socket
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, Final
from urllib.parse import urlsplit

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult

from wrbft.core import (
    MESSAGE_BYTES,
    ApplicationFailed,
    InvalidTransaction,
    Ledger,
    Message,
    PoolFull,
    TransactionTooLarge,
    encode,
)
from wrbft.core.sync.messages import Presence
from wrbft.errors import InputError
from wrbft.home.address import LOOPBACK, split_url
from wrbft.net import limits
from wrbft.net.host.errors import OutcomeUnknown, OutOfTouch
from wrbft.net.names import Names
from wrbft.net.quiet import QuietLog

_log = logging.getLogger(__name__)

HOPS_HEADER: Final = "Wrbft-Hops"
hops: Final = ContextVar("hops", default=0)
"""How many observers have relayed the request that is being served."""

_UNDER_WAY: Final = 4
"""Requests of the core to one source. More are lost, as any message may be."""
_RETRY_S: Final = 0.5
_REASON_CHARACTERS: Final = 300
_FAILURES: Final = (aiohttp.ClientError, OSError, ValueError)


class _Resolver(AbstractResolver):
    def __init__(self) -> None:
        self._names = Names()

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_UNSPEC
    ) -> list[ResolveResult]:
        flags = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV
        return [
            ResolveResult(hostname=host, host=address, port=port, family=kind, proto=0, flags=flags)
            for kind, address in await self._names.resolve(host)
        ]

    async def close(self) -> None:
        pass


class Source:
    def __init__(self, number: int, url: str) -> None:
        self.number, self.url = number, url.rstrip("/")
        self.answers: bool | None = None
        """None until it has been asked."""
        self.under_way: set[bytes] = set()
        self.presence = b""
        self.is_due = asyncio.Event()

    @property
    def name(self) -> str:
        """Its URL without a proxy's password."""
        parts = urlsplit(self.url)
        return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()


def _is_local(url: str) -> bool:
    return split_url(url)[0] in (LOOPBACK, "::1", "localhost")


class Sources:
    """The core knows the first as -1, the second as -2, and so on.

    The last is a stand-in. While none of the others answers, it tries the roster's own URLs in
    turn, so that an observer outlives the nodes that it was told of.
    """

    _session: aiohttp.ClientSession
    _deliver: Callable[[int, bytes], None]

    def __init__(
        self, urls: Sequence[str], ledger: Ledger, is_observer: Callable[[], bool]
    ) -> None:
        try:
            self._is_local = True in set(map(_is_local, urls))
        except ValueError as error:
            raise InputError(str(error)) from None
        self._given = [Source(-at, url) for at, url in enumerate(dict.fromkeys(urls), 1)]
        self._stand_in = Source(-len(self._given) - 1, "")
        self.all = [*self._given, self._stand_in] if urls else []
        self._ledger, self._is_observer = ledger, is_observer
        self._tasks: set[asyncio.Task[object]] = set()
        self._quiet = QuietLog(_log)

    def answering(self) -> dict[str, bool]:
        shown = [*self._given, *[self._stand_in] * bool(self._stand_in.answers)]
        return {source.name: bool(source.answers) for source in shown}

    def start(self, deliver: Callable[[int, bytes], None]) -> None:
        self._deliver = deliver
        silence_s = limits.SYNC_WAIT_S + limits.SILENCE_S
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(resolver=_Resolver(), use_dns_cache=False, limit=256),
            timeout=aiohttp.ClientTimeout(sock_connect=limits.HANDSHAKE_S, sock_read=silence_s),
            auto_decompress=False,
            headers={"Accept-Encoding": "identity"},
        )
        for source in self.all:
            self._spawn(self._watch(source))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._session.close()

    def send(self, number: int, message: Message) -> None:
        source, data = self.all[-number - 1], encode(message)
        if isinstance(message, Presence):
            source.presence = data
            source.is_due.set()
        elif source.url and data not in source.under_way and len(source.under_way) < _UNDER_WAY:
            # The core asks again on a timer, while a long answer may still be on its way.
            source.under_way.add(data)
            exchange = self._spawn(self._exchange(source, data))
            exchange.add_done_callback(lambda _: source.under_way.discard(data))

    def ask_again(self) -> None:
        """The ledger has grown, so an observer waits for the next block at once."""
        for source in self.all:
            if source.presence and self._is_observer():
                source.is_due.set()

    async def relay(self, route: str, body: bytes) -> None:
        """Return once a source has taken a submission. Raises what it was refused for."""
        if hops.get() >= limits.RELAYS:
            raise OutOfTouch("too many observers have relayed this: do they follow each other?")
        failure: Exception = OutOfTouch("this node is an observer, and none of its sources answers")
        for source in sorted(filter(lambda s: s.url, self.all), key=lambda s: not s.answers):
            if self._session.closed:
                break
            try:
                status, answer = await self._post(source, route, body)
            except _FAILURES:
                continue
            # After 409 too, it is for this node's own ledger to say what has happened.
            if status in (200, 409):
                return
            reason, position = _fault(status, answer)
            if status == 429:
                failure = PoolFull(reason)
            elif status == 504:
                failure = OutcomeUnknown(reason)
            elif position is not None and status in (400, 413, 500):
                kinds = {413: TransactionTooLarge, 500: ApplicationFailed}
                raise kinds.get(status, InvalidTransaction)(position, reason)
            elif status in (400, 413):
                raise InputError(reason)
        raise failure

    def _spawn(self, work: Coroutine[Any, Any, object]) -> asyncio.Task[object]:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task

    async def _watch(self, source: Source) -> None:
        """A source holds an observer's question until it has a block that the observer lacks."""
        while True:
            await source.is_due.wait()
            source.is_due.clear()
            if source is self._stand_in and not self._choose_stand_in():
                continue
            may_wait = source.answers and self._is_observer()
            query = f"&after={self._ledger.head.height}{'&wait=true' if may_wait else ''}"
            if not await self._exchange(source, source.presence, query):
                await asyncio.sleep(_RETRY_S)

    def _choose_stand_in(self) -> bool:
        stand_in, roster, urls = self._stand_in, self._ledger.epochs.current, []
        if self._is_observer() and all(each.answers is False for each in self._given):
            for member in (roster.members[index] for group in roster.groups for index in group):
                # A member that serves only its own host gives a URL that means another here.
                with suppress(ValueError):
                    if self._is_local or not _is_local(member.http):
                        urls.append(member.http.rstrip("/"))
        if not (stand_in.answers and stand_in.url in urls):
            stand_in.url, stand_in.answers = random.choice(urls or [""]), None
        return bool(urls)

    async def _exchange(self, source: Source, data: bytes, query: str = "") -> bool:
        chain = self._ledger.epochs.current.chain_id.hex()
        try:
            status, answer = await self._post(source, f"sync?chain={chain}{query}", data)
            if status == 429:
                return False
            trouble = "" if status == 200 else _fault(status, answer)[0]
        except _FAILURES as error:
            answer, trouble = b"", str(error) or type(error).__name__
        # A member has its peers, so the loss of a source is told once.
        is_news = source.answers is not False or self._is_observer()
        if trouble and is_news and source is not self._stand_in:
            self._quiet.warn(source.number, "cannot follow %s: %r", source.name, trouble)
        elif answer and not trouble:
            self._deliver(source.number, answer)
        source.answers = not trouble
        return source.answers

    async def _post(self, source: Source, route: str, body: bytes) -> tuple[int, bytes]:
        async with self._session.post(
            f"{source.url}/v1/{route}",
            # aiohttp wants a large body as a file, which it sends in pieces.
            data=io.BytesIO(body) if len(body) > 2**20 else body,
            headers={HOPS_HEADER: str(hops.get() + 1)},
            allow_redirects=False,
        ) as response:
            answer = bytearray()
            async for piece in response.content.iter_any():
                answer += piece
                if len(answer) > MESSAGE_BYTES:
                    raise ValueError(f"its answer is over the limit of {MESSAGE_BYTES} bytes")
            return response.status, bytes(answer)


def _fault(status: int, answer: bytes) -> tuple[str, int | None]:
    try:
        document = json.loads(answer)
        reason, position = str(document["error"])[:_REASON_CHARACTERS], document.get("position")
    except (ValueError, TypeError, KeyError, RecursionError):
        return f"status {status}", None
    return reason, position if type(position) is int else None
