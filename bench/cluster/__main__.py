"""Measure real clusters, and print each target as met or missed, in Markdown.

Unless a line says otherwise: N=12, K=4, default settings, synced stores in the current folder,
200-byte transactions, and clients on the same cores as the nodes.

Example: python -m bench.cluster --out out/cluster
"""

import asyncio
import json
import os
import sys
import time
from dataclasses import asdict

from bench.cluster import endurance, release, rosters, speed
from bench.cluster.findings import Findings, describe_machine, markdown, parse_parts
from bench.usage import Cores

FORMAT_VERSION = 1
PARTS = {
    "throughput": speed.throughput,
    "release": release.release,
    "curve": speed.curve,
    "records": speed.records,
    "idle": speed.idle,
    "failover": endurance.failover,
    "rosters": rosters.rosters,
    "growth": endurance.growth,
    "catch-up": endurance.catch_up,
}


def _text(found: Findings, machine: str, load: float) -> str:
    rows = [(line.what, line.measured, line.target, line.verdict) for line in found.lines]
    parts = [markdown(("what", "measured", "target", "verdict"), rows)]
    if points := found.data.get("curve"):
        cells = ([f"{value:,.0f}" for value in point.values()] for point in points)
        parts.append(markdown(list(points[0]), cells))
    parts.append(
        f"{machine}; load average {load:.1f} at the start. A figure with brackets is a median and "
        "its range. PySyncObj runs with its journal on, but does not sync it or encrypt its links."
    )
    stolen = ", ".join(f"{name} {share:.0%}" for name, share in found.data["stolen"].items())
    parts.append(f"Processor time stolen by a hypervisor: {stolen}.")
    return "\n\n".join(parts)


def main() -> None:
    args = parse_parts("python -m bench.cluster", __doc__, PARTS)
    found, machine, load = Findings(), describe_machine(), os.getloadavg()[0]
    for name in args.parts or PARTS:
        began_s, cores = time.monotonic(), Cores.read()
        asyncio.run(PARTS[name](found, args.quick))
        took_s = time.monotonic() - began_s
        found.data.setdefault("stolen", {})[name] = (Cores.read() - cores).stolen_share
        print(f"{name}: {took_s:.0f} s", file=sys.stderr)
    text = _text(found, machine, load)
    print(text)
    if args.out:
        from bench.cluster.plots import draw

        lines = [asdict(line) for line in found.lines]
        document = {"version": FORMAT_VERSION, "machine": machine, "quick": args.quick}
        document |= {"findings": lines, **found.data}
        (args.out / "cluster.json").write_text(json.dumps(document, indent=1) + "\n")
        (args.out / "cluster.md").write_text(text + "\n")
        draw(found.data, args.out)


if __name__ == "__main__":
    main()
