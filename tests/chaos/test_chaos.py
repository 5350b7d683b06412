"""Real processes under faults and client load. `make chaos` runs the long form."""

import asyncio

import pytest

from tests.chaos import faults
from tests.chaos.run import Run
from tests.cli.operating.hosts import ClusterOnHosts, separate_hosts
from wrbft.core import Genesis
from wrbft.home import Config, Home, Keys, Placement, create_cluster
from wrbft.net import LocalCluster

SHORT = (3, 1, 1, 1)
"""The fewest nodes with a group that outlives a member, and a chain that outlives a group."""


def members(sizes):
    return [
        Placement(f"{'abcdefg'[group]}{place}", group)
        for group, size in enumerate(sizes)
        for place in range(size)
    ]


def homes_on_hosts(folder, places, hosts):
    keys = [Keys.generate() for _ in places]
    genesis = Genesis(
        members=tuple(
            key.member(id=p.id, group=p.group, address=f"{hosts.addresses[p.id]}:7700")
            for p, key in zip(places, keys, strict=True)
        )
    )
    for place, key in zip(places, keys, strict=True):
        config = Config(place.id, http=f"{hosts.addresses[place.id]}:7780")
        Home.create(folder / place.id, key, config, genesis)


def survive(cluster, choose_faults, seed=0, hosts=None):
    chaos = Run(cluster, seed, hosts)

    async def scenario():
        async with cluster:
            async with chaos.load():
                for fault in choose_faults(chaos.random):
                    await fault(chaos)
                    await chaos.progress()
            return await chaos.verdict()

    try:
        assert asyncio.run(scenario()) == []
    finally:
        chaos.history.save(cluster.folder / "history.json")
        print(f"the history and each node's log are in {cluster.folder}")


def test_kills_pauses_and_lost_stores(tmp_path):
    create_cluster(tmp_path, members(SHORT))
    survive(LocalCluster(tmp_path), lambda _: [*faults.PROCESS, *faults.STORE])


def test_partitions(tmp_path):
    places = members(SHORT)
    with separate_hosts([place.id for place in places]) as hosts:
        homes_on_hosts(tmp_path, places, hosts)
        plan = [faults.isolate_leader, faults.split_in_half]
        survive(ClusterOnHosts(tmp_path, hosts), lambda _: plan, hosts=hosts)


def test_a_full_disk(tmp_path):
    homes = create_cluster(tmp_path, members((3,)))
    with faults.small_disk(homes[0]):
        survive(LocalCluster(tmp_path), lambda _: [faults.fill_disk])


def test_a_rollback_that_nobody_declares_fails_the_check(tmp_path):
    """The whole harness can fail: a lone node is put back to an earlier copy of its files."""
    [home] = create_cluster(tmp_path, members((1,)))

    async def roll_back(chaos):
        await chaos.cluster.stop()
        earlier = {path: path.read_bytes() for path in faults.store_files(home)}
        await chaos.cluster.start()
        await chaos.progress()
        await chaos.cluster.stop()
        for path, data in earlier.items():
            path.write_bytes(data)
        await chaos.cluster.start()

    with pytest.raises(AssertionError, match="durability: "):
        survive(LocalCluster(tmp_path), lambda _: [roll_back])


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "sizes"), [(1, (3, 3, 3, 3)), (2, (5, 3, 1, 1, 1))], ids=str)
def test_every_fault_in_a_random_order(tmp_path, seed, sizes):
    places = members(sizes)
    every = [*faults.PROCESS, *faults.NETWORK, *faults.STORE, faults.fill_disk]
    with separate_hosts([place.id for place in places]) as hosts:
        homes_on_hosts(tmp_path, places, hosts)
        with faults.small_disk(Home(tmp_path / places[0].id)):
            cluster = ClusterOnHosts(tmp_path, hosts)
            survive(cluster, lambda random: random.sample(every, len(every)), seed, hosts)


@pytest.mark.slow
def test_kills_that_overlap(tmp_path):
    create_cluster(tmp_path, members((3, 3, 3, 3)))
    survive(LocalCluster(tmp_path), lambda _: [faults.kill_at_random], seed=3)
