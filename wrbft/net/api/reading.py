"""The routes that read the chain. Each waits for its turn, so that no crowd holds the node up."""

import asyncio
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Final

from aiohttp import web

from wrbft.core import CodecError, Rejected, decode, encode
from wrbft.core.epochs.genesis import RETIRED
from wrbft.home.genesis_file import genesis_to_json
from wrbft.net import limits
from wrbft.net.api import documents
from wrbft.net.api.errors import NODE, QUIET, Refusal
from wrbft.net.api.lines import Lines
from wrbft.net.api.requests import GATE, in_turn, reader
from wrbft.net.host.errors import NodeStopped, Pruned
from wrbft.net.host.outcomes import proofs_from
from wrbft.storage import StorageError

LINES: Final = web.AppKey("lines", Lines)


def number(text: str, what: str = "a height") -> int:
    if not re.fullmatch("[0-9]{1,30}", text):
        raise Refusal(400, f"{what} is a whole number")
    return int(text)


def _flag(request: web.Request, name: str) -> bool:
    if (text := request.query.get(name, "false")) not in ("true", "false"):
        raise Refusal(400, f"`{name}` is true or false")
    return text == "true"


@reader("chain")
def receipt(request: web.Request) -> web.Response:
    ledger, text = request.app[NODE].parts.pin.trusted_ledger(), request.match_info["id"]
    if not re.fullmatch("[0-9a-fA-F]{64}", text):
        raise Refusal(400, "a transaction's id is 64 hexadecimal digits")
    known = number(request.query.get("epoch", "0"), "an epoch")
    found = ledger.receipt(bytes.fromhex(text))
    if found is None:
        reason, oldest = (
            f"no such transaction up to height {ledger.head.height}",
            ledger.oldest_height,
        )
        if oldest > 1:
            raise Refusal(404, f"{reason}; blocks below {oldest} are pruned", oldest_height=oldest)
        raise Refusal(404, reason)
    found = replace(found, proofs=found.proofs[max(known - request.app[NODE].genesis.epoch, 0) :])
    return web.json_response(documents.receipt_document(ledger.epochs.at(found.height), found))


@reader("chain")
def block(request: web.Request) -> web.Response:
    height, data = number(request.match_info["height"]), _flag(request, "data")
    ledger = request.app[NODE].parts.pin.trusted_ledger()
    if not 1 <= height <= max(ledger.head.height, ledger.oldest_height - 1):
        last = ledger.head.height
        raise Refusal(404, f"no such block: heights start at 1, and the last is {last}")
    return web.json_response(body=request.app[LINES].line(height, data))


async def follow(request: web.Request) -> web.StreamResponse:
    """One block a line, from `from` or else the next. A slow reader holds up only itself."""
    node, data = request.app[NODE], _flag(request, "data")
    ledger = node.parts.pin.trusted_ledger()
    height = max(number(request.query.get("from", str(ledger.head.height + 1))), 1)
    response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
    if height < ledger.oldest_height:
        raise Pruned(height, ledger.oldest_height)
    # Once the answer has begun, all that is left to do about a fault is to end it.
    with request.app[GATE].follower(), suppress(NodeStopped, Pruned, ConnectionError):
        await response.prepare(request)
        try:
            async for piece in request.app[LINES].stream(height, data):
                await response.write(piece)
        except StorageError as error:
            node.fail(error)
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
def roster(request: web.Request) -> web.Response:
    return web.json_response(documents.roster_document(request.app[NODE].roster))


@reader("chain")
def epochs(request: web.Request) -> web.Response:
    node, proofs, size_bytes = request.app[NODE], [], 0
    first = max(number(request.query.get("from", "0"), "an epoch"), node.genesis.epoch)
    for proof in proofs_from(node.ledger, first):
        proofs.append(proof.hex())
        if (size_bytes := size_bytes + len(proofs[-1])) >= limits.PROOFS_BYTES:
            break
    return web.json_response({"epoch": node.roster.epoch, "from": first, "proofs": proofs})


@reader("chain")
def evidence(request: web.Request) -> web.Response:
    node = request.app[NODE]
    found = ((node.ledger.epochs.at(e.first.subject.height), e) for e in node.evidence())
    return web.json_response([documents.evidence_document(*each) for each in found])


async def sync(request: web.Request) -> web.Response:
    """Answer one message of a node that follows this one, and holds the blocks up to `after`."""
    node, gate = request.app[NODE], request.app[GATE]
    chain, after = node.genesis.chain_id.hex(), number(request.query.get("after", "0"))
    if request.query.get("chain", chain) != chain:
        raise Refusal(409, f"this is a node of another chain, {chain}")

    def answer() -> web.Response:
        try:
            reply = node.answer(decode(body))
        except CodecError as error:
            raise Refusal(400, f"the body is not a message: {error}") from None
        data = b"" if reply is None else encode(reply)
        return web.Response(body=data, content_type="application/octet-stream")

    async with gate.body(request, limits.SYNC_BYTES) as body:
        if (
            node.member.group == RETIRED
            and not node.parts.sources.all
            and after >= node.ledger.head.height
        ):
            raise Refusal(503, "this node was removed from the roster, and has no later block")
        if _flag(request, "wait"):
            # With no room to wait, the follower is answered at once, and asks again.
            with suppress(TimeoutError, Refusal), gate.follower():
                async with asyncio.timeout(limits.SYNC_WAIT_S):
                    await node.reached(min(after, node.ledger.head.height) + 1)
        response = await in_turn(request, "followers", answer)
    return await gate.answer(request, response)
