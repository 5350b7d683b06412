import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_quick_benchmark_counts_every_copy_and_draws(tmp_path):
    command = [sys.executable, "-m", "bench.links", "bandwidth", "--quick", "--out", str(tmp_path)]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
    points = json.loads((tmp_path / "links-bandwidth.json").read_text())["points"]
    assert [point["bytes"] >= 1 and point["per_s"] > 0 for point in points] == [True, True]
    assert (tmp_path / "links-bandwidth.png").exists()
