"""Measure real clusters, and print each target as met or missed, in Markdown.

Unless a line says otherwise: N=12, K=4, default settings, synced stores in the current folder,
200-byte transactions, and clients on the same cores as the nodes.

Example: python -m bench.cluster --out out/cluster
"""

import argparse
import asyncio
import json
import os
import sys
import time
from dataclasses import asdict
from pathlib import Path

from bench.cluster import endurance, speed
from bench.cluster.findings import Findings, describe_machine, markdown
from bench.usage import Cores

FORMAT_VERSION = 1
PARTS = {
    "throughput": speed.throughput,
    "curve": speed.curve,
    "records": speed.records,
    "idle": speed.idle,
    "failover": endurance.failover,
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
    parser = argparse.ArgumentParser(
        prog="python -m bench.cluster",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: {' '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="short runs: a check, not a measure")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the table, JSON and plots")
    args = parser.parse_args()
    if unknown := [name for name in args.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}: choose from {', '.join(PARTS)}")
    if args.out:
        try:
            args.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {args.out}: {error.strerror}")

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
