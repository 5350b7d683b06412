"""Nodes on aarch64 and on this machine keep one chain. `make test-arm` runs it."""

import asyncio
import os
import subprocess

import pytest

from tests.docs.pages import ROOT
from wrbft.core import Settings
from wrbft.home import Placement, audit, create_cluster
from wrbft.net import LocalCluster

ARM_PYTHON = os.environ.get("WRBFT_ARM_PYTHON", "")

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not ARM_PYTHON, reason="`make test-arm` builds the aarch64 install"),
]


class MixedCluster(LocalCluster):
    def command(self, home):
        python, *arguments = super().command(home)
        return [ARM_PYTHON if home.member.id.startswith("arm") else python, *arguments]


def test_arm_and_native_nodes_agree_on_blocks_and_state(tmp_path, monkeypatch):
    ask = [ARM_PYTHON, "-c", "import platform; print(platform.machine())"]
    assert subprocess.check_output(ask, text=True) == "aarch64\n"
    monkeypatch.chdir(ROOT)
    # Group 0 needs both its members, and a certificate three groups: each takes both kinds.
    groups = {"arm-a": 0, "native-a": 0, "arm-b": 1, "native-b": 2, "native-c": 3}
    homes = create_cluster(
        tmp_path,
        [Placement(name, group) for name, group in groups.items()],
        application="examples.parking:Parking",
        settings=Settings(election_ms=3000, view_ms=6000),
    )

    async def park():
        async with MixedCluster(tmp_path, timeout_s=300) as cluster:
            for bay, name in enumerate(groups):
                client = cluster.client(name)
                first = await client.submit(b"red %d" % bay)
                second = await client.submit(b"blue %d" % bay)
                assert (first.outcome, second.outcome) == ("accepted", "rejected")
                assert (await client.receipt(first.id)).verify(cluster.genesis)
            await cluster.converged()

    asyncio.run(park())
    assert {audit(home).transactions for home in homes} == {2 * len(groups)}
    subprocess.run([ARM_PYTHON, "-m", "wrbft", "verify", homes[1].path], check=True)
