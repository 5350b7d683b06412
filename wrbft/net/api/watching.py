"""The read-only routes by which an operator watches a node."""

import asyncio
from collections.abc import AsyncIterator
from importlib.resources import files
from typing import Final

from aiohttp import web
from prometheus_client.exposition import choose_encoder

from wrbft.net.api.activity import Activity
from wrbft.net.api.documents import status_document
from wrbft.net.api.errors import NODE
from wrbft.net.api.metrics import Metrics
from wrbft.net.api.requests import reader

_ACTIVITY: Final = web.AppKey("activity", Activity)
_METRICS: Final = web.AppKey("metrics", Metrics)


async def watch(app: web.Application) -> AsyncIterator[None]:
    """Observe the node for as long as the application serves."""
    app[_ACTIVITY] = activity = Activity(app[NODE])
    app[_METRICS] = Metrics(app[NODE], activity)
    ticking = asyncio.create_task(activity.run())
    yield
    ticking.cancel()


@reader("watch")
def status(request: web.Request) -> web.Response:
    node = request.app[NODE]
    return web.json_response(status_document(node, request.app[_ACTIVITY].outlook()))


@reader("watch")
def recent(request: web.Request) -> web.Response:
    return web.json_response(request.app[_ACTIVITY].document())


@reader("watch")
def metrics(request: web.Request) -> web.Response:
    encode, content_type = choose_encoder(request.headers.get("Accept", ""))
    body = encode(request.app[_METRICS].registry)
    return web.Response(body=body, headers={"Content-Type": content_type})


@reader("watch")
def openapi(request: web.Request) -> web.Response:
    description = files("wrbft.net.api").joinpath("openapi.json").read_bytes()
    return web.json_response(body=description)
