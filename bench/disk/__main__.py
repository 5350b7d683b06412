"""Measure real nodes' disks and snapshots, in Markdown.

Default settings, synced stores in the current folder, and 200-byte transactions.

Example: python -m bench.disk writes flat --out out/disk
"""

import argparse
import asyncio
import os
import sys
import time
from pathlib import Path

from bench.cluster.findings import Findings, markdown
from bench.disk import growth, snapshot

PARTS = {
    "writes": growth.writes,
    "flat": growth.flat,
    "pruning": growth.pruning,
    "pace": growth.pace,
    "snapshot": snapshot.snapshot,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m bench.disk",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: {' '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="short runs: a check, not a measure")
    parser.add_argument("--out", type=Path, metavar="DIR", help="also write the table there")
    args = parser.parse_args()
    if unknown := [name for name in args.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}: choose from {', '.join(PARTS)}")
    if args.out:
        try:
            args.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {args.out}: {error.strerror}")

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
