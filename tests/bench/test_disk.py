import subprocess
import sys
from pathlib import Path

import pytest

from bench.disk.growth import fill
from tests.net.rig import make_homes
from wrbft.home import audit


def test_the_long_ledger_is_a_valid_one(tmp_path):
    [home] = make_homes(tmp_path)
    for length in 100, 5000:
        fill(home, length)
    assert audit(home).transactions == 5000


@pytest.mark.slow
def test_the_quick_benchmark_judges_every_target(tmp_path):
    command = [sys.executable, "-m", "bench.disk", "--quick", "--out", str(tmp_path)]
    table = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)
    assert table == (tmp_path / "disk.md").read_text()
    assert table.count("| met |") + table.count("| missed |") == 6
    assert "1 snapshot(s)" in table
