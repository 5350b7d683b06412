"""A chain that release 0.1 wrote, killed under load with votes open, goes on under today's code."""

import asyncio
import itertools
import shutil
import signal
from contextlib import suppress

from tests.embedding.test_released_code import python, unpack
from tests.net.rig import approved, until
from wrbft.core.seat import rules
from wrbft.core.seat.journal import ENTRY_FORMAT, SNAPSHOT_FORMAT
from wrbft.crypto import _native  # noqa: TID251
from wrbft.home import cluster_homes
from wrbft.net import ClientError, LocalCluster

APPLICATION = """
from wrbft.core import Application

class Tally(Application):
    name = "tally"

    def apply(self, transaction, state):
        state.put(transaction[:1], (state.get(transaction[:1]) or b"")[-50:] + transaction[:9])
"""
CREATE = """if True:
    from wrbft.home import create_cluster, placements
    create_cluster("net", placements(4, 2), application="upgraded_tally:Tally")
"""


class Released(LocalCluster):
    def command(self, home):
        release = self.folder.parent
        return ["env", f"PYTHONPATH={release}:{home.path}", *super().command(home)]


def open_vote(home):
    """The height of a vote that the node has logged, for a block that it does not hold."""
    with home.read_store(blocks_only=True) as store:
        saved = store.load()
    state = (
        SNAPSHOT_FORMAT.decode(saved.snapshot.data) if saved.snapshot.data else rules.SeatState()
    )
    for entry in saved.entries:
        state = rules.apply(state, ENTRY_FORMAT.decode(entry.data)) if entry.data else state
    height = saved.head.height if saved.head else 0
    return height, state.height if state.vote and state.height > height else 0


async def load(client, name, answers):
    with suppress(ClientError):
        for turn in itertools.count():
            transactions = [b"%d %s %d" % (n, name, turn) + bytes(200) for n in range(10)]
            answers += zip(transactions, await client.bulk(transactions), strict=True)


async def kill_with_votes_open(folder):
    answers = []
    async with Released(folder) as cluster:
        loads = [
            asyncio.create_task(load(cluster.client(node), node.encode(), answers))
            for node in cluster.ids
        ]
        await until(lambda: len(answers) >= 200)

        async def is_caught():
            for node in cluster.ids:
                cluster.send_signal(node, signal.SIGSTOP)
            await asyncio.sleep(0.05)
            heights, votes = zip(*map(open_vote, cluster.homes.values()), strict=True)
            if max(votes) > max(heights):
                return max(votes)
            for node in cluster.ids:
                cluster.send_signal(node, signal.SIGCONT)
            await asyncio.sleep(0.03)

        voted = await until(is_caught)
        await cluster.kill()
        for task in loads:
            task.cancel()
        return answers, voted


async def go_on(folder, answers, voted):
    async with LocalCluster(folder) as cluster:
        genesis, client = cluster.genesis, cluster.client(cluster.ids[0])
        assert await client.bulk([each for each, _ in answers]) == [said for _, said in answers]
        for number in range(3):
            latest = await client.submit(b"after the upgrade %d" % number)
        blocks = [await client.block(height) for height in (voted - 1, latest.height)]
        assert blocks[0]["state"] is None and blocks[1]["state"] and blocks[1]["time_ms"]
        homes = list(cluster.homes.values())
        await client.submit_change(approved(genesis, homes, move={1: 1, 2: 0}, keep_blocks=1000))
        last = await client.submit(b"in the next epoch")
        for settled in answers[0][1], latest, last:
            assert (await client.receipt(settled.id)).verify(genesis)
        return await cluster.converged()


def test_it_gains_annexes_and_changes_its_roster(tmp_path, wrbft, monkeypatch):
    unpack(tmp_path, "wrbft")
    shutil.copy(_native.__file__, tmp_path / "wrbft" / "crypto")
    (tmp_path / "app").mkdir()
    for folder in tmp_path, tmp_path / "app":
        (folder / "upgraded_tally.py").write_text(APPLICATION)
    python("-c", CREATE, cwd=tmp_path, wrbft_from=tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "app")
    answers, voted = asyncio.run(kill_with_votes_open(tmp_path / "net"))

    homes = cluster_homes(tmp_path / "net")
    digests = {}
    for home in homes:
        status, found, _ = wrbft("verify", home.path, "--json")
        assert status == 0 and digests.setdefault(found["height"], found["state"]) == found["state"]
        assert home.store_path.read_bytes()[60:64] == (1).to_bytes(4)

    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "app"), prepend=":")
    final = asyncio.run(go_on(tmp_path / "net", answers, voted))
    for home in homes[0], homes[-1]:
        status, found, _ = wrbft("verify", home.path, "--json")
        assert (status, found["epoch"], found["head"]) == (0, 1, final["head"])
