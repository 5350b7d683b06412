"""What all routes share: limits on the requests under way, and errors as JSON."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Final

from aiohttp import web
from aiohttp.typedefs import Handler

from wrbft.core import InvalidTransaction, PoolFull, Rejected, TransactionTooLarge
from wrbft.net import limits
from wrbft.net.api.backlog import Backlog
from wrbft.net.host.host import Host, NodeStopped
from wrbft.net.host.pump import Observation
from wrbft.storage import StorageError

_HEADERS: Final = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}


class Refusal(Exception):
    """Ends a request with a status and a reason."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Gate:
    def __init__(self, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self.backlog = Backlog(timeout_s)
        self._held_bytes = 0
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
                    async for chunk in request.content.iter_any():
                        chunks.append(chunk)
                        size_bytes += len(chunk)
                        self._held_bytes += len(chunk)
                        if size_bytes > limit_bytes:
                            raise Refusal(413, too_large)
                        if self._held_bytes > limits.BODIES_BYTES:
                            raise Refusal(429, "too many requests are under way")
            except TimeoutError:
                raise Refusal(408, "the body did not arrive in time") from None
            except web.RequestPayloadError:
                raise Refusal(400, "the body is not encoded as its headers say") from None
            chunks = [b"".join(chunks)]
            yield chunks[0]
        finally:
            self._held_bytes -= size_bytes

    @contextmanager
    def follower(self) -> Iterator[None]:
        if self._followers >= limits.FOLLOWERS:
            raise Refusal(429, f"{limits.FOLLOWERS} clients follow this node already")
        self._followers += 1
        try:
            yield
        finally:
            self._followers -= 1


NODE: Final = web.AppKey("node", Host)
GATE: Final = web.AppKey("gate", Gate)


def _error(status: int, reason: object, **more: object) -> web.Response:
    document = {"error": str(reason), **more}
    return web.json_response(document, status=status, headers=_HEADERS.get(status))


@web.middleware
async def answer_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refusal as error:
        return _error(error.status, error)
    except InvalidTransaction as error:
        status = 413 if isinstance(error, TransactionTooLarge) else 400
        return _error(status, error, position=error.position)
    except Rejected as error:
        return _error(422, error)
    except PoolFull as error:
        return _error(429, error)
    except NodeStopped:
        return _error(503, "the node is stopping; it is safe to retry")
    except StorageError as error:
        request.app[NODE].fail(error)
        return _error(503, "the node's store has failed; ask another node")
    except web.HTTPClientError as error:
        response = _error(error.status, error.reason.lower())
        if "Allow" in error.headers:
            response.headers["Allow"] = error.headers["Allow"]
        return response
