"""Scenario 48, and the syncs of a save, as the kernel sees them."""

import re
import shutil
import subprocess
import sys

import pytest

from tests.net.rig import make_homes
from tests.storage.made import crash_copy
from wrbft.core import Ballot, Writes
from wrbft.storage import SqliteStorage

NODE = """
import os, sys
from wrbft.core import Ballot, Writes
from wrbft.home import Home
store = Home(sys.argv[1]).open_store()
os.write(1, b"term %d" % store.load().ballot.term)
store.save(Writes(Ballot(9)))
os.write(1, b"saved")
os._exit(0)
"""


def calls_of_a_node(home, trace):
    """Each as its name and the end of its file's name, or what was printed."""
    if not shutil.which("strace") or subprocess.run(["strace", "-o", trace, "true"]).returncode:
        pytest.skip("strace is absent, or may not trace here")
    options = ["-y", "-o", trace, "-e", "trace=fsync,fdatasync,pwrite64,write"]
    subprocess.run(["strace", *options, sys.executable, "-c", NODE, home.path], check=True)
    calls = re.findall(
        r'^(\w+)\(\d+<(.*?)>(?:\(deleted\))?(?:, "(.*?)")?', trace.read_text(), re.MULTILINE
    )
    return [
        said
        if name == "write" and ".sqlite" not in file
        else f"{'sync' if 'sync' in name else 'write'} {file.split('/')[-1]}"
        for name, file, said in calls
    ]


def test_scenario_48_a_node_acts_on_nothing_before_it_is_on_the_disk(tmp_path):
    [home] = make_homes(tmp_path)
    with SqliteStorage(home.store_path, synced=False) as store:
        store.save(Writes(Ballot(7)))
        left = crash_copy(store, tmp_path / "left")
    shutil.copytree(left.parent, home.path, dirs_exist_ok=True)
    calls = calls_of_a_node(home, tmp_path / "trace")
    loaded, saved = calls.index("term 7"), calls.index("saved")
    assert {"sync store.sqlite", f"sync {home.path.name}"} <= set(calls[:loaded])
    # After a failed sync the kernel takes the pages for clean, so they must be written again.
    of_log = [call for call in calls[:loaded] if call.endswith("-wal")]
    assert of_log[:2] == ["write store.sqlite-wal", "sync store.sqlite-wal"]
    first = next(line for line in (tmp_path / "trace").read_text().splitlines() if "-wal>" in line)
    assert first.endswith(f", 0) = {left.with_name('store.sqlite-wal').stat().st_size}")
    of_log = [call for call in calls[loaded:saved] if call.endswith("-wal")]
    assert of_log[-2:] == ["write store.sqlite-wal", "sync store.sqlite-wal"]
