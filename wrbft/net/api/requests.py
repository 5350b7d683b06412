"""What all routes share: limits on the requests under way, their bodies and their answers."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from typing import Final, TypeVar

from aiohttp import web

from wrbft.net import limits
from wrbft.net.api.backlog import Backlog
from wrbft.net.api.errors import NODE, Refusal
from wrbft.net.host.pump import Observation

T = TypeVar("T")

_PIECE_BYTES: Final = 256 * 1024
_GZIP_OR_ZLIB: Final = 32 + zlib.MAX_WBITS
_ZLIB_METHOD: Final = 8
_MISCODED: Final = "the body is not encoded as its headers say"


async def in_turn(request: web.Request, lane: str, work: Callable[[], T]) -> T:
    return await request.app[NODE].parts.turns.run(lane, work, limits.READ_WAIT_S)


async def _inflated(request: web.Request, is_gzip: bool) -> AsyncIterator[bytes]:
    """A piece at a time, so that the reader can stop a small body that stands for a huge one."""
    inflater = None
    async for data in request.content.iter_any():
        while data or (inflater and not inflater.eof):
            if inflater is None or inflater.eof:
                # Some clients send "deflate" without zlib's header.
                is_bare = not is_gzip and data[0] & 15 != _ZLIB_METHOD
                inflater = zlib.decompressobj(-zlib.MAX_WBITS if is_bare else _GZIP_OR_ZLIB)
            inflate = partial(inflater.decompress, data, _PIECE_BYTES)
            piece = await in_turn(request, "bodies", inflate)
            data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            if not piece and not data:
                break
            yield piece
    if inflater and not inflater.eof:
        raise Refusal(400, _MISCODED)


def _pieces(request: web.Request) -> AsyncIterator[bytes]:
    coding = request.headers.get("Content-Encoding", "").lower()
    if coding in ("gzip", "deflate"):
        return _inflated(request, coding == "gzip")
    if coding in ("br", "zstd", "compress"):
        raise Refusal(415, "a body is sent as it is, or encoded as gzip or deflate")
    return request.content.iter_any()


class Gate:
    def __init__(self, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self.backlog = Backlog(timeout_s)
        self._held_bytes = self._answers_bytes = 0
        self._followers = 0

    def observe(self, observation: Observation) -> None:
        if commits := observation.output.writes.commits:
            # A retry of what the chain held already is settled too, but never waited.
            first = commits[0].head.height
            self.backlog.drained(sum(each.height >= first for each in observation.output.settled))

    @asynccontextmanager
    async def body(self, request: web.Request, limit_bytes: int) -> AsyncIterator[bytes]:
        """Read a body, and count it against the node's limit for as long as it is in use.

        Bytes count once they have come, so a client cannot take the room by announcing them.
        """
        too_large = f"the body is over the limit of {limit_bytes} bytes"
        if (request.content_length or 0) > limit_bytes:
            raise Refusal(413, too_large)
        chunks, size_bytes = [], 0
        try:
            try:
                async with asyncio.timeout(limits.HTTP_IDLE_S):
                    async for chunk in _pieces(request):
                        chunks.append(chunk)
                        size_bytes += len(chunk)
                        self._held_bytes += len(chunk)
                        if size_bytes > limit_bytes:
                            raise Refusal(413, too_large)
                        is_large = size_bytes > limits.SMALL_BODY_BYTES
                        if is_large and self._held_bytes > limits.BODIES_BYTES:
                            raise Refusal(429, "too many requests are under way")
            except TimeoutError:
                raise Refusal(408, "the body did not arrive in time") from None
            except (web.RequestPayloadError, zlib.error):
                raise Refusal(400, _MISCODED) from None
            chunks = [b"".join(chunks)]
            yield chunks[0]
        finally:
            self._held_bytes -= size_bytes

    async def answer(self, request: web.Request, response: web.Response) -> web.Response:
        """Send a large answer now, and count it until the client has taken it."""
        size_bytes = response.content_length or 0
        if size_bytes <= limits.SMALL_ANSWER_BYTES:
            return response
        if self._answers_bytes >= limits.ANSWERS_BYTES:
            raise Refusal(429, "too many large answers are under way")
        self._answers_bytes += size_bytes
        try:
            async with asyncio.timeout(limits.HTTP_IDLE_S):
                await response.prepare(request)
                await response.write_eof()
        except TimeoutError:
            if request.transport:
                request.transport.abort()
        finally:
            self._answers_bytes -= size_bytes
        return response

    @contextmanager
    def follower(self) -> Iterator[None]:
        if self._followers >= limits.FOLLOWERS:
            raise Refusal(429, f"{limits.FOLLOWERS} clients follow this node already")
        self._followers += 1
        try:
            yield
        finally:
            self._followers -= 1


GATE: Final = web.AppKey("gate", Gate)

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def reader(lane: str) -> Callable[[Callable[[web.Request], web.Response]], Handler]:
    """Make a route of a function that only reads, and is called when its lane has its turn."""

    def route(read: Callable[[web.Request], web.Response]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            response = await in_turn(request, lane, partial(read, request))
            return await request.app[GATE].answer(request, response)

        return handle

    return route
