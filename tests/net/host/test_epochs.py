"""Observers, newcomers and leavers, on real links and routes."""

import asyncio
import base64
from contextlib import AsyncExitStack
from dataclasses import replace

import aiohttp
import pytest

from tests.net.host.test_node import QUICK, Wire
from tests.net.rig import (
    Register,
    approved,
    edit_config,
    in_loop,
    make_homes,
    outsider,
    running,
    until,
)
from wrbft.core import Epochs, Handover, Receipt
from wrbft.errors import InputError, WrbftError
from wrbft.net import Client, Node, Refused, Unavailable
from wrbft.net.host.errors import Superseded


async def get(home, route):
    async with aiohttp.request("GET", f"{home.url}/v1/{route}") as answer:
        return answer.status, await answer.json()


async def health_of(home, state):
    async def look():
        health = (await get(home, "status"))[1]["health"]
        return health["state"] == state and health

    return await until(look)


@in_loop
async def test_an_observer_follows_serves_and_relays(tmp_path):
    [home] = make_homes(tmp_path, application=Register, settings=QUICK)
    cloud, _ = outsider(home, "cloud")
    with pytest.raises(InputError, match="give it a URL to follow"):
        async with Node.open(cloud):
            pass
    async with Node.open(cloud, follow=[home.url]) as observer, Client(cloud.url) as client:
        with pytest.raises(Unavailable, match="none of its sources answers"):
            await client.submit(b"a=0")
        assert (await health_of(cloud, "stuck"))["notes"] == [f"no answer from {home.url}"]
        async with Node.open(home) as member:
            await member.submit(b"a=1")
            taken, fresh = await client.bulk([b"a=2", b"b=1"])
            assert (taken.reason, fresh.reason) == ("the key is taken", None)
            assert observer.query("get", b"b") == b"1"
            assert (await client.receipt(taken.id)).verify(home.genesis)
            with pytest.raises(Refused, match="expected key=value") as caught:
                await client.bulk([b"c=1", b"nonsense"])
            assert (caught.value.status, caught.value.position) == (400, 1)

            status = await client.status()
            assert [status[key] for key in ("node", "role", "group")] == ["cloud", "observer", None]
            assert (status["height"], status["health"]["state"]) == (2, "healthy")
            _, block = await get(cloud, "blocks/2?data=true")
            assert list(map(base64.b64decode, block["data"])) == [b"a=2", b"b=1"]
            assert block["outcomes"] == ["rejected", "accepted"]
            head = member.ledger.head
            assert (block["time_ms"], block["state"]) == (head.time_ms, head.state_digest.hex())
            assert block["epoch"] == 0 < block["time_ms"]


@in_loop
async def test_an_observer_believes_nothing_of_its_source(tmp_path, caplog):
    [home], [other] = make_homes(tmp_path), make_homes(tmp_path / "other")
    (first, _), (second, _) = outsider(home, "first"), outsider(home, "second")

    async def lie(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: close\r\n\r\n[]")
        await reader.read()
        writer.close()

    async with await asyncio.start_server(lie, "127.0.0.1", 0) as liar, running([other]):
        urls = [f"http://127.0.0.1:{liar.sockets[0].getsockname()[1]}", other.url]
        async with Node.open(first, follow=urls) as observer:
            await until(lambda: "a node of another chain" in caplog.text)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(observer.submit(b"never ordered"), 0.3)

    async with Node.open(first, follow=second.url), Node.open(second, follow=first.url) as looped:
        with pytest.raises(WrbftError, match="none of its sources"):
            await looped.submit(b"round and round")


@in_loop
async def test_a_pinned_block_is_waited_for_and_another_in_its_place_stops_the_node(tmp_path):
    [home] = make_homes(tmp_path, settings=QUICK)
    (wary, _), (misled, _) = outsider(home, "wary"), outsider(home, "misled")
    async with Node.open(home) as member:
        await member.submit(b"one")
        first = member.ledger.head.hash.hex()
        async with Node.open(misled, follow=home.url, pin=f"2:{first}") as observer:
            await observer.reached(1)
            assert (await get(misled, "blocks/1"))[0] == 503
            assert "pinned" in (await get(misled, "status"))[1]["trouble"]
            await member.submit(b"two")
            with pytest.raises(WrbftError, match=f"at height 2 is .* not the pinned {first}"):
                await observer.wait()
            assert observer.ledger.head.height == 1
        async with Node.open(wary, follow=home.url, pin=f"1:{first}") as observer:
            await observer.reached(2)
            assert (await get(wary, "blocks/1"))[0] == 200
    for pin, error in (f"2:{first}", "not the pinned"), (first, "HEIGHT:HASH"):
        with pytest.raises(WrbftError, match=error):
            async with Node.open(wary, follow=home.url, pin=pin):
                pass


@in_loop
async def test_scenarios_56_to_58_every_node_is_replaced_while_two_sleep(tmp_path, caplog):
    homes = make_homes(tmp_path, 5, settings=QUICK)
    genesis, sleeper, leaver = homes[0].genesis, homes[3], homes[4]
    # The first has the id of the node that it replaces.
    (x, new_x), (y, new_y) = outsider(homes[0], "rsu-01"), outsider(homes[0], "y")
    async with AsyncExitStack() as stack:
        enter, old = stack.enter_async_context, await stack.enter_async_context(AsyncExitStack())
        a, *_ = await old.enter_async_context(running(homes[:3]))
        cloud = await enter(Node.open(outsider(homes[0], "cloud")[0], follow=homes[0].url))
        early = await a.submit(b"in the first epoch")
        node_x, node_y = [await enter(Node.open(each, follow=homes[1].url)) for each in (x, y)]

        first = approved(genesis, [*homes, x], add=[new_x], remove=[0, 4])
        forged = replace(
            first.approvals, signature=genesis.roster.signer(homes[0].keys.bls).sign(b"")
        )
        with pytest.raises(InputError, match="approval of the change is false"):
            await node_x.submit_change(Handover(first.change, forged))
        roster = await node_x.submit_change(first)
        assert (node_x.index, node_x.member, roster.epoch) == (5, new_x, 1)
        assert (await a.submit_change(first)).first_height == roster.first_height
        with pytest.raises(Superseded):
            await a.submit_change(approved(genesis, homes, remove=[4]))
        assert "removed" in (await health_of(homes[0], "stuck"))["summary"]
        async with Client(homes[0].url) as client:
            with pytest.raises(Unavailable, match="was removed"):
                await client.submit(b"too late")

        everyone = [*homes, x, y]
        roster = await node_x.submit_change(approved(roster, everyone, add=[new_y], remove=[1]))
        await node_y.submit(b"in the third epoch")

        # The leaver returns with its old store, and learns of its removal from those that it knew.
        async with Node.open(leaver) as returned:
            await until(lambda: "'rsu-05' was removed from the roster" in caplog.text)
            assert returned.status().role == "observer"

        roster = await node_y.submit_change(approved(roster, everyone, remove=[2]))
        late = await node_y.submit(b"in the last epoch")
        await old.aclose()

        # The one node that this observer was told of is long gone.
        await cloud.reached(late.height)

        woken = await enter(Node.open(sleeper, follow=y.url))
        assert (await woken.submit(b"awake")).height > late.height
        assert (woken.roster.epoch, woken.status().role != "observer") == (3, True)

        _, listed = await get(sleeper, "roster")
        assert [(m["number"], m["id"]) for m in listed["members"]] == [
            (3, "rsu-04"),
            (5, "rsu-01"),
            (6, "y"),
        ]
        epochs = Epochs(genesis)
        epochs.learn(map(bytes.fromhex, (await get(sleeper, "epochs"))[1]["proofs"]))
        assert epochs.current.digest == roster.digest
        assert len((await get(sleeper, "epochs?from=2"))[1]["proofs"]) == 1
        for settled, query, proofs, known in [
            (early, "", 0, genesis),
            (late, "", 3, genesis),
            (late, "?epoch=3", 0, roster),
        ]:
            _, document = await get(sleeper, f"transactions/{settled.id.hex()}{query}")
            receipt = Receipt.from_bytes(bytes.fromhex(document["receipt"]))
            assert len(receipt.proofs) == proofs and receipt.verify(known)
        assert (await get(sleeper, f"blocks/{late.height}"))[1]["epoch"] == 3


@in_loop
async def test_a_transport_that_knows_no_rosters_crosses_and_is_given_no_newcomer(tmp_path, caplog):
    homes, receivers = make_homes(tmp_path, 3, settings=QUICK), {}
    new, member = outsider(homes[0], "new")

    class Released(Wire):
        def send(self, peer, data):
            assert 0 <= peer < 3
            super().send(peer, data)

    async with AsyncExitStack() as stack:
        opened = (Node.open(h, transport=Released(receivers, h.index), http=False) for h in homes)
        nodes = [await stack.enter_async_context(each) for each in opened]
        await nodes[0].submit_change(approved(homes[0].genesis, [*homes, new], add=[member]))
        await nodes[1].submit(b"without the newcomer")
    assert "transport cannot reach" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("# follow = []", 'follow = ["192.0.2.7"]', "'follow' cannot be used: expected a URL"),
        ("# follow = []", "follow = [7]", "'follow' cannot be used: expected a URL"),
        ('# pin = ""', 'pin = "7"', "'pin' cannot be used: expected a block's HEIGHT:HASH"),
        ("# archive = false", 'archive = "yes"', "'archive' must be true or false"),
    ],
)
def test_a_bad_way_to_follow_is_refused_by_name(tmp_path, old, new, complaint):
    [home] = make_homes(tmp_path)
    with pytest.raises(InputError, match=complaint):
        _ = edit_config(home, old, new).config
