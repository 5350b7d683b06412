"""Figures of what the paper does not measure."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.paper.charts import BLUE, ORANGE, RED, label, line, panels
from bench.paper.experiments import OWN_K
from bench.paper.figures import GROUPS_AXIS, LATENCY, NODES, STYLES, THROUGHPUT, sampling
from bench.paper.setting import FIBRE, RADIO
from bench.paper.tables import CI, Row, Tables, distinct, select
from bench.paper.trials import AS_BUILT


def _large(rows: Sequence[Row]) -> Figure:
    title = f"Up to {rows[-1]['nodes']:,} nodes (radio, {sampling(rows[0])})"
    if (fewest := min(row["rounds"] for row in rows)) < rows[0]["rounds"]:
        title += f"\nPast N={rows[0]['nodes']}, only {fewest} rounds and no bars"
    rows = [
        row
        | (
            {name: 0 for name in row if name.endswith(CI)}
            if row["rounds"] < rows[0]["rounds"]
            else {}
        )
        for row in rows
    ]
    figure, axes = panels(title, 3)
    columns = (
        ("latency_ms", LATENCY),
        ("throughput_tps", THROUGHPUT),
        ("messages", "messages a block"),
    )
    for each, (column, unit) in zip(axes, columns, strict=True):
        for protocol, style in STYLES.items():
            usual = select(rows, protocol=protocol, variant=AS_BUILT)
            line(each, usual, "nodes", column, label=protocol, **style)
            if own := select(rows, protocol=protocol, variant=OWN_K):
                name = f"{protocol}, K={'/'.join(str(row['groups']) for row in own)}"
                line(each, own, "nodes", column, label=name, **(style | {"linestyle": "--"}))
        label(each, NODES, unit, log=True)
    return figure


def _recovery(rows: Sequence[Row]) -> Figure:
    figure, axes = panels(
        "Single transactions through a fault (radio, N=20, K=4, default timers)", 2
    )
    for each, fault in zip(axes, distinct(rows, "fault"), strict=True):
        each.axvline(0, color=RED, lw=1, label="the fault begins")
        name = "mean of each half second, 95% intervals"
        line(each, select(rows, fault=fault), "submitted_s", "latency_ms", color=BLUE, label=name)
        label(each, "when submitted, s", LATENCY, fault)
    return figure


def _bars(axes: Axes, rows: Sequence[Row], x: str, y: str, scale: float = 1) -> None:
    for offset, variant, colour in zip(
        (-0.2, 0.2), distinct(rows, "variant"), (BLUE, ORANGE), strict=True
    ):
        chosen = select(rows, variant=variant)
        bars = axes.bar(
            [place + offset for place in range(len(chosen))],
            [scale * row[y] for row in chosen],
            0.4,
            yerr=[scale * row[y + CI] for row in chosen],
            color=colour,
            capsize=2,
            label="as built" if variant == AS_BUILT else "with it switched off",
        )
        axes.bar_label(bars, fmt="{:,.0f}", fontsize=7, padding=1)
        axes.set_xticks(range(len(chosen)), [str(row[x]) for row in chosen])
    axes.margins(y=0.1)


def _parts(tables: Tables) -> Figure:
    figure, axes = panels("What each part of the design gains (95% intervals)", 3, 2)
    elections, size = tables["elections"], f"N={tables['grouping'][0]['nodes']}"
    title = f"weights, N={elections[0]['nodes']}"
    _bars(axes[0], select(elections, condition=RADIO), "groups", "heaviest_won", 100)
    label(axes[0], GROUPS_AXIS, "% of elections won by the heaviest", title)
    for each, condition in ((axes[1], RADIO), (axes[2], FIBRE)):
        _bars(each, select(elections, condition=condition), "groups", "latency_ms")
        label(each, GROUPS_AXIS, LATENCY, f"{title}, {condition}")
    for each, table, column, unit, title in (
        (axes[3], "grouping", "latency_ms", LATENCY, "K-means"),
        (axes[4], "aggregation", "latency_ms", LATENCY, "aggregation"),
        (axes[5], "aggregation", "cpu_ms", "processor ms a block, all nodes", "aggregation"),
    ):
        _bars(each, tables[table], "groups", column)
        label(each, GROUPS_AXIS, unit, f"{title}, {size}, {tables[table][0]['condition']}")
    return figure


def _crashes(tables: Tables) -> Figure:
    rows, placed = tables["random_crashes"], tables["placed_crashes"]
    first = rows[0]
    figure, (left, right) = panels("Simulated crashes beside the exact figures (95% intervals)", 2)
    line(left, rows, "crashed", "expected", color=ORANGE, marker="", label="exact")
    name = f"simulated, {first['runs']} placements each"
    line(left, rows, "crashed", "survived", color=BLUE, linestyle="", label=name)
    left.axvline(first["eq_11"], color="black", ls="--", lw=1, label="eq. 11")
    left.set_xticks([row["crashed"] for row in rows])
    label(
        left,
        "nodes crashed at random",
        "share of runs that go on",
        f"N={first['nodes']}, K={first['groups']}",
    )
    left.set_ylim(-0.05, 1.05)
    cases, shapes = distinct(placed, "case"), distinct(placed, "nodes")
    for row in placed:
        outcome = {1: "goes on", 0: "stops"}.get(row["survived"], "varies")
        right.text(
            shapes.index(row["nodes"]),
            cases.index(row["case"]),
            f"{row['crashed']}: {outcome}",
            color=BLUE if row["survived"] else RED,
            ha="center",
            va="center",
            fontsize=9,
        )
    names = [f"N={n}, K={select(placed, nodes=n)[0]['groups']}" for n in shapes]
    right.set_xticks(range(len(shapes)), names)
    right.set_yticks(range(len(cases)), cases)
    right.set(xlim=(-0.5, len(shapes) - 0.5), ylim=(len(cases) - 0.5, -0.5))
    right.set_title("crashes placed on purpose", fontsize=10)
    right.grid(False)
    return figure


def further_figures(tables: Tables) -> Iterator[tuple[str, Figure]]:
    yield "large", _large(tables["large"])
    yield "recovery", _recovery(tables["recovery"])
    yield "parts", _parts(tables)
    yield "crashes", _crashes(tables)
