"""Real processes over TCP, killed under load, each with its own trace file."""

import asyncio
from contextlib import suppress
from itertools import count

from tests.model.checkers import needs
from wrbft.home import Placement, create_cluster
from wrbft.model.process import Settings
from wrbft.model.trace import check_traces, reading
from wrbft.net import LocalCluster, Unavailable


class Traced(LocalCluster):
    def command(self, home):
        return [*super().command(home), f"--trace={home.path / 'trace.jsonl'}"]


async def keep_submitting(client, final):
    for number in count():
        with suppress(Unavailable):
            await client.submit(b"%d" % number)
            final.set()
        await asyncio.sleep(0.05)


async def run(folder):
    async with Traced(folder, timeout_s=180) as cluster, asyncio.timeout(400):
        final = asyncio.Event()

        async def two_more_blocks():
            for _ in range(2):
                final.clear()
                await final.wait()

        leader = (await cluster.leaders())[0]
        load = asyncio.create_task(keep_submitting(cluster.client("n5"), final))
        for victims in ([leader], ["n3"], ["n0", "n1", "n2"]):
            await two_more_blocks()
            await cluster.kill(*victims)
            await two_more_blocks()
            await cluster.start()
        load.cancel()
        await cluster.leaders()
        await cluster.converged()


@needs("tlc")
def test_a_cluster_whose_nodes_are_killed_is_a_behaviour_of_both_layers(tmp_path):
    members = [Placement(f"n{node}", group) for node, group in enumerate([0, 0, 0, 1, 2, 3])]
    homes = create_cluster(tmp_path / "net", members, application="log")
    asyncio.run(run(tmp_path / "net"))
    paths = [home.path / "trace.jsonl" for home in homes]

    (recorded,) = reading.read(paths)
    taken = [step.action for step in recorded.steps]
    assert taken.count("Restart") > len(members)
    assert taken.count("BecomeLeader") >= 6
    assert taken.count("Finalize") >= 10 * len(members)
    results = check_traces(paths, Settings())
    assert [(result.outcome, result.story) for result in results] == [("holds", [])] * 2
