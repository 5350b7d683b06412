import asyncio
import hashlib
from contextlib import aclosing, asynccontextmanager

import aiohttp
import msgpack
import pytest

from tests.net.rig import Register, edit_config, in_loop, make_homes, running, until
from wrbft.core import Evidence, Writes
from wrbft.core import limits as core_limits
from wrbft.core.chain.blocks import Subject, Vote
from wrbft.errors import InputError
from wrbft.net import Client, Node, Refused, Unavailable, limits


@asynccontextmanager
async def serving(home):
    async with Node.open(home) as node, Client(home.url) as client:
        yield node, client


def stuck_home(tmp_path, timeout_s):
    """One node of two: nothing can become final."""
    home = make_homes(tmp_path, 2)[0]
    return edit_config(home, "# submit_timeout_s = 10.0", f"submit_timeout_s = {timeout_s}")


async def status_of(call):
    with pytest.raises((Refused, Unavailable)) as caught:
        await call
    return caught.value.status


@in_loop
async def test_outcomes_receipts_blocks_and_queries(tmp_path):
    [home] = make_homes(tmp_path, application=Register)
    async with serving(home) as (_, client):
        first = await client.submit(b"a=1")
        assert first == (hashlib.sha256(b"a=1").digest(), 1, None)
        again, taken, twice, same = await client.bulk([b"a=1", b"a=2", b"b=1", b"b=1"])
        assert (again, twice) == (first, same)
        assert (taken.outcome, taken.reason) == ("rejected", "the key is taken")
        assert await client.submit(b"a=2") == taken
        assert await client.bulk([]) == []

        genesis, receipt = await client.genesis(), await client.receipt(taken.id)
        assert genesis == home.genesis and receipt.verify(genesis)
        assert (receipt.height, receipt.reason) == (2, "the key is taken")
        assert await client.receipt(bytes(32)) is None

        one, two = await client.block(1), await client.block(2)
        assert (one["parent"], two["parent"]) == (genesis.chain_id.hex(), one["hash"])
        assert two["transactions"] == [taken.id.hex(), twice.id.hex()]
        assert two["rejected"] == {taken.id.hex(): "the key is taken"}
        assert two["certificate"]["signers"] == ["rsu-01"]
        assert [await client.block(height) for height in (0, 3, 10**25)] == [None] * 3

        status = await client.status()
        assert (status["node"], status["role"], status["head"]) == ("rsu-01", "leader", two["hash"])
        assert (status["height"], status["transactions"], status["pending"]) == (2, 3, 0)

        assert await client.query("get", b"a") == b"1"
        with pytest.raises(Refused, match="no such key for a/b c"):
            await client.query("a/b c", bytes(1_500_000))
        with pytest.raises(Refused, match="expected key=value") as caught:
            await client.bulk([b"c=1", b"nonsense"])
        assert (caught.value.status, caught.value.position) == (400, 1)
        assert (await client.status())["pending"] == 0


@in_loop
async def test_the_limits_of_a_request_are_exact(tmp_path):
    [home] = make_homes(tmp_path)
    largest = bytes(core_limits.TRANSACTION_BYTES)
    most = [b"%04d" % n * 250 for n in range(limits.BULK_TRANSACTIONS)]
    async with serving(home) as (_, client):
        assert (await client.submit(largest)).outcome == "accepted"
        assert (await client.submit(b"")).outcome == "accepted"
        assert [s.id for s in await client.bulk(most)] == [hashlib.sha256(t).digest() for t in most]
        assert await status_of(client.submit(largest + b"!")) == 413
        assert await status_of(client.bulk([b"fine", largest + b"!"])) == 413
        assert await status_of(client.bulk([*most, b"one more"])) == 413
        assert await status_of(client.bulk([largest] * 129)) == 413
        assert await status_of(client.query("q", bytes(limits.QUERY_BYTES + 1))) == 413
        assert (await client.status())["transactions"] == len(most) + 2


@in_loop
async def test_malformed_requests_are_answered_in_json(tmp_path):
    async def endless():
        for _ in range(70):
            yield bytes(1024)

    bodies = [b"", b"\xc1", b"\x92\xc4\x01a", b"\x90x", b"\x91" * 9999, b"\x91\xc6\xff\xff\xff\xff"]
    bodies += map(msgpack.packb, [b"a", ["text"], [1], {"a": 1}, [[b"a"]], [None]])
    cases = [("POST", "transactions/bulk", body, 400) for body in bodies]
    cases += [
        ("POST", "transactions/bulk", b"\xdd\xff\xff\xff\xff", 413),
        ("POST", "transactions", endless(), 413),
        ("GET", "transactions/xyz", None, 400),
        ("GET", "blocks/-1", None, 400),
        ("GET", "blocks/\u0661", None, 400),
        ("GET", "blocks?from=soon", None, 400),
        ("GET", "nothing", None, 404),
        ("DELETE", "status", None, 405),
    ]
    [home] = make_homes(tmp_path)
    async with serving(home), aiohttp.ClientSession() as session:
        for method, path, body, expected in cases:
            async with session.request(method, f"{home.url}/v1/{path}", data=body) as response:
                assert response.status == expected, (path, body)
                assert (await response.json())["error"]


@in_loop
async def test_a_stuck_chain_answers_504_and_then_429(tmp_path):
    async with serving(stuck_home(tmp_path, 0.3)) as (node, client):
        for turn in range(limits.BACKLOG_TRANSACTIONS // 2000):
            bulk = [b"%d %d" % (turn, n) for n in range(2000)]
            while node.status().pending <= turn * 2000:
                assert await status_of(client.bulk(bulk)) == 504
        assert await status_of(client.bulk([b"no room"])) == 429
        rest = core_limits.POOL_TRANSACTIONS - limits.BACKLOG_TRANSACTIONS
        node._core.submit([b"%d" % n for n in range(rest)])
        assert await status_of(client.submit(b"no room")) == 429
        assert await status_of(client.submit(bulk[0])) == 504
        assert not node._pump.submissions._waiting


@in_loop
async def test_bodies_under_way_are_bounded_and_a_stop_answers_them(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BODIES_BYTES", 7000)
    home = stuck_home(tmp_path, 100)
    async with Client(home.url) as client:
        async with Node.open(home) as node:
            waiting = asyncio.create_task(status_of(client.submit(bytes(6000))))
            await until(lambda: node.status().pending)
            assert await status_of(client.submit(bytes(6001))) == 429
            small = asyncio.create_task(status_of(client.submit(bytes(2000))))
            await until(lambda: node.status().pending == 2)
        assert await waiting == await small == 503
        assert await status_of(client.status()) is None


@in_loop
async def test_connections_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "HTTP_CONNECTIONS", 3)
    [home] = make_homes(tmp_path)

    async def ask():
        reader, writer = await asyncio.open_connection(*home.http_address)
        writer.write(b"GET /v1/status HTTP/1.1\r\nHost: a\r\n\r\n")
        return writer, await reader.readline()

    async def is_served():
        writer, line = await ask()
        writer.close()
        return b"200" in line

    async with serving(home):
        held = [await ask() for _ in range(4)]
        assert [line.split()[1] for _, line in held] == [b"200", b"200", b"200", b"503"]
        for writer, _ in held:
            writer.close()
        await until(is_served)


@in_loop
async def test_a_stream_gives_old_blocks_and_then_new_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FOLLOWERS", 1)
    [home] = make_homes(tmp_path)
    async with Client(home.url) as client, aclosing(client.follow(2)) as stream:
        async with Node.open(home) as node:
            _, old = await node.submit(b"1"), await node.submit(b"2")
            assert (await anext(stream))["transactions"] == [old.id.hex()]
            assert await status_of(anext(client.follow())) == 429
            new = await node.submit_many([b"new %d" % n for n in range(1000)])
            blocks = [await anext(stream) for _ in range(old.height, new[-1].height)]
            listed = [each for block in blocks for each in block["transactions"]]
            assert listed == [each.id.hex() for each in new]
        assert await status_of(anext(stream)) is None


@in_loop
async def test_the_weight_needs_the_homes_token(tmp_path):
    [home] = make_homes(tmp_path)
    token = home.admin_token
    async with serving(home) as (node, client):
        for wrong in ("", "é", token[:-1]):
            assert await status_of(client.set_weight(0.9, wrong)) == 401
        for bad in (2, "1", True, None, float("nan")):
            assert await status_of(client.set_weight(bad, token)) == 400
        assert node._core._duties.raft.member.weight == 0.5
        await client.set_weight(0.9, token)
        assert node._core._duties.raft.member.weight == 0.9
    (home.path / "admin.token").unlink()
    async with serving(type(home)(home.path)) as (_, client):
        assert await status_of(client.set_weight(0.9, "")) == 401


@in_loop
async def test_evidence_is_served(tmp_path):
    [home] = make_homes(tmp_path)
    votes = [Vote(Subject(0, 5, 1, bytes([n]) * 32), 0, bytes(48)) for n in (1, 2)]
    with home.open_store() as store:
        store.save(Writes(evidence=[Evidence(*votes)]))
    async with serving(home) as (_, client):
        [found] = await client.evidence()
    assert (found["group"], found["phase"], found["height"], found["view"]) == (0, "prepare", 5, 1)
    assert [vote["block"] for vote in found["votes"]] == ["01" * 32, "02" * 32]


@in_loop
async def test_a_port_in_use_is_named_and_nothing_is_left_open(tmp_path):
    [home] = make_homes(tmp_path)
    async with await asyncio.start_server(lambda *_: None, *home.http_address):
        with pytest.raises(InputError, match=f"{home.http_address[1]}: Address already in use"):
            async with running([home]):
                pass
    async with running([home]) as [node]:
        assert (await node.submit(b"a")).height == 1


@in_loop
async def test_the_client_survives_a_node_that_talks_nonsense(tmp_path):
    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 3\r\nConnection: close\r\n\r\n[1]")
        writer.close()

    async with (
        await asyncio.start_server(answer, "127.0.0.1", 0) as server,
        Client(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}") as client,
    ):
        for call in (client.status(), client.receipt(bytes(32)), client.genesis()):
            with pytest.raises(Unavailable, match="cannot be read"):
                await call
    with pytest.raises(InputError, match="expected a URL"):
        Client("localhost:7700")
