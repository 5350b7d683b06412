"""What the parts of the benchmark find, and how it is printed."""

import argparse
import os
import platform
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any


@dataclass(frozen=True, slots=True)
class Finding:
    """One line of the table. `met` is None where there is no target."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None

    @property
    def verdict(self) -> str:
        return {True: "met", False: "missed", None: ""}[self.met]


@dataclass(slots=True)
class Findings:
    lines: list[Finding] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    """The numbers behind the lines and the plots, as JSON."""

    def add(self, what: str, measured: str, target: str = "", met: bool | None = None) -> None:
        self.lines.append(Finding(what, measured, target, met))


def spread(values: Sequence[float], form: str = ",.0f") -> str:
    """The median, with the range after it."""
    middle = format(median(values), form)
    return (
        middle if len(values) == 1 else f"{middle} ({min(values):{form}} to {max(values):{form}})"
    )


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(int(share * len(values)), len(values) - 1)]


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor, cores = model[1] if model else platform.machine(), len(os.sched_getaffinity(0))
    return f"{processor}, {cores} cores, Python {platform.python_version()}"


def parse_parts(prog: str, doc: str | None, parts: Collection[str]) -> argparse.Namespace:
    """The command line of a benchmark that has parts. It makes the folder for `--out`."""
    parser = argparse.ArgumentParser(
        prog=prog,
        description=doc,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: {' '.join(parts)}")
    parser.add_argument("--quick", action="store_true", help="short runs: a check, not a measure")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the table, JSON and plots")
    args = parser.parse_args()
    if unknown := [name for name in args.parts if name not in parts]:
        parser.error(f"there is no part {unknown[0]!r}: choose from {', '.join(parts)}")
    if args.out:
        try:
            args.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {args.out}: {error.strerror}")
    return args
