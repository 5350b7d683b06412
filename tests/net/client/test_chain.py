"""The client of a whole chain, against real nodes that fail, stall, turn it away or lie."""

import asyncio
import threading
import time
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace
from email.utils import formatdate
from hashlib import sha256

import pytest

from tests.net.client.proxy import answer, once, proxies, stall
from tests.net.rig import Register, approved, in_loop, make_homes, outsider, running, until
from wrbft import InputError
from wrbft.core import Receipt, Settings
from wrbft.home.cluster import free_ports
from wrbft.net import BlockingClient, ChainClient, Client, Node, Refused, Unavailable
from wrbft.net.client.choice import Contact

SUBMIT = "/v1/transactions"


@asynccontextmanager
async def chain(folder, nodes=4, groups=4):
    """The genesis, with a proxy's address for each node's, and those proxies."""
    quick = Settings(heartbeat_ms=50, election_ms=150, resend_ms=100)
    homes = make_homes(folder, nodes, groups, application=Register, settings=quick)
    async with running(homes, application=Register), proxies([h.url for h in homes]) as fronts:
        members = zip(homes[0].genesis.members, fronts, strict=True)
        moved = tuple(replace(member, http=front.url) for member, front in members)
        yield replace(homes[0].genesis, members=moved), fronts


def in_order(genesis, fronts, **options):
    return ChainClient([front.url for front in fronts], genesis=genesis, **options)


@in_loop
async def test_a_genesis_is_enough_while_one_node_answers(tmp_path):
    async with chain(tmp_path) as (genesis, fronts), ChainClient(genesis) as client:
        for number, alive in enumerate(fronts):
            for front in fronts:
                front.fault = None if front is alive else answer(503)
            assert (await client.submit(b"key %d=value" % number)).outcome == "accepted"
        settled = await client.submit(b"key 0=again")
        assert settled.reason == "the key is taken"
        assert (await client.receipt(settled.id)).verify(genesis)
        assert (await client.block(settled.height))["transactions"] == [settled.id.hex()]
        assert await client.query("get", b"key 3") == b"value"
        assert (await client.status())["node"] == "rsu-04"


@pytest.mark.parametrize("knows_genesis", [True, False])
@in_loop
async def test_a_stall_sends_it_to_another_group_and_it_stays_there(tmp_path, knows_genesis):
    async with chain(tmp_path, 4, 2) as (genesis, fronts):

        async def asked_for(transaction):
            await client.submit(transaction)
            times_s = {at_s: n for n, front in enumerate(fronts) for at_s in front.times_s(SUBMIT)}
            for front in fronts:
                front.requests.clear()
            return [times_s[at_s] for at_s in sorted(times_s)]

        fronts[0].fault = fronts[1].fault = stall
        known = genesis if knows_genesis else None
        async with in_order(known, fronts[:3], patience_s=0.2) as client:
            assert (await asked_for(b"a=1"))[:2] == [0, 2]
            assert (await asked_for(b"b=1"))[0] == 2


@in_loop
async def test_a_node_that_is_only_slow_is_still_heard(tmp_path):
    async def slowly(request):
        await asyncio.sleep(0.2)

    async with chain(tmp_path, 1, 1) as (genesis, [front]):
        front.fault, dead = slowly, f"http://127.0.0.1:{free_ports(1)[0]}"
        async with ChainClient([front.url, dead], genesis=genesis, patience_s=0.05) as client:
            assert (await client.submit(b"a=b")).height == 1
        assert len(front.times_s(SUBMIT)) == 1


def test_a_good_answer_ends_a_rest_unless_the_node_asked_for_it():
    contact, busy = Contact(Client("http://127.0.0.1:1")), Unavailable("busy", 429)
    busy.retry_after_s = 500
    for error, is_rested in (None, True), (busy, False):
        contact.fail(error)
        failed_s = contact.failed_s
        contact.succeed()
        assert (contact.rested_s < failed_s) == is_rested


@in_loop
async def test_retry_after_is_honoured(tmp_path):
    async with chain(tmp_path, 1, 1) as (genesis, [front]):
        front.fault = answer(429, {"Retry-After": "1"})
        async with ChainClient(genesis) as client:
            waiting = asyncio.create_task(client.submit(b"a=b"))
            await until(lambda: front.requests)
            front.fault = None
            await waiting
        first_s, second_s = front.times_s(SUBMIT)
        assert second_s - first_s >= 1

        front.fault = answer(503, {"Retry-After": formatdate(time.time() + 100, usegmt=True)})
        async with ChainClient(front.url, timeout_s=1) as client:
            with pytest.raises(Unavailable, match=r"made up 503\?") as caught:
                await client.status()
        assert 80 < caught.value.retry_after_s < 130
        assert len(front.times_s("/v1/status")) == 1
        for header, wait_s in ("7", 7), ("soon", None), ("-1", None), ("nan", None):
            front.fault = answer(429, {"Retry-After": header})
            async with Client(front.url) as single:
                with pytest.raises(Unavailable) as caught:
                    await single.status()
            assert caught.value.retry_after_s == wait_s


def accept_all(path, document):
    if path.startswith(f"{SUBMIT}/") and isinstance(document, dict):
        receipt = Receipt.from_bytes(bytes.fromhex(document["receipt"]))
        return document | {"receipt": bytes(replace(receipt, reason=None)).hex()}
    if isinstance(document, list):
        return [each | {"reason": None} for each in document]
    return document | {"reason": None, "rejected": {}}


@in_loop
async def test_a_false_outcome_is_caught_unless_checking_is_off(tmp_path):
    async with chain(tmp_path) as (genesis, fronts):
        async with in_order(genesis, fronts) as client:
            await client.submit(b"bay=red")
        fronts[0].edit = accept_all
        async with in_order(genesis, fronts[:1], verify=False) as trusting:
            assert (await trusting.submit(b"bay=blue")).outcome == "accepted"
        for ask in (
            lambda client: client.submit(b"bay=blue"),
            lambda client: client.receipt(sha256(b"bay=blue").digest()),
        ):
            async with in_order(genesis, fronts) as client:
                assert (await ask(client)).reason == "the key is taken"
        async with in_order(genesis, fronts) as client:
            outcomes = [each.outcome for each in await client.bulk([b"free=1", b"bay=green"])]
            assert outcomes == ["accepted", "rejected"]
        async with in_order(genesis, fronts[:1], timeout_s=0.5) as client:
            with pytest.raises(Unavailable, match=r"no true receipt|no answer in time"):
                await client.submit(b"bay=blue")


@in_loop
async def test_an_answer_about_another_transaction_is_not_believed(tmp_path):
    async with chain(tmp_path, 2, 2) as (genesis, fronts):
        async with in_order(genesis, fronts) as client:
            other = await client.submit(b"other=1")
            true = {"receipt": bytes(await client.receipt(other.id)).hex()}
        for swap, verify in (true, True), ({"id": other.id.hex()}, False):
            fronts[0].edit = lambda path, document, swap=swap: document | swap
            async with in_order(genesis, fronts, verify=verify) as client:
                mine = await client.submit(b"mine=1")
            assert mine.id == sha256(b"mine=1").digest() and mine.height > other.height


@in_loop
async def test_a_bulk_is_proved_by_the_block_and_not_one_by_one(tmp_path):
    transactions = [b"%d=%d" % (number % 150, number) for number in range(200)]
    async with chain(tmp_path, 1, 1) as (genesis, [front]), ChainClient(genesis) as client:
        settled = await client.bulk(transactions)
        assert [each.outcome for each in settled] == ["accepted"] * 150 + ["rejected"] * 50
        assert len(front.requests) <= 2 + 2 * len({each.height for each in settled})
        async with Client(front.url) as single:
            assert await single.bulk(transactions) == settled


@in_loop
async def test_a_refusal_needs_more_groups_than_may_lie(tmp_path):
    async with chain(tmp_path, 5, 4) as (genesis, fronts), in_order(genesis, fronts) as client:
        assert genesis.groups[0] == (0, 1)
        with pytest.raises(Refused, match="expected key=value") as caught:
            await client.bulk([b"a=b", b"malformed"])
        assert caught.value.position == 1
        assert [len(front.times_s(f"{SUBMIT}/bulk")) for front in fronts[:2]] == [1, 0]
        assert await client.receipt(bytes(32)) is None

        fronts[0].fault = fronts[1].fault = answer(400)
        settled = await client.submit(b"a=b")
        fronts[0].fault = fronts[1].fault = answer(404)
        async with Client(fronts[3].url) as single:
            await until(lambda: single.receipt(settled.id))
        assert (await client.receipt(settled.id)).height == settled.height
        async with in_order(None, fronts) as trusting:
            assert await trusting.receipt(settled.id) is None


@in_loop
async def test_one_liar_chooses_neither_whether_a_request_is_refused_nor_how(tmp_path):
    async with chain(tmp_path) as (genesis, fronts):
        for front in fronts:
            front.fault = answer(410) if front is fronts[0] else once(answer(503))
        async with in_order(genesis, fronts) as client:
            assert (await client.submit(b"a=b")).outcome == "accepted"

        fronts[0].fault, fronts[1].fault = None, answer(400, position=0)
        async with in_order(genesis, fronts) as client:
            with pytest.raises(Refused, match="expected key=value") as caught:
                await client.bulk([b"innocent=1", b"malformed"])
            assert caught.value.position == 1
            assert await client.receipt(bytes(32)) is None

        fronts[0].edit = lambda path, document: document | {"height": 7}
        fronts[1].fault = None
        async with in_order(genesis, fronts) as client:
            await until(lambda: client.block(1))
            assert (await client.block(1))["height"] == 1


@in_loop
async def test_following_moves_on_where_no_stream_does(tmp_path):
    async def no_stream(request):
        if request.path == "/v1/blocks":
            await stall(request)

    async with (
        chain(tmp_path, 1, 1) as (genesis, [front]),
        ChainClient(genesis, patience_s=0.1) as client,
        aclosing(client.follow()) as blocks,
        asyncio.timeout(30),
    ):
        front.fault = no_stream
        for height in 1, 2:
            await client.submit(b"%d=x" % height)
            assert (await anext(blocks))["height"] == height


@in_loop
async def test_a_pruned_block_is_sought_at_every_node(tmp_path):
    async with chain(tmp_path, 3, 1) as (genesis, fronts), in_order(None, fronts) as client:
        async with in_order(genesis, fronts[2:]) as archive:
            await archive.submit(b"a=b")
        fronts[0].fault = fronts[1].fault = answer(410)
        assert (await client.block(1))["height"] == 1
        fronts[2].fault = once(answer(429, {"Retry-After": "0"}))
        assert (await client.block(1))["height"] == 1
        fronts[2].fault = answer(410)
        with pytest.raises(Refused) as caught:
            await anext(client.follow(1))
        assert caught.value.status == 410


@in_loop
async def test_following_gives_each_block_once_through_a_failure_and_a_stall(tmp_path):
    async def hang_up(request):
        request.transport.close()

    async with (
        chain(tmp_path) as (genesis, fronts),
        in_order(genesis, fronts[3:]) as writer,
        in_order(genesis, fronts[:3], patience_s=0.1) as reader,
        aclosing(reader.follow()) as blocks,
    ):
        for height, fault in enumerate([hang_up, stall, None], 1):
            settled = await writer.submit(b"%d=x" % height)
            block = await anext(blocks)
            assert (block["height"], block["transactions"]) == (height, [settled.id.hex()])
            fronts[height - 1].fault = fault


@in_loop
async def test_a_genesis_leads_to_a_roster_that_has_none_of_its_nodes(tmp_path):
    [founder] = make_homes(tmp_path, settings=Settings(heartbeat_ms=50, election_ms=150))
    genesis, (home, member) = founder.genesis, outsider(founder, "successor")
    async with Node.open(home, follow=[founder.url]) as new, ChainClient(genesis) as client:
        async with Node.open(founder) as old:
            early = await client.submit(b"in the first epoch")
            await old.submit_change(approved(genesis, [founder, home], add=[member], remove=[0]))
            await until(lambda: new.roster.epoch == 1)
            late = await client.submit(b"in the second")
            assert client.roster.epoch == 1
        assert (await client.status())["node"] == "successor"
        assert await client.bulk([b"in the first epoch", b"in the second"]) == [early, late]
        for settled in early, late:
            assert (await client.receipt(settled.id)).verify(genesis)

        async with proxies([member.http]) as [front]:
            async with Client(front.url) as single:
                assert (await single.epochs(genesis)).current.members[1].id == "successor"
                short = bytes(await single.receipt(late.id, epoch=1)).hex()
                front.edit = lambda path, document: document | {"proofs": ["00"], "receipt": short}
                with pytest.raises(Unavailable, match="cannot prove its roster"):
                    await single.epochs(genesis)
            async with in_order(genesis, [front], timeout_s=0.3) as fresh:
                with pytest.raises(Unavailable):
                    await fresh.receipt(late.id)
                assert fresh.roster is genesis


@in_loop
async def test_the_blocking_client_has_every_call_and_leaves_no_thread(tmp_path):
    def script(genesis):
        with BlockingClient(genesis) as client:
            first = client.submit(b"a=1")
            assert client.bulk([b"a=1"]) == [first]
            assert client.receipt(first.id).verify(client.roster)
            assert client.query("get", b"a") == b"1"
            assert client.status()["height"] == client.block(1)["height"] == 1
            blocks = client.follow()
            assert next(blocks) == client.block(1)
            with pytest.raises(Refused, match="expected key=value"):
                client.submit(b"malformed")
            closer = threading.Timer(0.1, client.close)
            closer.start()
            with pytest.raises((Unavailable, InputError), match="closed"):
                next(blocks)
            closer.join()
        with pytest.raises(InputError, match="closed"):
            client.status()

    async with chain(tmp_path, 1, 1) as (genesis, _):
        await asyncio.to_thread(script, genesis)
    assert "wrbft client" not in [thread.name for thread in threading.enumerate()]
    public = [{n for n in vars(kind) if n[0] != "_"} for kind in (BlockingClient, ChainClient)]
    assert public[0] == public[1]


def test_a_blocking_client_says_so_when_a_fork_took_its_thread(monkeypatch):
    with BlockingClient("http://127.0.0.1:1") as client, monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "is_alive", lambda thread: False)
        with pytest.raises(InputError, match="fork"):
            client.status()


@pytest.mark.parametrize(
    ("nodes", "options", "cause"),
    [
        ([], {}, "at least one URL"),
        (["localhost:7700"], {}, "expected a URL"),
        ("http://127.0.0.1:1", {"timeout_s": 0}, "timeout_s must be a positive"),
        ("http://127.0.0.1:1", {"patience_s": float("nan")}, "patience_s must be a positive"),
    ],
)
def test_bad_arguments_are_named(nodes, options, cause):
    with pytest.raises(InputError, match=cause):
        BlockingClient(nodes, **options)
