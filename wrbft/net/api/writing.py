"""The routes that change something."""

import asyncio
import hmac
import json
import re
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from typing import Final, TypeVar

import msgpack
from aiohttp import web

from wrbft.core import CodecError, Handover
from wrbft.core import limits as core_limits
from wrbft.errors import InputError
from wrbft.net import limits
from wrbft.net.api import documents
from wrbft.net.api.errors import NODE, Refusal
from wrbft.net.api.requests import GATE
from wrbft.net.host.sources import HOPS_HEADER, hops

T = TypeVar("T")

TOKEN: Final = web.AppKey("token", str)
_SETTING_BYTES: Final = 1024
_SHORT_ARRAYS: Final = range(0x90, 0xA0)
_LONG_ARRAYS: Final = {0xDC: 2, 0xDD: 4}
"""msgpack's first bytes of an array, the long ones with the size of the count that follows."""
_NOT_BULK: Final = "the body must be one msgpack array of byte strings (bin)"


async def submit(request: web.Request) -> web.Response:
    async with request.app[GATE].body(request, core_limits.TRANSACTION_BYTES) as body:
        [settled] = await _final(request, request.app[NODE].submit_many([body]))
    return web.json_response(documents.settled_document(settled))


async def submit_bulk(request: web.Request) -> web.Response:
    gate = request.app[GATE]
    async with gate.body(request, limits.BULK_BYTES) as body:
        transactions = unpack_bulk(body)
        with gate.backlog.holding(len(transactions), request.app[NODE].status().pending):
            settled = await _final(request, request.app[NODE].submit_many(transactions))
    return web.json_response(text=documents.settled_array(settled))


def unpack_bulk(body: bytes) -> Sequence[bytes]:
    """The header is read here, so that msgpack can be told to allow no array at all."""
    if body and body[0] in _SHORT_ARRAYS:
        count, start = body[0] - _SHORT_ARRAYS[0], 1
    elif body and (size := _LONG_ARRAYS.get(body[0])) and len(body) > size:
        count, start = int.from_bytes(body[1 : 1 + size]), 1 + size
    else:
        raise Refusal(400, _NOT_BULK)
    if count > (limit := limits.BULK_TRANSACTIONS):
        raise Refusal(413, f"{count} transactions are over the limit of {limit} in one request")
    reader = msgpack.Unpacker(max_buffer_size=len(body), max_array_len=0, max_map_len=0)
    reader.feed(memoryview(body)[start:])
    with suppress(ValueError, msgpack.UnpackException):
        items = [reader.unpack() for _ in range(count)]
        if start + reader.tell() == len(body) and set(map(type, items)) <= {bytes}:
            return items
    raise Refusal(400, _NOT_BULK)


async def submit_change(request: web.Request) -> web.Response:
    async with request.app[GATE].body(request, limits.CHANGE_BYTES) as body:
        try:
            handover = Handover.from_bytes(body)
        except CodecError as error:
            raise Refusal(400, f"the body is not an approved change: {error}") from None
        roster = await _final(request, request.app[NODE].submit_change(handover))
    return web.json_response({"epoch": roster.epoch, "height": roster.first_height - 1})


async def _final(request: web.Request, submission: Awaitable[T]) -> T:
    timeout_s, relayed = request.app[GATE].timeout_s, request.headers.get(HOPS_HEADER, "")
    hops.set(int(relayed) if re.fullmatch("[0-9]{1,3}", relayed) else 0)
    try:
        async with asyncio.timeout(timeout_s):
            return await submission
    except TimeoutError:
        raise Refusal(504, f"not final within {timeout_s:g} s; it is safe to retry") from None
    except InputError as error:
        raise Refusal(400, str(error)) from None


async def set_weight(request: web.Request) -> web.Response:
    token, shown = request.app[TOKEN], request.headers.get("Authorization", "")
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
