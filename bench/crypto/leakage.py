"""Does the time that signing takes depend on the key? A fixed-against-random test, as in dudect.

Calls with one fixed key and with random keys are shuffled together and timed. Welch's t compares
the two classes, over all calls and over the faster shares, which hold less of the machine's noise.
A largest |t| above 10 is a leak. mcl's `mulCT` runs beside the product's path, to show that the
test can see one.

Example: python -m bench.crypto.leakage --calls 5000
"""

import argparse
import gc
import json
import math
import random
import sys
import time
from collections.abc import Callable, Sequence
from statistics import fmean, median, variance
from typing import Any

from wrbft.crypto import _native
from wrbft.crypto.keys import ORDER
from wrbft.crypto.roster import SHARE_DST

LEAK_T = 10
SHARES = 1, 0.9, 0.75, 0.5, 0.25
PATHS = {"wrbft": _native.Scalar.sign, "mcl mulCT": _native.Scalar.sign_with_mcl}
FIXED_KEYS = {
    "one": 1,
    "two bits set": 2**254 + 1,
    "an ordinary key": random.Random(0).randrange(1, ORDER),
}
_KEYS_A_CLASS = 256

Sign = Callable[[_native.Scalar, bytes, bytes], bytes]


def welch_t(first: Sequence[float], second: Sequence[float]) -> float:
    spread = variance(first) / len(first) + variance(second) / len(second)
    return (fmean(first) - fmean(second)) / math.sqrt(spread) if spread else 0


def largest_t(fixed_ns: Sequence[int], random_ns: Sequence[int]) -> float:
    """The largest |t| over the cuts. A class that a cut empties differs too much to need it."""
    ranked, found = sorted([*fixed_ns, *random_ns]), 0.0
    for share in SHARES:
        limit_ns = ranked[int(share * (len(ranked) - 1))]
        kept = [[each for each in times if each <= limit_ns] for times in (fixed_ns, random_ns)]
        if min(map(len, kept)) > 1:
            found = max(found, abs(welch_t(*kept)))
    return found


def time_classes(sign: Sign, key: int, calls: int, seed: int) -> tuple[list[int], list[int]]:
    """Each class has as many objects as the other, so that neither is warmer in the cache."""
    draw = random.Random(seed)
    pool = [
        (kind, _native.Scalar((draw.randrange(1, ORDER) if kind else key).to_bytes(32)))
        for _ in range(_KEYS_A_CLASS)
        for kind in draw.sample((0, 1), 2)
    ]
    for _, scalar in pool:
        sign(scalar, b"", SHARE_DST)
    plan = [(*draw.choice(pool), draw.randbytes(32)) for _ in range(calls)]
    times_ns: tuple[list[int], list[int]] = [], []
    for kind, scalar, message in plan:
        started_ns = time.perf_counter_ns()
        sign(scalar, message, SHARE_DST)
        taken_ns = time.perf_counter_ns() - started_ns
        times_ns[kind].append(taken_ns)
    return times_ns


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m bench.crypto.leakage",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--calls", type=int, default=20_000, help="for each path and fixed key")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    args = parser.parse_args()
    if args.calls < 100:
        parser.error("--calls is at least 100")
    gc.disable()
    rows: list[dict[str, Any]] = []
    leaks = set()
    for path, sign in PATHS.items():
        for name, key in FIXED_KEYS.items():
            fixed_ns, random_ns = time_classes(sign, key, args.calls, args.seed)
            t = largest_t(fixed_ns, random_ns)
            times = {"fixed_us": median(fixed_ns) / 1000, "random_us": median(random_ns) / 1000}
            rows.append({"path": path, "key": name, **times, "t": t})
            if t > LEAK_T:
                leaks.add(path)
    if args.json:
        print(json.dumps({"calls": args.calls, "rows": rows, "leaks": sorted(leaks)}))
    else:
        print("| path | fixed key | fixed, us | random, us | largest t |\n|---|---|---:|---:|---:|")
        for row in rows:
            print("| {path} | {key} | {fixed_us:.1f} | {random_us:.1f} | {t:.1f} |".format(**row))
        print(f"\nLeaks: {', '.join(sorted(leaks)) or 'none seen, so the machine is too noisy'}")
    sys.exit(leaks != {"mcl mulCT"})


if __name__ == "__main__":
    main()
