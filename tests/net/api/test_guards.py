"""Applications with bugs, and clients that are many, silent or sly."""

import asyncio
import gzip
import os
import socket
import subprocess
import sys
import time
import tracemalloc
import zlib

import aiohttp
import pytest

from tests.net.api.test_http import serving, status_of
from tests.net.rig import in_loop, make_homes, running, until
from wrbft.core import Application
from wrbft.net import Client, Unavailable, limits

FAILURES = {
    "key": KeyError("x"),
    "file": FileNotFoundError(2, "absent"),
    "exit": SystemExit(3),
    "cancel": asyncio.CancelledError(),
    "timeout": TimeoutError(),
    "connection": ConnectionResetError(),
}


class Faulty(Application):
    name = "faulty"

    def query(self, name, request, ledger):
        if name in FAILURES:
            raise FAILURES[name]
        if name == "sleep":
            time.sleep(float(request))
        return {"number": 7, "large": bytes(2**20)}.get(name, request)


@in_loop
async def test_scenario_41_whatever_a_query_raises_fails_that_request_alone(tmp_path, caplog):
    [home] = make_homes(tmp_path, application=Faulty)
    async with serving(home) as (_, client):
        for name, error in [*FAILURES.items(), ("number", TypeError())]:
            with pytest.raises(Unavailable, match=f"`query` raised {type(error).__name__}") as got:
                await client.query(name)
            assert got.value.status == 500 and f"`query` '{name}' failed" in caplog.text
        assert "Traceback" in caplog.text and "took" not in caplog.text
        await client.query("sleep", b"0.07")
        assert "`query` 'sleep' took" in caplog.text
        assert (await client.submit(b"still up")).height == 1


@in_loop
async def test_a_leader_keeps_its_office_and_serves_among_a_crowd_of_readers(tmp_path):
    homes = make_homes(tmp_path, 3, application=Faulty)
    async with running(homes) as nodes:
        await nodes[0].submit(b"before")
        leader = next(node for node in nodes if node.status().role == "leader")
        term = leader.status().term
        async with Client(homes[leader.index].url) as client:
            crowd = [asyncio.create_task(client.query("sleep", b"0.04")) for _ in range(100)]
            await asyncio.wait(crowd, return_when=asyncio.FIRST_COMPLETED)
            await client.submit(b"meanwhile")
            assert (await client.status())["term"] == term
            assert not all(each.done() for each in crowd)
            for each in crowd:
                each.cancel()
            await asyncio.wait(crowd)


@in_loop
async def test_readers_past_the_wait_are_told_to_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "READ_WAIT_S", 0.05)
    [home] = make_homes(tmp_path, application=Faulty)

    async def ask():
        async with session.post("/v1/query/sleep", data=b"0.03") as answer:
            return answer.status, answer.headers.get("Retry-After")

    async with serving(home), aiohttp.ClientSession(home.url) as session:
        assert set(await asyncio.gather(*(ask() for _ in range(20)))) == {(200, None), (429, "1")}


@in_loop
async def test_large_answers_that_nobody_reads_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ANSWERS_BYTES", 2**20)
    [home] = make_homes(tmp_path, application=Faulty)

    async def answered():
        try:
            return len(await client.query("large"))
        except Unavailable as error:
            return error.status

    async def is_answered(wanted):
        return await answered() == wanted

    async with serving(home) as (_, client):
        _, writer = await asyncio.open_connection(*home.http_address)
        writer.write(b"POST /v1/query/large HTTP/1.1\r\nHost: a\r\n\r\n" * 30)
        await until(lambda: is_answered(429))
        assert await client.query("echo", b"small") == b"small"
        writer.transport.abort()
        await until(lambda: is_answered(2**20))


@in_loop
async def test_encoded_bodies_are_read_and_a_bomb_is_not(tmp_path):
    [home] = make_homes(tmp_path, application=Faulty)
    text = os.urandom(100) * 9000
    packer, bomb = zlib.compressobj(1, wbits=31), b""
    for _ in range(100):
        bomb += packer.compress(bytes(2**20))
    bomb += packer.flush()

    async def send(coding, body, route="/v1/query/echo"):
        async with session.post(route, data=body, headers={"Content-Encoding": coding}) as answer:
            return await answer.read() if answer.ok else answer.status

    async with serving(home), aiohttp.ClientSession(home.url) as session:
        assert await send("gzip", gzip.compress(text)) == text
        assert await send("GZIP", gzip.compress(b"two ") + gzip.compress(b"parts")) == b"two parts"
        assert await send("deflate", zlib.compress(text)) == text
        assert await send("deflate", zlib.compress(text, wbits=-15)) == text
        assert await send("gzip", text) == await send("gzip", gzip.compress(text)[:-9]) == 400
        assert await send("br", b"x") == 415
        tracemalloc.start()
        try:
            assert await send("gzip", bomb, "/v1/transactions/bulk") == 413
            assert tracemalloc.get_traced_memory()[1] < 2 * limits.BULK_BYTES
        finally:
            tracemalloc.stop()


@pytest.mark.parametrize("sent", [b"", b"GET /v1/sta"])
@in_loop
async def test_a_connection_that_brings_no_request_is_closed(tmp_path, monkeypatch, sent):
    [home] = make_homes(tmp_path)
    monkeypatch.setattr("wrbft.net.api.connections._SWEEPS", 6000)
    async with serving(home) as (node, client):
        # The HTTP server has read the longer time already, so this is the node's own guard.
        monkeypatch.setattr(limits, "HTTP_IDLE_S", 0.2)
        stream = client.follow()
        waiting = asyncio.create_task(anext(stream))
        reader, writer = await asyncio.open_connection(*home.http_address)
        writer.write(sent)
        assert await asyncio.wait_for(reader.read(), 30) == b""
        writer.close()
        await node.submit(b"a")
        assert (await waiting)["height"] == 1
        await stream.aclose()


@in_loop
async def test_scenario_46_a_burst_of_connections_cannot_pass_the_limit(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(limits, "HTTP_CONNECTIONS", 10)
    [home] = make_homes(tmp_path)
    async with serving(home) as (_, client):
        files = len(os.listdir("/proc/self/fd"))
        # Nothing here yields to the loop, so the node meets them all at once.
        burst = [socket.create_connection(home.http_address) for _ in range(200)]
        assert await status_of(client.status()) == 503
        assert len(os.listdir("/proc/self/fd")) - files - len(burst) < 50
        assert all(each.recv(12) == b"HTTP/1.1 503" for each in burst[10:])
        for each in burst:
            each.close()
    assert len(caplog.records) == 1


@in_loop
async def test_what_is_not_http_leaves_no_traceback(tmp_path, caplog):
    [home] = make_homes(tmp_path)
    async with serving(home):
        for rubbish in (b"\x16\x03\x01 hello\r\n\r\n", b"GET / HTTP/1.1\r\nno colon\r\n\r\n"):
            reader, writer = await asyncio.open_connection(*home.http_address)
            writer.write(rubbish)
            assert b" 400 " in await reader.readline()
            writer.close()
    assert not caplog.records


def test_a_bulk_is_read_alike_by_msgpack_in_pure_python():
    code = """
import msgpack, pytest
from wrbft.net.api.errors import Refusal
from wrbft.net.api.writing import unpack_bulk
assert msgpack.Unpacker.__module__ == "msgpack.fallback"
for items in [], [b""], [b"a", bytes(70_000)], [b"%d" % n for n in range(2000)]:
    assert unpack_bulk(msgpack.packb(items)) == items
for body in b"", b"\\xdc\\0", b"\\x90x", b"\\x91" * 9999, b"\\x92\\xc4\\0", b"\\x91\\x90":
    pytest.raises(Refusal, unpack_bulk, body)
"""
    env = os.environ | {"MSGPACK_PUREPYTHON": "1"}
    subprocess.run([sys.executable, "-c", code], env=env, check=True)
