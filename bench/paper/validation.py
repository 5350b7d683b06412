"""The cost model beside real clusters: node processes, TLS, pairings and synced disks.

The processes share this machine's cores, so the model is told to share as many. It knows nothing
of HTTP or of the client, whose time therefore counts against it.
"""

import asyncio
import os
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Final

from bench.cluster.findings import markdown
from bench.paper.charts import BLUE, ORANGE, label, panels, save
from bench.paper.model.layout import Layout
from bench.paper.model.machine import World
from bench.paper.model.product import FullBlocks
from bench.paper.model.rounds import Measured, measure
from bench.paper.setting import on_one_host
from bench.paper.tables import CI, Row, select, summarise, write_table
from bench.usage import Cores, busy_share, cpu_s
from wrbft.cli.output import note
from wrbft.core import Genesis, Settings, limits
from wrbft.files import Site
from wrbft.net import LocalCluster
from wrbft.planning.costs import Costs
from wrbft.planning.radio import Radio
from wrbft.sim.sweep import cores

SHAPES: Final = ((4, 1), (4, 4), (8, 4), (12, 4), (16, 4), (24, 4))
"""N and K."""
_PAUSE_MS: Final = 150
"""Between rounds, so that each finds the last one's work done."""
_WARM_UP_ROUNDS: Final = 2
_QUIET: Final = 0.15


def validate(costs: Costs, out: Path, *, quick: bool) -> str:
    shapes, rounds = (SHAPES[1:2], 3) if quick else (SHAPES, 20)
    full = min(Settings().batch_transactions, limits.BATCH_BYTES // (costs.packed_bytes + 3))
    rows: list[Row] = []
    for nodes, groups in shapes:
        note(f"{nodes} processes in {groups} groups")
        if (busy := busy_share()) > _QUIET:
            note(f"warning: the machine is {busy:.0%} busy, so real latencies will be too high")
        with TemporaryDirectory(dir=out) as folder:
            cluster = LocalCluster.create(folder, nodes, groups)
            real = asyncio.run(_measure_real(cluster, costs, (1, full), rounds))
        for row in real:
            model = _model(cluster.genesis, costs, row["transactions"], rounds)
            row = {"nodes": nodes, "groups": groups, "cores": cores(), "busy_before": busy} | row
            for name, predicted in (("latency_ms", model.latency_ms), ("cpu_ms", model.cpu_ms)):
                row |= {f"model_{name}": predicted, f"error_{name}": predicted / row[name] - 1}
            rows.append(row)
    if (stolen := max(row["stolen"] for row in rows)) > _QUIET:
        note(f"warning: the hypervisor withheld up to {stolen:.0%} of the processor time wanted")
    rows.sort(key=lambda row: row["transactions"])
    write_table(out / "validation.csv", rows)
    _plot(rows, (1, full), out / "validation.png")
    text = _table(rows)
    (out / "validation.md").write_text(text, encoding="utf-8")
    return text


async def _measure_real(
    cluster: LocalCluster, costs: Costs, loads: tuple[int, ...], rounds: int
) -> list[Row]:
    rows = []
    async with cluster:
        client = cluster.client((await cluster.leaders())[0])

        async def latency_ms(transactions: int) -> float:
            batch = [os.urandom(costs.transaction_bytes) for _ in range(transactions)]
            began_s = time.perf_counter()
            await client.bulk(batch)
            took_s = time.perf_counter() - began_s
            await asyncio.sleep(_PAUSE_MS / 1000)
            return took_s * 1000

        pids = [cluster.pid(node) for node in cluster.ids]
        for transactions in loads:
            for _ in range(_WARM_UP_ROUNDS):
                await latency_ms(transactions)
            before_s, before = cpu_s(pids), Cores.read()
            samples = [{"latency_ms": await latency_ms(transactions)} for _ in range(rounds)]
            row: Row = {"transactions": transactions, "rounds": rounds}
            row["stolen"] = (Cores.read() - before).stolen_share
            row["fastest_ms"] = min(sample["latency_ms"] for sample in samples)
            cpu_ms = (cpu_s(pids) - before_s) * 1000 / rounds
            rows.append(row | summarise(samples) | {"cpu_ms": cpu_ms})
    return rows


def _model(genesis: Genesis, costs: Costs, transactions: int, rounds: int) -> Measured:
    sites = tuple(Site(member.id, 0, 0) for member in genesis.members)
    layout = Layout(sites, genesis.groups, tuple(member.weight for member in genesis.members))
    costs = replace(on_one_host(costs, cores()), block_transactions=transactions)
    system = FullBlocks(World(Radio(sites, costs), 0), layout, sources=1)
    measure(system, _WARM_UP_ROUNDS, pause_ms=_PAUSE_MS)
    return measure(system, rounds, pause_ms=_PAUSE_MS)


def _table(rows: list[Row]) -> str:
    header = ["transactions", "N", "K", "real latency, ms", "fastest", "model", "error"]
    header += ["real processor ms", "model", "error", "stolen"]
    lines = [
        (
            *(f"{row[name]:,}" for name in ("transactions", "nodes", "groups")),
            f"{row['latency_ms']:.1f} ± {row['latency_ms' + CI]:.1f}",
            f"{row['fastest_ms']:.1f}",
            f"{row['model_latency_ms']:.1f}",
            f"{row['error_latency_ms']:+.0%}",
            f"{row['cpu_ms']:.0f}",
            f"{row['model_cpu_ms']:.0f}",
            f"{row['error_cpu_ms']:+.0%}",
            f"{row['stolen']:.0%}",
        )
        for row in rows
    ]
    return markdown(header, lines) + "\n"


def _plot(rows: list[Row], loads: tuple[int, ...], path: Path) -> None:
    figure, axes = panels(f"The model beside real processes on {cores()} cores", 2, len(loads))
    for row_number, transactions in enumerate(loads):
        chosen = select(rows, transactions=transactions)
        names = [f"{row['nodes']}/{row['groups']}" for row in chosen]
        for each, column, unit in (
            (axes[2 * row_number], "latency_ms", "latency, ms"),
            (axes[2 * row_number + 1], "cpu_ms", "processor ms a block, all nodes"),
        ):
            real, model = ([row[name] for row in chosen] for name in (column, f"model_{column}"))
            errors = [row.get(column + CI, 0) for row in chosen]
            each.bar(names, real, -0.4, yerr=errors, align="edge", color=BLUE, label="real")
            each.bar(names, model, 0.4, align="edge", color=ORANGE, label="model")
            label(each, "N/K", unit, f"blocks of {transactions:,}")
    save(figure, path)
