"""The routes that read the chain. Each waits for its turn, so that no crowd holds the node up."""

import json
import math
import re
from contextlib import suppress
from functools import partial

from aiohttp import web

from wrbft.core import Rejected
from wrbft.home.genesis_file import genesis_to_json
from wrbft.net import limits
from wrbft.net.api import documents
from wrbft.net.api.errors import NODE, QUIET, Refusal
from wrbft.net.api.requests import GATE, in_turn, reader
from wrbft.net.host.host import Host, NodeStopped
from wrbft.storage import StorageError


def number(text: str, what: str = "a height") -> int:
    if not re.fullmatch("[0-9]{1,30}", text):
        raise Refusal(400, f"{what} is a whole number")
    return int(text)


@reader("chain")
def receipt(request: web.Request) -> web.Response:
    node, text = request.app[NODE], request.match_info["id"]
    if not re.fullmatch("[0-9a-fA-F]{64}", text):
        raise Refusal(400, "a transaction's id is 64 hexadecimal digits")
    found = node.ledger.receipt(bytes.fromhex(text))
    if found is None:
        raise Refusal(404, f"no such transaction up to height {node.ledger.head.height}")
    return web.json_response(documents.receipt_document(node.genesis, found))


def _block_text(node: Host, height: int) -> str:
    final = node.ledger.block(height)
    if final is None:
        last = node.ledger.head.height
        raise Refusal(404, f"no such block: heights start at 1, and the last is {last}")
    return json.dumps(documents.block_document(node.genesis, final))


@reader("chain")
def block(request: web.Request) -> web.Response:
    height = number(request.match_info["height"])
    return web.json_response(text=_block_text(request.app[NODE], height))


async def follow(request: web.Request) -> web.StreamResponse:
    """One block a line, from `from` or else the next. A slow reader holds up only itself."""
    node = request.app[NODE]
    height = max(number(request.query.get("from", str(node.ledger.head.height + 1))), 1)
    response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
    with request.app[GATE].follower(), suppress(NodeStopped, ConnectionError):
        await response.prepare(request)
        while True:
            await node.reached(height)
            line = await node.turns.run("streams", partial(_block_text, node, height), math.inf)
            await response.write(f"{line}\n".encode())
            height += 1
    return response


def _ask(request: web.Request, body: bytes) -> web.Response:
    name = request.match_info["name"]
    try:
        answer: object = request.app[NODE].query(name, body)
        if not isinstance(answer, bytes | bytearray | memoryview | str | None):
            raise TypeError(f"a query's answer is bytes, not {type(answer).__name__}")
    except (Rejected, StorageError, NodeStopped):
        raise
    except BaseException as error:
        # Even `sys.exit` in a query is that request's failure, and not the node's.
        kind = type(error).__name__
        request.app[QUIET].error((name[:64], kind), error, "`query` %r failed", name[:64])
        reason = f"the application's `query` raised {kind}; the node's log has more"
        raise Refusal(500, reason) from None
    return web.Response(body=answer, content_type="application/octet-stream")


async def query(request: web.Request) -> web.Response:
    gate = request.app[GATE]
    async with gate.body(request, limits.QUERY_BYTES) as body:
        response = await in_turn(request, "queries", partial(_ask, request, body))
    return await gate.answer(request, response)


@reader("chain")
def genesis(request: web.Request) -> web.Response:
    return web.json_response(genesis_to_json(request.app[NODE].genesis))


@reader("chain")
def evidence(request: web.Request) -> web.Response:
    node = request.app[NODE]
    return web.json_response(
        [documents.evidence_document(node.genesis, each) for each in node.evidence()]
    )
