"""Serving a node's routes on a port, to a bounded number of connections."""

import asyncio
import logging
import resource
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Final, cast

from aiohttp import web

from wrbft.home import Home
from wrbft.net import limits
from wrbft.net.api.routes import make_app
from wrbft.net.host.host import Host
from wrbft.net.listen import listen_on

_log = logging.getLogger(__name__)

_SHUTDOWN_S: Final = 0.5
_BUSY_BODY: Final = b'{"error": "too many connections"}'
_BUSY: Final = (
    b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\n"
    b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s"
) % (len(_BUSY_BODY), _BUSY_BODY)


class _TurnAway(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        cast(asyncio.Transport, transport).write(_BUSY)
        transport.close()


def _connection_limit() -> int:
    """Clients must never take the files that the store and the links need."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return min(limits.HTTP_CONNECTIONS, files // 2) if files > 0 else limits.HTTP_CONNECTIONS


@asynccontextmanager
async def serve(node: Host, home: Home) -> AsyncIterator[None]:
    address = home.http_address
    if address is None:
        _log.info("serving no clients: neither node.toml nor the genesis gives an HTTP address")
        yield
        return
    app = make_app(
        node, submit_timeout_s=home.config.submit_timeout_s, admin_token=home.admin_token
    )
    runner = web.AppRunner(
        app,
        access_log=None,
        handler_cancellation=True,
        keepalive_timeout=limits.HTTP_IDLE_S,
        shutdown_timeout=_SHUTDOWN_S,
    )
    await runner.setup()
    handlers, most = runner.server, _connection_limit()
    assert handlers is not None

    def connect() -> asyncio.BaseProtocol:
        return handlers() if len(handlers.connections) < most else _TurnAway()

    try:
        listener = listen_on(*address, "clients")
        server = await asyncio.get_running_loop().create_server(
            connect, sock=listener, backlog=1024
        )
        _log.info("%r serves clients on %s port %d", node.member.id, *address)
        try:
            yield
        finally:
            server.close()
    finally:
        await runner.cleanup()
