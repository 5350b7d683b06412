"""Measure real nodes' disks and snapshots, in Markdown.

Default settings, synced stores in the current folder, and 200-byte transactions.

Example: python -m bench.disk writes flat --out out/disk
"""

import asyncio
import os
import sys
import time

from bench.cluster.findings import Findings, markdown, parse_parts
from bench.disk import growth, snapshot

PARTS = {
    "writes": growth.writes,
    "flat": growth.flat,
    "pruning": growth.pruning,
    "pace": growth.pace,
    "snapshot": snapshot.snapshot,
}


def main() -> None:
    args = parse_parts("python -m bench.disk", __doc__, PARTS)
    found, load = Findings(), os.getloadavg()[0]
    for name in args.parts or PARTS:
        began_s = time.monotonic()
        asyncio.run(PARTS[name](found, args.quick))
        print(f"{name}: {time.monotonic() - began_s:.0f} s", file=sys.stderr)
    rows = [(line.what, line.measured, line.target, line.verdict) for line in found.lines]
    text = markdown(("what", "measured", "target", "verdict"), rows)
    text += f"\n\nLoad average {load:.1f} at the start."
    print(text)
    if args.out:
        (args.out / "disk.md").write_text(text + "\n")


if __name__ == "__main__":
    main()
