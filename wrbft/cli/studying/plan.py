"""Group roadside units, weigh them, and report the faults that the grouping tolerates.

Groups are neighbours, and their sizes differ by at most one. The same sites and seed give the
same plan, in any row order. Without --groups it compares values of K by predicted latency and
faults tolerated, and plans for the one it recommends. With --rate it gives the disk that a node
needs.

example: wrbft plan --sites signals.csv --byzantine 2 --by owner --map groups.png
example: wrbft plan --sites signals.csv --rate 200 --keep-blocks 100000
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from wrbft.cli.file_options import add_file_options, report_reading
from wrbft.cli.output import note, printable, report
from wrbft.cli.site_choice import chosen_sites
from wrbft.cli.studying.plan_text import advise, describe_disk, predict, summarise
from wrbft.core import limits
from wrbft.errors import InputError
from wrbft.planning import Shares, make_plan_by
from wrbft.planning.advice import compare_options, forecast_plan, groups_for, recommend
from wrbft.planning.apart import value_of
from wrbft.planning.costs import Costs, read_costs
from wrbft.planning.disk import plan_disk
from wrbft.planning.map import check_map_path, draw_map


def _shares(text: str) -> Shares:
    try:
        capacity, snr, storage = map(float, text.split(","))
        total = capacity + snr + storage
        return Shares(abs(capacity) / total, abs(snr) / total, abs(storage) / total)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError("expected three shares, such as 2,1,1") from None


def _between(kind: type[float], low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            noun = "a whole" if kind is int else "a"
            raise argparse.ArgumentTypeError(f"expected {noun} number from {low:,} to {high:,}")
        return value

    return parse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sites", required=True, metavar="FILE", help="CSV, GeoJSON, JSON or GPX")
    parser.add_argument("--groups", type=int, metavar="K", help="default: the recommended K")
    parser.add_argument(
        "--byzantine", type=int, default=0, metavar="B", help="survive any B lying nodes"
    )
    parser.add_argument(
        "--by", metavar="COLUMN", help="no group mixes this column's values, such as operators"
    )
    parser.add_argument("--nodes", type=int, metavar="N", help="use only N well-spread sites")
    parser.add_argument("--seed", type=int, default=0, help="of the grouping (default: 0)")
    parser.add_argument(
        "--shares",
        type=_shares,
        default=Shares(),
        metavar="A,B,C",
        help="what capacity, SNR and storage count for in a weight (default: 1,1,1)",
    )
    parser.add_argument("--map", type=Path, metavar="FILE", help="draw a map: .png, .svg or .pdf")
    parser.add_argument(
        "--costs", type=Path, metavar="FILE", help="TOML: your links and hardware, for the latency"
    )
    disk = parser.add_argument_group("the load, and the disk that it needs")
    disk.add_argument(
        "--rate", type=_between(float, 0.001, 10**6), metavar="R", help="transactions a second"
    )
    disk.add_argument(
        "--transaction-bytes",
        type=_between(int, 16, limits.TRANSACTION_BYTES),
        metavar="SIZE",
        help="default: that of --costs, or 200",
    )
    window = disk.add_mutually_exclusive_group()
    window.add_argument(
        "--keep-blocks",
        type=_between(int, 0, 10**12),
        default=0,
        metavar="B",
        help="the window, as given to `wrbft init` (default: all blocks are kept)",
    )
    window.add_argument(
        "--keep-hours",
        type=_between(float, 0.001, 10**6),
        default=0,
        metavar="H",
        help="find the --keep-blocks that covers so long",
    )
    add_file_options(parser, "sites")


def _costs(args: argparse.Namespace) -> Costs:
    costs = read_costs(args.costs) if args.costs else Costs()
    if size_bytes := args.transaction_bytes:
        count = min(costs.block_transactions, limits.BLOCK_BYTES // (size_bytes + 8))
        return replace(costs, transaction_bytes=size_bytes, block_transactions=count)
    return costs


def run(args: argparse.Namespace) -> int:
    if args.map:
        check_map_path(args.map)
    if (args.keep_blocks or args.keep_hours) and not args.rate:
        raise InputError("the disk for a window depends on the load: give --rate too")
    costs = _costs(args)
    sites, reading = chosen_sites(args)
    options = []
    if args.groups is None:
        options = compare_options(sites, costs, args.shares, byzantine=args.byzantine, by=args.by)
    elif args.groups < (fewest := groups_for(args.byzantine, len(sites))) and args.byzantine:
        raise InputError(
            f"--byzantine {args.byzantine} takes at least {fewest} groups, not {args.groups}"
        )
    groups = recommend(options).groups if options else args.groups
    plan = make_plan_by(sites, args.by, groups, args.seed, shares=args.shares)
    if args.map:
        draw_map(plan, args.map)
    report_reading(reading)
    forecast, warnings = forecast_plan(plan, costs), list(plan.warnings)
    per_s = forecast.links_per_s()
    document = plan.to_json() | reading.to_json()
    document |= {
        "latency_ms": round(forecast.latency_ms(), 1),
        "write_ms": round(forecast.write_ms(), 1),
        "links_per_s": round(per_s, 1),
        # Timers follow the links by themselves. The key serves scripts that multiply by it.
        "timer_scale": 1,
        "warnings": warnings,
    }
    parts = [summarise(plan, args.by), predict(forecast)]
    if args.rate:
        rate = min(args.rate, per_s)
        disk = plan_disk(forecast, rate, keep_blocks=args.keep_blocks, keep_hours=args.keep_hours)
        document["disk"] = asdict(disk)
        parts.append(describe_disk(disk, rate))
        if rate < args.rate:
            warnings.append(
                f"the links carry about {per_s:,.0f} transactions a second, not {args.rate:,.0f}: "
                "the disk is planned for what they carry"
            )
    if args.by is not None:
        values = [value_of(group[0], args.by) or None for group in plan.members()]
        document |= {"by": args.by, "group_values": values}
    if options:
        document |= {"recommended_groups": groups, "options": list(map(asdict, options))}
        parts.append(advise(options, groups, args.byzantine))
    report(args, document, "\n\n".join(parts))
    for warning in warnings:
        note(printable(f"warning: {warning}"))
    return 0
