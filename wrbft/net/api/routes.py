"""The routes that a node serves."""

import asyncio
import hmac
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Final

import msgpack
from aiohttp import web

from wrbft.core import Settled
from wrbft.core import limits as core_limits
from wrbft.home.genesis_file import genesis_to_json
from wrbft.net import limits
from wrbft.net.api import documents, watching
from wrbft.net.api.page import page
from wrbft.net.api.requests import GATE, NODE, Gate, Refusal, answer_errors
from wrbft.net.host.host import Host, NodeStopped

_TOKEN: Final = web.AppKey("token", str)
_SETTING_BYTES: Final = 1024
_ARRAY_HEADER_BYTES: Final = 5
_NOT_BULK: Final = "the body must be one msgpack array of byte strings (bin)"


def make_app(node: Host, *, submit_timeout_s: float, admin_token: str | None) -> web.Application:
    app = web.Application(middlewares=[answer_errors])
    app[NODE], app[GATE], app[_TOKEN] = node, Gate(submit_timeout_s), admin_token or ""
    node.observers.append(app[GATE].observe)
    app.router.add_post("/v1/transactions", submit)
    app.router.add_post("/v1/transactions/bulk", submit_bulk)
    app.router.add_get("/v1/transactions/{id}", receipt)
    app.router.add_get("/v1/blocks", follow, allow_head=False)
    app.router.add_get("/v1/blocks/{height}", block)
    app.router.add_post("/v1/query/{name}", query)
    app.router.add_get("/v1/status", watching.status)
    app.router.add_get("/v1/genesis", genesis)
    app.router.add_get("/v1/evidence", evidence)
    app.router.add_put("/v1/weight", set_weight)
    app.router.add_get("/v1/recent", watching.recent)
    app.router.add_get("/v1/openapi.json", watching.openapi)
    app.router.add_get("/metrics", watching.metrics)
    app.router.add_get("/", page)
    app.router.add_get("/page/{file}", page)
    app.cleanup_ctx.append(watching.watch)
    return app


async def submit(request: web.Request) -> web.Response:
    async with request.app[GATE].body(request, core_limits.TRANSACTION_BYTES) as body:
        [settled] = await _settle(request, [body])
    return web.json_response(documents.settled_document(settled))


async def submit_bulk(request: web.Request) -> web.Response:
    gate = request.app[GATE]
    async with gate.body(request, limits.BULK_BYTES) as body:
        # The count comes first, so that a refusal costs no decoding or hashing.
        with gate.backlog.holding(_count_bulk(body), request.app[NODE].status().pending):
            settled = await _settle(request, _unpack_bulk(body))
    return web.json_response(text=documents.settled_array(settled))


def _count_bulk(body: bytes) -> int:
    reader = msgpack.Unpacker(max_buffer_size=_ARRAY_HEADER_BYTES)
    reader.feed(body[:_ARRAY_HEADER_BYTES])
    try:
        count: int = reader.read_array_header()
    except (ValueError, msgpack.UnpackException):
        raise Refusal(400, _NOT_BULK) from None
    if count > (limit := limits.BULK_TRANSACTIONS):
        raise Refusal(413, f"{count} transactions are over the limit of {limit} in one request")
    return count


def _unpack_bulk(body: bytes) -> Sequence[bytes]:
    reader = msgpack.Unpacker(max_buffer_size=len(body) + 1, max_array_len=0, max_map_len=0)
    reader.feed(body)
    with suppress(ValueError, msgpack.UnpackException):
        reader.read_array_header()
        items = [reader.unpack() for _ in range(_count_bulk(body))]
        if reader.tell() == len(body) and set(map(type, items)) <= {bytes}:
            return items
    raise Refusal(400, _NOT_BULK)


async def _settle(request: web.Request, transactions: Sequence[bytes]) -> list[Settled]:
    timeout_s = request.app[GATE].timeout_s
    try:
        async with asyncio.timeout(timeout_s):
            return await request.app[NODE].submit_many(transactions)
    except TimeoutError:
        raise Refusal(504, f"not final within {timeout_s:g} s; it is safe to retry") from None


async def receipt(request: web.Request) -> web.Response:
    node, text = request.app[NODE], request.match_info["id"]
    if not re.fullmatch("[0-9a-fA-F]{64}", text):
        raise Refusal(400, "a transaction's id is 64 hexadecimal digits")
    found = node.ledger.receipt(bytes.fromhex(text))
    if found is None:
        raise Refusal(404, f"no such transaction up to height {node.ledger.head.height}")
    return web.json_response(documents.receipt_document(node.genesis, found))


def _height(text: str) -> int:
    if not re.fullmatch("[0-9]{1,30}", text):
        raise Refusal(400, "a height is a whole number")
    return int(text)


async def block(request: web.Request) -> web.Response:
    node = request.app[NODE]
    final = node.ledger.block(_height(request.match_info["height"]))
    if final is None:
        raise Refusal(
            404, f"no such block: heights start at 1, and the last is {node.ledger.head.height}"
        )
    return web.json_response(documents.block_document(node.genesis, final))


async def follow(request: web.Request) -> web.StreamResponse:
    """One block a line, from `from` or else the next. A slow reader holds up only itself."""
    node = request.app[NODE]
    height = _height(request.query.get("from", str(node.ledger.head.height + 1)))
    response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
    with request.app[GATE].follower(), suppress(NodeStopped, ConnectionError):
        await response.prepare(request)
        async for final in node.follow(height):
            line = json.dumps(documents.block_document(node.genesis, final))
            await response.write(f"{line}\n".encode())
    return response


async def query(request: web.Request) -> web.Response:
    async with request.app[GATE].body(request, limits.QUERY_BYTES) as body:
        answer = request.app[NODE].query(request.match_info["name"], body)
    return web.Response(body=answer, content_type="application/octet-stream")


async def genesis(request: web.Request) -> web.Response:
    return web.json_response(genesis_to_json(request.app[NODE].genesis))


async def evidence(request: web.Request) -> web.Response:
    node = request.app[NODE]
    return web.json_response(
        [documents.evidence_document(node.genesis, e) for e in node.evidence()]
    )


async def set_weight(request: web.Request) -> web.Response:
    token, shown = request.app[_TOKEN], request.headers.get("Authorization", "")
    expected = f"Bearer {token}".encode()
    if not (token and hmac.compare_digest(shown.encode(errors="replace"), expected)):
        raise Refusal(401, "send the admin.token of the node's home as `Authorization: Bearer`")
    async with request.app[GATE].body(request, _SETTING_BYTES) as body:
        try:
            weight = json.loads(body)["weight"]
        except (ValueError, TypeError, KeyError, RecursionError):
            weight = None
    if type(weight) not in (int, float) or not 0 <= weight <= 1:
        raise Refusal(400, 'the body must be {"weight": w}, with w from 0 to 1')
    request.app[NODE].set_weight(weight)
    return web.json_response({"weight": weight})
