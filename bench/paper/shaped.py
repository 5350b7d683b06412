"""What `wrbft plan` predicts, beside real clusters whose links are slow enough to bind."""

import asyncio
import math
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Final, NamedTuple

from bench.cluster.findings import markdown
from bench.cluster.load import TRANSACTION_BYTES, closed_loop
from bench.cluster.rig import clients
from bench.links.rig import running
from bench.links.shaped import Setting, chain_rate
from bench.paper.tables import Row, write_table
from bench.usage import Cores
from wrbft.cli.output import note
from wrbft.files import Site
from wrbft.net import Client, LocalCluster
from wrbft.planning.costs import Costs
from wrbft.planning.disk import plan_disk
from wrbft.planning.latency import Forecast
from wrbft.planning.radio import Radio


class Shape(NamedTuple):
    nodes: int
    groups: int
    mbit: float
    delay_ms: float


SHAPES: Final = (
    Shape(4, 4, 3, 40),
    Shape(5, 1, 4, 10),
    Shape(6, 2, 1.5, 30),
    Shape(8, 4, 4, 30),
    Shape(9, 3, 10, 60),
    Shape(12, 4, 3, 15),
)
"""None was simulated to fit the formula."""
_PRUNED: Final = Shape(4, 4, 40, 30)
_PRUNED_BYTES: Final = 2000
_PRUNED_PER_S: Final = 400
_REQUESTS_PER_S: Final = 40
_PAUSE_S: Final = 0.2
_WARM_UP_ROUNDS: Final = 2


def validate_plan(costs: Costs, out: Path, *, quick: bool) -> str:
    rows: list[Row] = []
    for shape in SHAPES[:1] if quick else SHAPES:
        note(str(shape))
        rows += asyncio.run(compare_speed(shape, costs, rounds=1 if quick else 3))
        write_table(out / "shaped.csv", rows)
    rows += asyncio.run(compare_disk(costs, keep_blocks=4 if quick else 100))
    write_table(out / "shaped.csv", rows)
    lines = [
        (
            *(f"{row[name]:g}" for name in Shape._fields),
            row["what"],
            *(f"{row[name]:,.0f}" for name in ("real", "plan")),
            f"{row['error']:+.0%}",
            f"{row['busy']:.0%}",
        )
        for row in rows
    ]
    header = ["N", "K", "Mbit/s", "delay, ms", "what", "real", "plan", "error", "cores busy"]
    return markdown(header, lines) + "\n"


async def compare_speed(shape: Shape, costs: Costs, rounds: int) -> list[Row]:
    forecast, size_bytes = _forecast(shape, costs), costs.transaction_bytes
    async with running(*shape) as (cluster, _):

        async def latency_ms(sources: Sequence[Client], each: int) -> float:
            bulks = [[os.urandom(size_bytes) for _ in range(each)] for _ in sources]
            await asyncio.sleep(_PAUSE_S)
            began_s = time.perf_counter()
            await asyncio.gather(*map(Client.bulk, sources, bulks))
            return (time.perf_counter() - began_s) * 1000

        before, share = Cores.read(), costs.block_transactions // shape.groups
        leaders = [cluster.client(node) for node in (await cluster.leaders()).values()]
        bursts = [await latency_ms(leaders, share) for _ in range(_WARM_UP_ROUNDS + rounds)]
        writes = [await latency_ms([leaders[n % shape.groups]], 1) for n in range(2 * rounds)]
        per_s = await _capacity(cluster, shape, size_bytes, seconds=3 * rounds)
        return _rows(
            shape,
            Cores.read() - before,
            ("one write, ms", fmean(writes), forecast.write_ms()),
            ("a full block, ms", fmean(bursts[_WARM_UP_ROUNDS:]), forecast.latency_ms()),
            ("transactions a second", per_s, forecast.links_per_s()),
        )


async def compare_disk(costs: Costs, keep_blocks: int) -> list[Row]:
    """Offer a steady load until the chain is half as long again as its window."""
    costs = replace(costs, transaction_bytes=_PRUNED_BYTES, block_transactions=1)
    disk = plan_disk(_forecast(_PRUNED, costs), _PRUNED_PER_S, keep_blocks=keep_blocks)
    assert disk.window
    async with running(*_PRUNED, keep_blocks=keep_blocks) as (cluster, _):
        entrances, before, began_s = clients(cluster), Cores.read(), time.monotonic()
        first = height = await _height(cluster)
        async with asyncio.TaskGroup() as requests:
            sent = 0
            while height < first + 1.5 * keep_blocks:
                bulk = [os.urandom(_PRUNED_BYTES) for _ in range(_PRUNED_PER_S // _REQUESTS_PER_S)]
                requests.create_task(entrances[sent % len(entrances)].bulk(bulk))
                sent += 1
                await asyncio.sleep(began_s + sent / _REQUESTS_PER_S - time.monotonic())
                if not sent % _REQUESTS_PER_S:
                    height = await _height(cluster)
            block_ms = 1000 * (time.monotonic() - began_s) / (height - first)
        size_bytes = max(
            sum(file.stat().st_size for file in home.path.rglob("*") if file.is_file())
            for home in cluster.homes.values()
        )
        return _rows(
            _PRUNED,
            Cores.read() - before,
            ("between blocks, ms", block_ms, disk.block_ms),
            ("a pruned home, MB", size_bytes / 1e6, disk.window.home_bytes / 1e6),
        )


async def _capacity(cluster: LocalCluster, shape: Shape, size_bytes: int, seconds: float) -> float:
    """The steady rate: the pools take as long to widen as the rate is then measured for."""

    def source(count: int) -> list[bytes]:
        return [os.urandom(size_bytes) for _ in range(count)]

    setting, workers = Setting(*shape), clients(cluster) * 12
    under_way = setting.limit_per_s * setting.flight_s * TRANSACTION_BYTES / size_bytes
    async with closed_loop(workers, source, bulk=math.ceil(under_way / len(workers))):
        await asyncio.sleep(seconds)
        return await chain_rate(workers[0], seconds)


async def _height(cluster: LocalCluster) -> int:
    return int((await clients(cluster)[0].status())["height"])


def _forecast(shape: Shape, costs: Costs) -> Forecast:
    costs = replace(costs, min_mbps=shape.mbit, max_mbps=shape.mbit, delay_ms=shape.delay_ms)
    radio = Radio([Site(str(node), 0, 0) for node in range(shape.nodes)], costs)
    return Forecast(radio, [range(g, shape.nodes, shape.groups) for g in range(shape.groups)])


def _rows(shape: Shape, cores: Cores, *figures: tuple[str, float, float]) -> list[Row]:
    return [
        shape._asdict()
        | {"what": what, "real": real, "plan": plan, "error": plan / real - 1 if real else math.inf}
        | {"busy": cores.busy_share, "stolen": cores.stolen_share}
        for what, real, plan in figures
    ]
