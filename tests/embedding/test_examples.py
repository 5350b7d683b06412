"""The examples, run as their readers run them."""

import asyncio
import contextlib
import itertools
import random
import re
import subprocess
import sys
import time
from hashlib import sha256

import psutil
import pytest

from tests.docs.pages import ROOT
from wrbft.core import Ledger
from wrbft.firmware import DatagramTransport, JournalStorage
from wrbft.home import Placement, create_cluster, placements
from wrbft.net import Node


def test_parking_gives_the_bay_to_one_car():
    output = subprocess.check_output([sys.executable, "examples/parking.py"], cwd=ROOT, text=True)
    assert output in (
        "red: accepted, blue: rejected\nbay 7 holds b'red'\n",
        "red: rejected, blue: accepted\nbay 7 holds b'blue'\n",
    )


def test_the_firmware_example_is_short():
    files = ROOT.glob("examples/firmware*.py"), ROOT.glob("examples/firmware/*.py")
    assert 0 < sum(len(f.read_text().splitlines()) for f in itertools.chain(*files)) < 60


class Unit:
    """One firmware process."""

    def __init__(self, home, *options):
        self._log = home.path / "output"
        command = [sys.executable, "-m", "examples.firmware", home.path, "--loss", "0.1", *options]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=log)

    def submit(self, transaction):
        self.process.stdin.write(transaction + b"\n")
        self.process.stdin.flush()
        return int(self.wait_for(rf"accepted (\d+) {sha256(transaction).hexdigest()}"))

    def head_at(self, height):
        return self.wait_for(rf"height {height} (\w{{64}})")

    def wait_for(self, pattern):
        end_s = time.monotonic() + 90
        while not (found := re.search(pattern, self._log.read_text())):
            assert self.process.poll() is None and time.monotonic() < end_s, pattern
            time.sleep(0.02)
        return found[1]

    def kill(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture
def start():
    units = []
    yield lambda *arguments: units.append(Unit(*arguments)) or units[-1]
    for unit in units:
        if unit.process.returncode is None:
            unit.kill()


def test_firmware_agrees_over_lossy_datagrams_through_a_kill_and_a_wipe(tmp_path, start):
    groups = 0, 0, 0, 1, 2, 3
    homes = create_cluster(tmp_path, [Placement(f"rsu-{i}", g) for i, g in enumerate(groups)])
    units = [start(home, "--first-start") for home in homes]
    large = random.Random(0).randbytes(30_000).hex().encode()
    height = units[0].submit(large)
    assert len({unit.head_at(height) for unit in units}) == 1
    assert {psutil.Process(unit.process.pid).num_threads() for unit in units} == {1}

    units[5].kill()
    units[1].kill()
    (homes[1].path / "journal").unlink()
    units[3].submit(b"while two are down")
    units[5], units[1] = start(homes[5]), start(homes[1])
    assert int(units[5].wait_for(r"height (\d+)")) >= height
    assert units[5].submit(large) == height
    last = units[1].submit(b"from the wiped one")
    assert len({unit.head_at(last) for unit in units}) == 1

    for unit, home in zip(units, homes, strict=True):
        unit.kill()
        with contextlib.closing(JournalStorage(home.path / "journal")) as storage:
            ledger = Ledger(home.genesis, storage)
            assert ledger.head.transactions == 3
            assert ledger.receipt(sha256(large).digest()).verify(home.genesis)


def test_firmware_with_an_empty_store_does_not_vote_unless_it_is_new(tmp_path, start):
    [home] = create_cluster(tmp_path, placements(1, 1))
    unit = start(home)
    unit.head_at(0)
    unit.kill()
    with contextlib.closing(JournalStorage(home.path / "journal")) as storage:
        assert storage.load().ballot.recovering


def test_an_asyncio_node_with_its_own_parts_joins_the_firmware(tmp_path, start):
    ours, theirs = create_cluster(tmp_path, placements(2, 2))
    unit = start(theirs, "--first-start")

    async def submit(storage):
        transport = DatagramTransport(ours.genesis, ours.keys)
        async with Node.open(ours, storage=storage, transport=transport, http=False) as node:
            settled = await asyncio.wait_for(node.submit(b"across two hosts"), 90)
            head = await asyncio.to_thread(unit.head_at, settled.height)
            assert node.ledger.block(settled.height).block.hash.hex() == head

    with contextlib.closing(JournalStorage(ours.path / "journal")) as storage:
        asyncio.run(submit(storage))
