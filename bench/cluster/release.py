"""Today's nodes in turns with those of release 0.1, which is built from the git history."""

import asyncio
import subprocess
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from statistics import median
from typing import Final

from bench.cluster import rig, speed
from bench.cluster.findings import Findings, spread
from wrbft.home import Home
from wrbft.net import LocalCluster

_COMMIT: Final = "ec453b3e56446c03f73d6694c2dd8dc6f3d5cf39"
_ROOT: Final = Path(__file__).parents[2]
_INSTALLED: Final = _ROOT / "build" / "release-0.1"
_WITH_IT: Final = "env", f"PYTHONPATH={_INSTALLED}"
_CREATE: Final = """if True:
    import sys
    from wrbft.net import LocalCluster
    LocalCluster.create(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
"""


class _Released(LocalCluster):
    def command(self, home: Home) -> list[str]:
        return [*_WITH_IT, *super().command(home)]


def _install() -> bool:
    """Return whether the release is there. A copy without the history cannot build it."""
    if not (_INSTALLED / "wrbft").exists():
        if subprocess.run(["git", "cat-file", "-e", _COMMIT], cwd=_ROOT).returncode:
            return False
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        source = f"git+{_ROOT.as_uri()}@{_COMMIT}"
        subprocess.run([*pip, "--target", str(_INSTALLED), source], check=True)
    return True


@asynccontextmanager
async def _running() -> AsyncIterator[LocalCluster]:
    """It makes its own homes, so that it runs with its own defaults."""
    with rig.scratch_folder() as folder:
        shape = str(rig.NODES), str(rig.GROUPS)
        subprocess.run([*_WITH_IT, sys.executable, "-P", "-c", _CREATE, folder, *shape], check=True)
        async with _Released(folder) as cluster:
            await rig.warm_up(cluster)
            yield cluster


async def release(found: Findings, quick: bool) -> None:
    if not await asyncio.to_thread(_install):
        found.add("against release 0.1", "skipped: its commit is not in this copy")
        return
    rates: list[list[float]] = [[], []]
    writes_ms: list[list[float]] = [[], []]
    for _ in range(1 if quick else 5):
        for side, running in enumerate((rig.running(), _running())):
            async with running as cluster:
                writes_ms[side].append(median(await speed.idle_writes_ms(cluster, 1)))
                rates[side].append((await speed.saturate(cluster, 1.5 if quick else 5))[0])
    found.data["release"] = {"rates": rates, "writes_ms": writes_ms}
    for what, (ours, theirs) in ("transactions a second", rates), ("an idle write, ms", writes_ms):
        ratios = spread([a / b for a, b in zip(ours, theirs, strict=True)], ".2f")
        found.add(what, f"{spread(ours)}: {ratios} times release 0.1's {spread(theirs)}")
