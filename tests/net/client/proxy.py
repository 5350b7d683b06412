"""A stand-in for a node's HTTP routes, which passes requests on to a real node or misbehaves."""

import asyncio
import json
import time
from contextlib import AsyncExitStack, asynccontextmanager

import aiohttp
from aiohttp import web


class Proxy:
    """`fault(request)` may answer for the node, and `edit(path, document)` alter its JSON."""

    def __init__(self, node_url, session):
        self._node_url, self._session = node_url, session
        self.fault = self.edit = None
        self.requests = []

    def times_s(self, path):
        return [at_s for seen, at_s in self.requests if seen == path]

    async def handle(self, request):
        self.requests.append((request.path, time.monotonic()))
        if self.fault and (response := await self.fault(request)) is not None:
            return response
        url, body = self._node_url + request.path_qs, await request.read()
        async with self._session.request(request.method, url, data=body) as reply:
            if request.path == "/v1/blocks" and reply.ok:
                stream = web.StreamResponse()
                await stream.prepare(request)
                async for line in reply.content:
                    if self.fault:
                        await self.fault(request)
                    await stream.write(line)
                return stream
            data = await reply.read()
            if self.edit and reply.ok:
                data = json.dumps(self.edit(request.path, json.loads(data))).encode()
            return web.Response(body=data, status=reply.status)


def answer(status, headers=None, **fields):
    async def fault(request):
        document = {"error": f"made up {status}\x1b", **fields}
        return web.json_response(document, status=status, headers=headers)

    return fault


def once(fault):
    left = [fault]

    async def at_first(request):
        return await left.pop()(request) if left else None

    return at_first


async def stall(request):
    """Like a node whose group has lost its majority: it answers only about itself."""
    if request.path != "/v1/status":
        await asyncio.Event().wait()


@asynccontextmanager
async def proxies(node_urls):
    async with AsyncExitStack() as stack:
        session = await stack.enter_async_context(aiohttp.ClientSession())
        made = [Proxy(url, session) for url in node_urls]
        for proxy in made:
            server = web.Server(proxy.handle, handler_cancellation=True)
            runner = web.ServerRunner(server, shutdown_timeout=0.01)
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            await web.TCPSite(runner, "127.0.0.1", 0).start()
            proxy.url = f"http://127.0.0.1:{runner.addresses[0][1]}"
        yield made
