"""Serving a node's routes on a port."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Final

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from wrbft.home import Home
from wrbft.net import limits
from wrbft.net.api.connections import Connections, connection_limit
from wrbft.net.api.routes import make_app
from wrbft.net.host.host import Host
from wrbft.net.listen import listen_on

_log = logging.getLogger(__name__)

_SHUTDOWN_S: Final = 0.5
_READ_BYTES: Final = 64 * 1024


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Whoever sends what is not HTTP is told so, and cannot fill the log with tracebacks."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_log.addFilter(_is_worth_logging)


@asynccontextmanager
async def serve(node: Host, home: Home) -> AsyncIterator[None]:
    address = home.http_address
    if address is None:
        _log.info("serving no clients: neither node.toml nor the genesis gives an HTTP address")
        yield
        return
    connections = Connections(lambda: connection_limit(len(node.roster.members)))

    @web.middleware
    async def note_request(request: web.Request, handler: Handler) -> web.StreamResponse:
        connections.heard(request.protocol)
        return await handler(request)

    app = make_app(
        node, submit_timeout_s=home.config.submit_timeout_s, admin_token=home.admin_token
    )
    app.middlewares.append(note_request)
    runner = web.AppRunner(
        app,
        access_log=None,
        auto_decompress=False,
        handler_cancellation=True,
        keepalive_timeout=limits.HTTP_IDLE_S,
        logger=_log,
        read_bufsize=_READ_BYTES,
        shutdown_timeout=_SHUTDOWN_S,
    )
    await runner.setup()
    assert runner.server is not None
    async with AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        listener = stack.enter_context(listen_on(*address, "clients"))
        serving = asyncio.create_task(connections.serve(listener, runner.server))
        stack.push_async_callback(asyncio.wait, [serving])
        stack.callback(serving.cancel)
        _log.info("%r serves clients on %s port %d", node.member.id, *address)
        yield
