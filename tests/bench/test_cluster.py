import json
import subprocess
import sys
from pathlib import Path

import pytest

from bench.cluster.backlog import write_backlog
from tests.net.rig import in_loop, make_homes, running, until
from wrbft.home import audit


@in_loop
async def test_the_backlog_is_a_valid_ledger_that_a_late_node_catches_up_with(tmp_path):
    homes = make_homes(tmp_path, 5, 4)
    late = homes.pop(0)
    write_backlog(homes, blocks=140, transactions=2)
    assert audit(homes[0]).transactions == 280
    async with running([late, *homes], http=False) as nodes:
        assert (await nodes[-1].submit(b"live")).height == 141
        await until(lambda: nodes[0].ledger.head == nodes[-1].ledger.head)


@pytest.mark.slow
def test_the_quick_benchmark_judges_every_target_and_draws(tmp_path):
    command = [sys.executable, "-m", "bench.cluster", "--quick", "--out", str(tmp_path)]
    table = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)
    findings = json.loads((tmp_path / "cluster.json").read_text())["findings"]
    assert sum(finding["met"] is not None for finding in findings) >= 9
    assert all(finding["measured"] in table for finding in findings)
    assert len(list(tmp_path.glob("cluster-*.png"))) == 3
