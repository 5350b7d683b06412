"""From timings to ratios, targets and tables."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import median, quantiles
from typing import Any, Self

from bench.crypto.libraries import OURS

# Microseconds in each pass, by operation and library.
Timings = dict[str, dict[str, list[float]]]


@dataclass(frozen=True, slots=True)
class Ratio:
    """The median of the ratios within each pass, and their quartiles."""

    median: float
    low: float
    high: float

    @classmethod
    def of(cls, above: Sequence[float], below: Sequence[float]) -> Self:
        ratios = [a / b for a, b in zip(above, below, strict=True)]
        low, middle, high = quantiles(ratios, method="inclusive")
        return cls(middle, low, high)

    def __str__(self) -> str:
        return f"{self.median:.2f} ({self.low:.2f}-{self.high:.2f})"


@dataclass(frozen=True, slots=True)
class Target:
    """A bound on our time for `operation`, against our `baseline` or else the fastest peer."""

    name: str
    operation: str
    bound: float
    speed_up: bool  # at least `bound` times faster; otherwise at most `bound` times the time
    baseline: str | None = None

    def measure(self, timings: Timings) -> Ratio | None:
        row = timings[self.operation]
        if self.baseline is not None:
            other = timings[self.baseline][OURS]
        elif peer := fastest_peer(row):
            other = row[peer]
        else:
            return None
        return Ratio.of(other, row[OURS]) if self.speed_up else Ratio.of(row[OURS], other)

    def verdict(self, ratio: Ratio | None) -> str:
        if ratio is None:
            return "skipped"
        met = ratio.median >= self.bound if self.speed_up else ratio.median <= self.bound
        return "met" if met else "missed"


TARGETS = (
    Target("sign: time over the fastest peer's", "sign", 1.25, False),
    Target("verify: time over the fastest peer's", "verify", 1.1, False),
    Target("certificate from 43 shares: speed-up on the fastest peer", "certify_43", 1.5, True),
    Target(
        "check of 171 signers: time over one verify",
        "check_certificate_171",
        1.2,
        False,
        "plain_verify",
    ),
    *(
        Target(
            f"256 certificates, {name.replace('_', ' ')}: speed-up on one by one",
            f"catch_up_{name}",
            4,
            True,
            f"catch_up_{name}_one_by_one",
        )
        for name in ("3_of_12", "43_of_64")
    ),
    Target(
        "two threads: speed-up on one", "verify_32_two_threads", 1.8, True, "verify_32_one_thread"
    ),
)


def fastest_peer(row: dict[str, list[float]]) -> str | None:
    peers = (library for library in row if library != OURS)
    return min(peers, key=lambda peer: median(row[peer]), default=None)


def summary(timings: Timings) -> dict[str, Any]:
    """The figures as JSON: `microseconds[operation][library]`, the targets, and every pass."""
    measured = [(target, target.measure(timings)) for target in TARGETS]
    return {
        "microseconds": {
            operation: {library: round(median(times), 1) for library, times in row.items()}
            for operation, row in timings.items()
        },
        "targets": [
            {**asdict(target), "ratio": ratio and asdict(ratio), "verdict": target.verdict(ratio)}
            for target, ratio in measured
        ],
        "passes_microseconds": timings,
    }


def markdown(timings: Timings) -> str:
    libraries = list(dict.fromkeys(library for row in timings.values() for library in row))
    operations = [["microseconds", *libraries, "speed-up on the fastest peer"]]
    for operation, row in timings.items():
        peer = fastest_peer(row)
        times = [f"{median(row[name]):,.0f}" if name in row else "" for name in libraries]
        operations.append([operation, *times, str(Ratio.of(row[peer], row[OURS])) if peer else ""])
    targets = [["target", "bound", "measured", "verdict"]]
    for target in TARGETS:
        ratio = target.measure(timings)
        bound = f"{'>=' if target.speed_up else '<='} {target.bound}"
        targets.append([target.name, bound, str(ratio or "no peer"), target.verdict(ratio)])
    return f"{_table(operations)}\n\n{_table(targets)}"


def _table(rows: list[list[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    rule = ["-" * first, *("-" * (width - 1) + ":" for width in widths)]
    return "\n".join(
        "| " + " | ".join([name.ljust(first), *map(str.rjust, cells, widths)]) + " |"
        for name, *cells in (rows[0], rule, *rows[1:])
    )
