"""Whole clusters of real processes."""

import asyncio
import itertools
import json
import signal
import subprocess
import sys

import psutil
import pytest

from tests.net.rig import approved, in_loop, make_homes, until
from wrbft.errors import InputError
from wrbft.home import audit
from wrbft.net import Client, LocalCluster, Unavailable


def members(cluster, group):
    return [cluster.genesis.members[index].id for index in cluster.genesis.groups[group]]


async def insist(client, transactions):
    """Submit until it is final, as a client may."""
    while True:
        try:
            return await client.bulk(transactions)
        except Unavailable:
            await asyncio.sleep(0.05)


async def chain_ids(client):
    height = (await client.status())["height"]
    blocks = [await client.block(each) for each in range(1, height + 1)]
    return [bytes.fromhex(id_) for block in blocks for id_ in block["transactions"]]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@in_loop
async def test_twelve_nodes_outlive_a_group_wait_for_two_and_survive_kill_9(tmp_path):
    acknowledged = {}

    async def submit(node, transactions):
        for settled in await insist(cluster.client(node), transactions):
            acknowledged[settled.id] = settled.height

    async def load(node):
        for turn in itertools.count():
            await submit(node, [f"{node} {turn} {n}".encode() for n in range(20)])

    async with LocalCluster.create(tmp_path, 12, 4) as cluster:
        first = cluster.ids[0]
        await asyncio.gather(
            *(submit(node, [b"everywhere", node.encode()]) for node in cluster.ids)
        )

        await cluster.stop(*members(cluster, 3))
        assert {cluster.exit_status(node) for node in members(cluster, 3)} == {0}
        await submit(first, [b"with three groups"])

        await cluster.kill(*members(cluster, 2))
        async with Client(cluster.homes[first].url, timeout_s=2) as hasty:
            with pytest.raises(Unavailable):
                await hasty.submit(b"with two groups")
            assert (await until(hasty.status))["pending"] == 1
        await cluster.start()
        assert (await cluster.converged())["transactions"] == len(acknowledged) + 1

        loads = [asyncio.create_task(load(node)) for node in cluster.ids[::2]]
        await until(lambda: len(acknowledged) > 500)
        await cluster.kill()
        for task in loads:
            task.cancel()
        assert max(audit(home).height for home in cluster.homes.values()) >= max(
            acknowledged.values()
        )

        await cluster.start()
        await submit(first, [b"afterwards"])
        await cluster.converged()
        ids = await chain_ids(cluster.client(cluster.ids[-1]))
        assert len(ids) == len(set(ids)) and acknowledged.keys() <= set(ids)
        for transaction_id, height in list(acknowledged.items())[::50]:
            assert (await cluster.client(first).receipt(transaction_id)).height == height
    # A batch that was logged before the kill may still have become final while they stopped.
    audits = [audit(home) for home in cluster.homes.values()]
    assert len({(each.height, each.head) for each in audits}) == len({a.height for a in audits})
    assert min(each.transactions for each in audits) >= len(acknowledged)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
@in_loop
async def test_up_leaves_no_process_behind(tmp_path, number):
    homes = make_homes(tmp_path, 2)
    command = [sys.executable, "-m", "wrbft", "up", str(homes[0].path.parent), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as up:
        try:
            lines = itertools.takewhile(lambda line: line != "}\n", up.stdout)
            nodes = json.loads("".join(lines) + "}")["nodes"]
            children = [psutil.Process(node["pid"]) for node in nodes]
            async with Client(nodes[0]["http"]) as client:
                assert (await client.status())["node"] == "rsu-01"
            with pytest.raises(InputError, match="in use by a running node"):
                await LocalCluster(homes[0].path.parent).start()
        finally:
            up.send_signal(number)
        assert up.communicate() == ("", "")
        assert up.returncode == (-number if number == signal.SIGKILL else 0)
    await until(lambda: all(map(is_gone, children)))
    assert all("has stopped" in (home.path / "node.log").read_text() for home in homes)


@in_loop
async def test_a_node_that_cannot_start_is_reported_and_the_rest_are_stopped(tmp_path):
    cluster = LocalCluster.create(tmp_path, 2, 1)
    async with await asyncio.start_server(
        lambda _, w: w.close(), *cluster.homes["rsu-02"].http_address
    ):
        with pytest.raises(InputError, match=r"'rsu-02' did not start: .*already in use"):
            async with cluster:
                pass
    assert cluster.running() == []


def test_a_node_loads_none_of_the_heavy_libraries():
    code = "import sys, wrbft.cli.operating.node, wrbft.net.api.server, wrbft.sharing\n"
    code += "print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "matplotlib", "cryptography"} & set(loaded)


DRIFTING = """
import os
from wrbft.core import Application
class App(Application):
    name = "drifting"
    def apply(self, transaction, state):
        if transaction == b"drift":
            state.put(b"process", b"%d" % os.getpid())
"""


@in_loop
async def test_a_newcomer_replaces_the_founder_and_status_says_why_another_stopped(
    tmp_path, monkeypatch, wrbft
):
    (tmp_path / "drifting.py").write_text(DRIFTING)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    async def status(target, *flags):
        return await asyncio.to_thread(wrbft, "status", target, *flags)

    async with LocalCluster.create(tmp_path / "net", 1, 1, application="drifting:App") as cluster:
        newcomer = cluster.add("new")
        cluster.add("cloud", follow=newcomer.http)
        await cluster.start()
        signers = cluster.homes["rsu-01"], cluster.homes["new"]
        handover = approved(cluster.genesis, signers, add=[newcomer], remove=[0])
        assert (await cluster.client("cloud").submit_change(handover))["epoch"] == 1
        assert (await cluster.leaders(), (await cluster.roster()).epoch) == ({0: "new"}, 1)
        await cluster.client("cloud").submit(b"after")
        assert (await cluster.converged())["transactions"] == 1

        code, text, _ = await status(cluster.folder)
        rows = [line.split()[:3] for line in text.splitlines()[2:5]]
        assert rows == [
            ["new", "0", "leader"],
            ["rsu-01", "-", "removed"],
            ["cloud", "-", "observer"],
        ]
        assert code == 0 and text.startswith("epoch 1\n") and "days left" in text
        # The genesis names only the node that has left, whose proof leads to the rest.
        _, document, _ = await status(cluster.folder / "genesis.json", "--json")
        assert (document["epoch"], list(document["nodes"])) == (1, ["new"])
        code, text, _ = await status(cluster.homes["rsu-01"].path)
        assert code == 1 and "was removed from the roster" in text

        await cluster.client("new").submit(b"drift")
        assert await until(lambda: cluster.exit_status("cloud")) == 1
        code, _, complaint = await status(cluster.homes["cloud"].path)
        assert code == 1 and "it stopped: diverged at height 3" in complaint
