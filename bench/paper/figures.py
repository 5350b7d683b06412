"""Figures 4 to 13 of the paper, redrawn, and the messages behind its table of complexities."""

from collections.abc import Iterator, Sequence
from typing import Any, Final

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.paper.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, label, line, panels
from bench.paper.experiments import DOUBLE_LAYER
from bench.paper.setting import CONDITIONS, GROUPS, RADIO
from bench.paper.tables import CI, Row, Tables, select
from bench.paper.trials import WRBFT

_HOLLOW: Final = {"markerfacecolor": "none"}
"""Several curves can coincide, and each must still show."""
STYLES: Final[dict[str, dict[str, Any]]] = {
    WRBFT: {"color": BLUE, "linewidth": 2.2, "zorder": 3},
    "Raft": {"color": GREEN, "marker": "s", "markersize": 8, **_HOLLOW},
    "PBFT": {"color": RED, "marker": "^", "markersize": 4.5},
    "SBFT": {"color": PURPLE, "marker": "D", "markersize": 6, **_HOLLOW},
    DOUBLE_LAYER: {"color": ORANGE, "marker": "v"},
    "HotStuff": {"color": GREY, "marker": "x", "linestyle": ":"},
}
NODES: Final = "nodes, N"
GROUPS_AXIS: Final = "groups, K"
LATENCY: Final = "latency, ms"
THROUGHPUT: Final = "transactions a second"


def sampling(row: Row) -> str:
    return f"mean of {row['rounds']} rounds, 95% intervals"


def _protocols(axes: Axes, rows: Sequence[Row], column: str) -> None:
    for protocol, style in STYLES.items():
        line(axes, select(rows, protocol=protocol), "nodes", column, label=protocol, **style)


def _against_nodes(rows: Sequence[Row], title: str, column: str, unit: str) -> Figure:
    figure, axes = panels(f"{title} (K={GROUPS}, {sampling(rows[0])})", len(CONDITIONS))
    for each, condition in zip(axes, CONDITIONS, strict=True):
        _protocols(each, select(rows, condition=condition), column)
        label(each, NODES, unit, condition, log=True)
    return figure


def _against_groups(rows: Sequence[Row]) -> Figure:
    title = f"Figs. 12 and 13: WRBFT against K (N={rows[0]['nodes']}, {sampling(rows[0])})"
    figure, axes = panels(title, len(CONDITIONS), 2)
    for top, bottom, condition in zip(axes, axes[len(CONDITIONS) :], CONDITIONS, strict=False):
        chosen = select(rows, condition=condition)
        for each, column, unit in (
            (top, "latency_ms", LATENCY),
            (bottom, "throughput_tps", THROUGHPUT),
        ):
            each.axvspan(8, 10, color=ORANGE, alpha=0.2, lw=0, label="the paper's best K")
            line(each, chosen, "groups", column, label=WRBFT, **STYLES[WRBFT])
            each.set_xticks([row["groups"] for row in chosen])
            label(each, GROUPS_AXIS, unit, condition if each is top else "")
    return figure


def _traffic(tables: Tables) -> Figure:
    rows = [
        row | {"mb": row["size_bytes"] / 1e6, "mb" + CI: row["size_bytes" + CI] / 1e6}
        for row in select(tables["by_nodes"], condition=RADIO)
    ]
    figure, axes = panels(f"Traffic for one block (radio, {sampling(rows[0])})", 2, 2)
    for each, column, unit in (
        (axes[0], "messages", "messages, all nodes"),
        (axes[1], "mb", "megabytes, all nodes"),
        (axes[2], "busiest_messages", "messages to and from the busiest node"),
    ):
        _protocols(each, rows, column)
        label(each, NODES, unit, f"K={GROUPS}", log=column == "messages")
    grouped = select(tables["by_groups"], condition=RADIO)
    line(
        axes[3], grouped, "groups", "messages", label="WRBFT, all nodes", color=BLUE, linestyle="--"
    )
    line(
        axes[3],
        grouped,
        "groups",
        "busiest_messages",
        label="WRBFT, busiest node",
        color=BLUE,
        marker="s",
    )
    label(axes[3], GROUPS_AXIS, "messages", f"N={grouped[0]['nodes']}")
    return figure


def _tolerance(tables: Tables) -> Figure:
    figure, axes = panels("Figs. 8 to 11: the faults that WRBFT tolerates (exact)", 2, 2)
    alone = (
        ("eq_11", "eq. 11", "black", "--"),
        ("crash_best", "crashes, best case", GREEN, "-"),
        ("crash_random", "crashes at random, half of the time", BLUE, "-"),
        ("crash_worst", "crashes, worst case", RED, "-"),
        ("byzantine_worst", "Byzantine, worst case", PURPLE, "-"),
    )
    compared = (
        alone[2],
        ("byzantine_random", "Byzantine at random", PURPLE, ":"),
        ("double_layer_random", "double-layer PBFT, either at random", ORANGE, "-"),
    )
    for column, x in enumerate(("groups", "nodes")):
        rows = tables[f"tolerance_by_{x}"]
        fixed = f"N={rows[0]['nodes']}" if x == "groups" else f"K={GROUPS}"
        for each, curves in ((axes[column], alone), (axes[column + 2], compared)):
            for name, text, colour, dashes in curves:
                rates = [{x: row[x], "rate": 100 * row[name] / row["nodes"]} for row in rows]
                line(each, rates, x, "rate", label=text, color=colour, ls=dashes, markersize=2)
            if x == "groups":
                each.set_xscale("log")
                each.set_xticks([1, 4, 10, 30, 80, 240], ["1", "4", "10", "30", "80", "240"])
            title = fixed if curves is alone else f"{fixed}, beside double-layer PBFT"
            label(each, GROUPS_AXIS if x == "groups" else NODES, "% of the nodes", title)
    return figure


def papers_figures(tables: Tables) -> Iterator[tuple[str, Figure]]:
    for name, title, column, unit in (
        ("latency", "Fig. 4: latency", "latency_ms", LATENCY),
        ("throughput", "Fig. 5: throughput, a block at a time", "throughput_tps", THROUGHPUT),
        ("energy", "Fig. 6: system energy", "energy_j", "joules a block"),
        ("node_energy", "Fig. 7: mean energy of a node", "node_energy_j", "joules a block"),
    ):
        yield name, _against_nodes(tables["by_nodes"], title, column, unit)
    yield "tolerance", _tolerance(tables)
    yield "groups", _against_groups(tables["by_groups"])
    yield "traffic", _traffic(tables)
