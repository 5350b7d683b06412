"""Real processes whose clock or disk lets them down."""

import asyncio
import json
import os
import resource
import shutil
import sys

import pytest

from tests.net.rig import in_loop, until
from tests.net.test_processes import insist
from wrbft.cli import main
from wrbft.core import codec
from wrbft.errors import WrbftError
from wrbft.home import audit
from wrbft.net import Client, LocalCluster, Unavailable

WITH_SHIFTED_WALL_CLOCK = """
import pathlib, sys, time
shift, real = pathlib.Path(sys.argv.pop(1)), time.time
time.time = lambda: real() + int(shift.read_text() or 0)
time.time_ns = lambda: int(time.time() * 1e9)
from wrbft.cli import main
sys.exit(main())
"""


def wipe(home):
    for file in home.path.glob("store.sqlite*"):
        file.unlink()


def recover(home, capsys, *flags):
    assert main(["recover", str(home.path), "--json", *flags]) == 0
    return json.loads(capsys.readouterr().out)


async def is_voting(cluster, node):
    return not (await cluster.client(node).status())["recovering"]


@in_loop
async def test_scenario_06_no_timer_notices_the_wall_clock_jump(tmp_path):
    shift = tmp_path / "shift"
    shift.write_text("0")

    class Shifted(LocalCluster):
        def command(self, home):
            arguments = ["node", "--stop-with-stdin", str(home.path)]
            return [sys.executable, "-c", WITH_SHIFTED_WALL_CLOCK, str(shift), *arguments]

    async with Shifted.create(tmp_path / "cluster", 3, 1) as cluster:
        leader = (await cluster.leaders())[0]
        client = cluster.client(next(node for node in cluster.ids if node != leader))
        await client.submit(b"before")
        term = (await client.status())["term"]
        for seconds in (3600, -3600):
            shift.write_text(str(seconds))
            assert (await client.submit(b"at %d" % seconds)).outcome == "accepted"
            assert (await client.status())["term"] == term
        # Timers still fire, too, an hour before they were set.
        await cluster.kill(leader)
        assert (await insist(client, [b"after"]))[0].height == 4


@in_loop
async def test_scenario_11_a_disk_that_takes_no_more_stops_the_node_by_name(tmp_path):
    async with LocalCluster.create(tmp_path, 1, 1) as cluster:
        [node], acknowledged = cluster.ids, []
        home, client = cluster.homes[node], cluster.client(node)
        resource.prlimit(cluster.pid(node), resource.RLIMIT_FSIZE, (2**21, 2**21))
        with pytest.raises(Unavailable):
            while True:
                acknowledged.append(await client.submit(os.urandom(50_000)))
        await until(lambda: not cluster.running())
        assert cluster.exit_status(node) == 1 and acknowledged
        assert cluster.log(node).splitlines()[-1].startswith(f"wrbft node: {home.store_path}: ")
        assert "Traceback" not in cluster.log(node)

        await cluster.start()
        for settled in acknowledged:
            assert (await client.receipt(settled.id)).height == settled.height
        await client.submit(b"with room again")
    assert audit(home).transactions > len(acknowledged)


@in_loop
async def test_scenario_12_a_kill_in_mid_write_is_survived_and_older_damage_is_loud(
    tmp_path, capsys
):
    acknowledged = []

    async def load():
        while True:
            acknowledged.extend(await insist(client, [os.urandom(2000) for _ in range(100)]))

    async with LocalCluster.create(tmp_path, 1, 1) as cluster:
        [node] = cluster.ids
        home, client = cluster.homes[node], cluster.client(node)
        first = await client.submit(b"the first")
        writers = [asyncio.create_task(load()) for _ in range(3)]
        for _ in range(2):
            await cluster.start()
            goal = len(acknowledged) + 500
            await until(lambda goal=goal: len(acknowledged) > goal)
            await cluster.kill()
        for writer in writers:
            writer.cancel()
        assert audit(home).transactions > len(acknowledged)
        with home.open_store() as store:
            assert len(store.locate([each.id for each in acknowledged])) == len(acknowledged)
            block = codec.pack(store.block(first.height + 1))[-40:]

        file = home.store_path.read_bytes()
        assert block in file
        home.store_path.write_bytes(file.replace(block, bytes(len(block))))
        with pytest.raises(WrbftError, match="is damaged: the block at height 2"):
            await cluster.start()
            await until(lambda: not cluster.running())
            raise WrbftError(cluster.log(node))
        assert cluster.exit_status(node) == 1 and "wrbft recover" in cluster.log(node)
    report = recover(home, capsys, "--discard")
    assert (report["height"], report["recovering"]) == (0, True)
    assert "store.sqlite" in os.listdir(report["discarded"])


@in_loop
async def test_scenario_13_a_lost_store_is_refilled_before_it_votes(tmp_path, capsys):
    async with LocalCluster.create(tmp_path / "cluster", 3, 1) as cluster:
        a, b, c = cluster.ids
        await insist(cluster.client(a), [b"early"])
        await cluster.converged()
        await cluster.stop(b, c)
        backup = shutil.copytree(cluster.homes[c].path, tmp_path / "backup")
        wipe(cluster.homes[c])

        # With b away, only c's forgetful vote could make a majority.
        await cluster.start(c)
        async with Client(cluster.homes[a].url, timeout_s=2) as hasty:
            with pytest.raises(Unavailable):
                await hasty.submit(b"needs a majority")
        assert not await is_voting(cluster, c)
        assert f"wrbft recover --no-majority {cluster.homes[c].path}" in cluster.log(c)
        assert main(["recover", str(cluster.homes[c].path)]) == 2

        await cluster.start(b)
        await until(lambda: is_voting(cluster, c))
        await cluster.kill(b)
        await insist(cluster.client(c), [b"on the refilled node's vote"])

        # A backup is declared, and this time no majority comes.
        await cluster.stop(c)
        shutil.rmtree(cluster.homes[c].path)
        shutil.copytree(backup, cluster.homes[c].path)
        report = recover(cluster.homes[c], capsys)
        assert (report["height"], report["recovering"]) == (1, True)
        with cluster.homes[c].read_store() as store:
            assert store.load().ballot.recovering
        assert not recover(cluster.homes[c], capsys, "--no-majority")["recovering"]
        await cluster.start(c)
        await insist(cluster.client(c), [b"by the operator's word"])
        assert (await cluster.converged())["transactions"] == 4
    assert audit(cluster.homes[a]) == audit(cluster.homes[c])
