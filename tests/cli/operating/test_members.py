"""`wrbft members`, on real nodes, for operators who each hold only their own keys."""

import asyncio
import json
import os
import shutil
from contextlib import suppress
from dataclasses import replace

import pytest

from wrbft.cli import main
from wrbft.cli.operating import members
from wrbft.cli.operating.roster.change_file import read_change
from wrbft.core import Change, Epochs
from wrbft.home import Home, Placement, create_cluster
from wrbft.home.cluster import free_ports
from wrbft.net import ClientError, LocalCluster


@pytest.fixture
def wrbft(capsys):
    def run(*words, status=0):
        assert main([*map(str, words), "--json"]) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


def newcomer(wrbft, folder, name, *options):
    link, http = (f"127.0.0.1:{port}" for port in free_ports(2))
    wrbft("keygen", folder / name, "--id", name, "--address", link, "--http", http, *options)
    shutil.copy(folder / "genesis.json", folder / name)
    return folder / name


class Town:
    """Four groups of two, from west to east. No node runs: the roster is read from the genesis."""

    def __init__(self, folder, wrbft):
        places = [Placement(f"n{n}", n // 2, lat=48.0, lon=11 + n / 100) for n in range(8)]
        self.homes = [home.path for home in create_cluster(folder, places)]
        self.folder, self.wrbft, self.file = folder, wrbft, folder / "change.json"

    def propose(self, *options, status=0):
        return self.wrbft("members", "propose", "URL", "--out", self.file, *options, status=status)

    def approve(self, *homes, status=0):
        return self.wrbft("members", "approve", self.file, *homes, status=status)


@pytest.fixture
def town(tmp_path, wrbft, monkeypatch):
    async def fetch(url):
        genesis = Home(town.homes[0]).genesis
        return genesis, Epochs(genesis)

    town = Town(tmp_path / "net", wrbft)
    monkeypatch.setattr(members, "_fetch", fetch)
    return town


def groups(document):
    return {each["id"]: each["group"] for each in document["members"]}


@pytest.mark.parametrize(
    ("options", "removed", "group"),
    [((), [], 2), ((), ["--remove", "n0"], 0), (("--group", 3), ["--remove", "n0"], 3)],
    ids=["nearest", "with room", "named"],
)
def test_a_newcomer_joins_the_group_it_names_or_the_nearest_with_room(
    town, options, removed, group
):
    home = newcomer(town.wrbft, town.folder, "new", "--lat", 48, "--lon", 11.044, *options)
    proposed = town.propose("--add", home / "public.json", *removed)
    assert (proposed["epoch"], groups(proposed)["new"]) == (1, group)


def test_regrouping_says_what_moves_and_what_the_layout_then_survives(town):
    proposed = town.propose("--groups", 2, "--keep-blocks", 500)
    assert [groups(proposed)[f"n{n}"] for n in range(8)] == [0] * 4 + [1] * 4
    text = "\n".join(proposed["description"])
    for words in (
        "n7 moves from group 3 to group 1",
        "nodes keep the latest 500 blocks, not all blocks",
        "Today the chain has 8 nodes in 4 groups, and survives 1 crash anywhere",
        "8 nodes in 2 groups, and survives 1 crash anywhere, the loss of no whole groups",
        "warning: it will survive fewer lying nodes than today",
    ):
        assert words in text


def test_it_is_approved_once_enough_have_signed_and_not_submitted_before(town):
    home = newcomer(town.wrbft, town.folder, "new")
    town.propose("--add", home, "--remove", "n7")
    assert not town.approve(*town.homes[:5])["approved"]
    assert town.approve(town.homes[5])["lacks"] == ["newcomer 'new'"]
    assert "newcomer 'new'" in town.wrbft("members", "submit", town.file, "URL", status=1)
    assert town.approve(home)["approved"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--remove", "nobody"), "'nobody' is not in the roster"),
        (("--remove", "n6", "--remove", "n7"), "leaves group 3 empty"),
        (("--groups", 9), "cannot make 9 groups of 8 nodes"),
        (("--application-version", 0), "version is 1 already"),
    ],
)
def test_scenario_61_a_bad_proposal_writes_nothing(town, options, cause):
    assert cause in town.propose(*options, status=2)
    assert not town.file.exists()


def test_a_home_signs_only_for_its_own_chain_and_roster(town, tmp_path):
    town.propose()
    before = town.file.read_bytes()
    [other] = create_cluster(tmp_path / "other", [Placement("n0", 0)])
    stranger = newcomer(town.wrbft, town.folder, "stranger")
    assert "another chain" in town.approve(town.homes[0], other.path, status=2)
    assert "neither today's roster nor the next" in town.approve(stranger, status=2)
    assert town.file.read_bytes() == before


def test_a_file_that_was_altered_on_its_way_is_refused(town):
    home = newcomer(town.wrbft, town.folder, "new")
    town.propose("--add", home)
    town.approve(town.homes[0])
    file = read_change(town.file)
    [added] = file.change.added
    file.change = Change.of(file.roster, add=[replace(added, address="192.0.2.1:1")])
    file.replace(town.file)
    assert "altered after that node signed" in town.approve(town.homes[1], status=2)
    file.change = Change.of(file.roster, add=[replace(added, tls_certificate=b"rubbish")])
    file.shares.clear()
    file.replace(town.file)
    assert "'tls_certificate' is not a valid" in town.approve(town.homes[1], status=2)


@pytest.mark.parametrize("size", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_every_node_is_replaced_under_load_a_group_at_a_time(tmp_path, wrbft, size):
    cluster = LocalCluster.create(tmp_path / "net", 4 * size, 4)
    members_now, acknowledged = list(cluster.ids), []

    async def load():
        while True:
            for node in members_now[::size]:
                with suppress(ClientError):
                    acknowledged.append(await cluster.client(node).submit(os.urandom(20)))

    async def command(*words):
        return await asyncio.to_thread(wrbft, "members", *words)

    async def replace_group(group):
        old, url = members_now[:size], cluster.homes[members_now[-1]].url
        new, file = [f"new-{group}-{n}" for n in range(size)], tmp_path / f"{group}.json"
        for name in new:
            home = newcomer(wrbft, cluster.folder, name)
            config = home / "node.toml"
            config.write_text(f'follow = ["{url}"]\n' + config.read_text())
            cluster.homes[name] = Home(home)
            cluster.ids.append(name)
        await cluster.start(*new)
        options = [word for name in new for word in ("--add", cluster.homes[name].path)]
        await command("propose", url, "--out", file, *options, *(f"--remove={n}" for n in old))
        for name in members_now + new:
            await command("approve", file, cluster.homes[name].path)
        assert (await command("submit", file, url))["epoch"] == group + 1
        members_now[:] = members_now[size:] + new
        while (await cluster.client(new[0]).status())["role"] == "observer":
            await asyncio.sleep(0.05)
        acknowledged.append(await cluster.client(new[0]).submit(b"in epoch %d" % group))
        await cluster.stop(*old)

    async def story():
        async with cluster, asyncio.timeout(240):
            acknowledged.append(await cluster.client(members_now[0]).submit(b"first"))
            loading = asyncio.create_task(load())
            for group in range(4):
                await replace_group(group)
            loading.cancel()
            await cluster.converged()
            client = cluster.client(members_now[0])
            assert list(groups(await command("list", client.url))) == members_now
            for settled in acknowledged:
                receipt = await client.receipt(settled.id)
                assert receipt.height == settled.height and receipt.verify(cluster.genesis)

    asyncio.run(story())
    assert wrbft("verify", cluster.homes[members_now[-1]].path)["transactions"] >= len(acknowledged)
