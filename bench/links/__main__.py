"""Measure clusters behind slow links, beside what the links allow and beside PySyncObj.

Unless a row says otherwise: real processes, N=12, K=4, default settings, 200-byte transactions,
uplinks of 6 Mbit/s and 20 ms one way. The part `large` is simulated.

Example: python -m bench.links bandwidth --out out/links
"""

import asyncio
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, Final

from bench.cluster.findings import describe_machine, markdown, parse_parts
from bench.links import large, shaped

FORMAT_VERSION: Final = 1
_LARGE: Final = ((240, 4), (240, 16), (240, 240))
_SMALLER: Final = ((60, 4), (60, 60))
"""Idle only: the same groups or the same K, with a quarter of the nodes."""
_COLUMNS: Final = {
    "case": ("case", ""),
    "nodes": ("N", ""),
    "groups": ("K", ""),
    "mbit": ("Mbit/s", ",g"),
    "delay_ms": ("delay, ms", "g"),
    "per_s": ("a second", ",.0f"),
    "share": ("of the limit", ".0%"),
    "bytes": ("bytes over the least", ".2f"),
    "busiest": ("busiest uplink over the mean", ".2f"),
    "idle_ms": ("idle write, ms", ",.0f"),
    "loaded_ms": ("under load", ",.0f"),
    "after_ms": ("just after", ",.0f"),
    "refused": ("429s", ","),
    "failed": ("other errors", ","),
    "elections": ("elections", ""),
    "mb": ("MB", ".0f"),
    "peer_per_s": ("PySyncObj, a second", ",.0f"),
    "peer_idle_ms": ("its idle write, ms", ",.0f"),
    "idle_bytes_s": ("idle, bytes a second", ",.0f"),
    "most_idle_bytes_s": ("at most", ",.0f"),
    "links": ("idle links", ".1f"),
    "most_links": ("at most", ""),
}


def _points(part: str, quick: bool) -> Iterator[dict[str, Any]]:
    if part == "large":
        for nodes, groups in ((24, 4),) if quick else (*_LARGE, *_SMALLER):
            seconds = 0 if (nodes, groups) in _SMALLER else 3 if quick else 6
            yield {"nodes": nodes, "groups": groups} | large.measure(nodes, groups, seconds)
        return
    for setting in shaped.SWEEPS[part][: 2 if quick else None]:
        point = asyncio.run(shaped.measure(setting, 2 if quick else 8))
        shown = {key: value for key, value in asdict(setting).items() if value != ""}
        yield shown | point | {"share": point["per_s"] / point["limit"]}


def _table(points: list[dict[str, Any]]) -> str:
    keys = [key for key in _COLUMNS if key in points[0]]
    rows = [[format(p[key], _COLUMNS[key][1]) if key in p else "" for key in keys] for p in points]
    return markdown([_COLUMNS[key][0] for key in keys], rows)


def main() -> None:
    parts = [*shaped.SWEEPS, "large"]
    args = parse_parts("python -m bench.links", __doc__, parts)
    machine = f"{describe_machine()}; load average {os.getloadavg()[0]:.1f} at the start"
    for part in args.parts or parts:
        points = []
        for point in _points(part, args.quick):
            points.append(point)
            print(f"{part}: {json.dumps(point)}", file=sys.stderr, flush=True)
        text = f"## {part}\n\n{_table(points)}\n\n{machine}.\n"
        print(text, flush=True)
        if args.out:
            from bench.links import plots

            document = {"version": FORMAT_VERSION, "machine": machine, "points": points}
            (args.out / f"links-{part}.json").write_text(json.dumps(document, indent=1) + "\n")
            (args.out / f"links-{part}.md").write_text(text)
            if part in plots.AXES:
                plots.draw(part, points, args.out)


if __name__ == "__main__":
    main()
