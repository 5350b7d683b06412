"""What a node makes of an application that raises, dawdles or differs."""

import asyncio
import hashlib
import os
import time
from contextlib import AsyncExitStack

import pytest

from tests.net.api.test_http import serving
from tests.net.host.test_epochs import get
from tests.net.host.test_node import QUICK
from tests.net.rig import edit_config, in_loop, make_homes, running, until
from wrbft.core import Application, Rejected
from wrbft.net import Client, ClientError, Node, Refused


class Buggy(Application):
    name = "buggy"

    def check(self, transaction):
        self.misbehave("check", transaction)

    def admit(self, transaction, state):
        self.misbehave("admit", transaction)

    def apply(self, transaction, state):
        self.misbehave("apply", transaction)
        if transaction == b"random":
            state.put(b"dice", os.urandom(8))

    def misbehave(self, call, transaction):
        if transaction.startswith(f"fail {call}".encode()):
            raise KeyError(call)
        if transaction.startswith(f"sleep {call}".encode()):
            time.sleep(float(transaction.split()[2]))


class Stricter(Buggy):
    def check(self, transaction):
        if transaction == b"outlawed":
            raise Rejected("outlawed")


@in_loop
async def test_scenarios_39_and_41_the_client_is_told_and_the_log_names_it(tmp_path, caplog):
    [home] = make_homes(tmp_path, application=Buggy)
    async with serving(home) as (_, client):
        for call, status in ("check", 400), ("admit", 500):
            with pytest.raises(ClientError, match=f"`{call}` raised KeyError") as caught:
                await client.bulk([b"fine", b"fail " + call.encode()])
            assert (caught.value.status, caught.value.position) == (status, 1)
        poison = [b"fail apply %d" % number for number in range(50)]
        assert {each.outcome for each in await client.bulk(poison)} == {"rejected"}
        for each in b"fail check", b"fail admit", *poison:
            assert hashlib.sha256(each).hexdigest() in caplog.text
        assert caplog.text.count("Traceback") == 1

        await client.submit(b"sleep apply 0.07")
        assert "`apply` took" in caplog.text


@in_loop
async def test_scenario_42_seconds_of_application_calls_cost_no_election(tmp_path):
    homes = make_homes(tmp_path, 3, application=Buggy)

    class Quick(Buggy):
        def misbehave(self, call, transaction):
            pass

    async with running(homes, application=Quick, http=False) as nodes:
        await nodes[0].submit(b"before")
        leader = next(node for node in nodes if node.status().role == "leader")
        leader.application.misbehave = Buggy(homes[0].genesis).misbehave
        term, steps_s = leader.status().term, []
        leader.observers.append(lambda _: steps_s.append(time.monotonic()))
        calls = [f"sleep {call} 0.02 {n}" for call in ("admit", "apply") for n in range(40)]
        await leader.submit_many([each.encode() for each in calls])
        assert {node.status().term for node in nodes} == {term}
        assert len(steps_s) >= len(calls) / 2


@in_loop
async def test_scenario_40_a_client_hears_when_the_others_check_refuses_its_transaction(tmp_path):
    homes = make_homes(tmp_path, 3, application=Buggy, settings=QUICK)
    async with running(homes[:2], application=Stricter) as strict:
        await strict[0].submit(b"before")
        async with running(homes[2:]), Client(homes[2].url) as client:
            with pytest.raises(Refused, match="skipped") as caught:
                await client.bulk([b"lawful", b"outlawed"])
            assert (caught.value.status, caught.value.position) == (400, 1)
            assert (await client.submit(b"lawful")).outcome == "accepted"


@in_loop
async def test_scenario_43_the_status_and_the_log_say_where_seats_differ(tmp_path, caplog, wrbft):
    homes = make_homes(tmp_path, 2, 2, application=Buggy, settings=QUICK)
    async with running(homes) as nodes:
        waiting = asyncio.create_task(nodes[0].submit(b"random"))
        await until(lambda: any(node.status().trouble for node in nodes))
        _, text, _ = await asyncio.to_thread(wrbft, "status", homes[0].path.parent)
        waiting.cancel()
    for each in text, caplog.text:
        assert "diverged from" in each and "at height 1" in each


@in_loop
async def test_scenario_50_a_follower_with_shorter_timers_does_not_cry_stuck(tmp_path):
    slow = {
        "# heartbeat_ms = 330": "heartbeat_ms = 400",
        "# election_ms = 1000": "election_ms = 1200",
    }
    quick = {
        "# heartbeat_ms = 330": "heartbeat_ms = 20",
        "# election_ms = 1000": "election_ms = 60",
    }
    homes = make_homes(tmp_path, 3)
    for at, edits in enumerate((slow, slow, quick)):
        for old, new in edits.items():
            homes[at] = edit_config(homes[at], old, new)
    async with AsyncExitStack() as stack:
        first, _ = await stack.enter_async_context(running(homes[:2]))
        await first.submit(b"before")
        await (await stack.enter_async_context(Node.open(homes[2]))).submit(b"here")
        for _ in range(20):
            assert (await get(homes[2], "status"))[1]["health"]["state"] == "healthy"
            await asyncio.sleep(0.05)
