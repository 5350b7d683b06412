"""Throughput and latency along one sweep."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Final

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

AXES: Final = {
    "bandwidth": ("mbit", "each uplink, Mbit/s"),
    "delay": ("delay_ms", "delay one way, ms"),
    "nodes": ("nodes", "nodes"),
}
_RATES: Final = (
    ("limit", "what the links allow", "k--"),
    ("per_s", "wrbft", "C0o-"),
    ("peer_per_s", "PySyncObj", "C7s-"),
)
_TIMES: Final = (
    ("loaded_ms", "wrbft, saturated", "C0o:"),
    ("idle_ms", "wrbft, idle", "C0o-"),
    ("peer_idle_ms", "PySyncObj, idle", "C7s-"),
)


def draw(sweep: str, points: Sequence[dict[str, Any]], folder: Path) -> None:
    """Write links-SWEEP.png."""
    key, label = AXES[sweep]
    figure, xs = Figure(figsize=(9.4, 3.3), layout="constrained"), [p[key] for p in points]
    panels = (_RATES, "transactions a second"), (_TIMES, "one write, ms")
    for axes, (series, unit) in zip(figure.subplots(1, 2), panels, strict=True):
        for name, legend, style in series:
            if name in points[0]:
                axes.plot(xs, [point[name] for point in points], style, label=legend)
        axes.set(xlabel=label, ylabel=unit, xscale="log" if key == "mbit" else "linear")
        axes.set(yscale="log", xticks=xs)
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_major_formatter(ScalarFormatter())
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(folder / f"links-{sweep}.png", dpi=110)
