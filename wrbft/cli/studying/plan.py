"""Group roadside units, weigh them, and report the faults that the grouping tolerates.

Groups are neighbours, and their sizes differ by at most one. The same sites and seed give the
same plan, in any row order. Without --groups it compares values of K by predicted latency and
faults tolerated, and plans for the one it recommends.

example: wrbft plan --sites signals.csv --byzantine 2 --by owner --map groups.png
"""

import argparse
from dataclasses import asdict
from pathlib import Path

from wrbft.cli.file_options import add_file_options, report_reading
from wrbft.cli.output import note, printable, report
from wrbft.cli.site_choice import chosen_sites
from wrbft.cli.studying.plan_text import advise, predict, summarise
from wrbft.errors import InputError
from wrbft.planning import Shares, make_plan_by
from wrbft.planning.advice import compare_options, groups_for, plan_latency_ms, recommend
from wrbft.planning.apart import value_of
from wrbft.planning.costs import Costs, read_costs
from wrbft.planning.map import check_map_path, draw_map


def _shares(text: str) -> Shares:
    try:
        capacity, snr, storage = map(float, text.split(","))
        total = capacity + snr + storage
        return Shares(abs(capacity) / total, abs(snr) / total, abs(storage) / total)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError("expected three shares, such as 2,1,1") from None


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
    add_file_options(parser, "sites")


def run(args: argparse.Namespace) -> int:
    if args.map:
        check_map_path(args.map)
    costs = read_costs(args.costs) if args.costs else Costs()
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
    latency_ms = plan_latency_ms(plan, costs)
    # Timers follow the links by themselves. The key is there for scripts that multiply by it.
    document = plan.to_json() | {"latency_ms": latency_ms, "timer_scale": 1} | reading.to_json()
    parts = [summarise(plan, args.by), predict(latency_ms, costs)]
    if args.by is not None:
        values = [value_of(group[0], args.by) or None for group in plan.members()]
        document |= {"by": args.by, "group_values": values}
    if options:
        document |= {"recommended_groups": groups, "options": list(map(asdict, options))}
        parts.append(advise(options, groups, args.byzantine))
    report(args, document, "\n\n".join(parts))
    for warning in plan.warnings:
        note(printable(f"warning: {warning}"))
    return 0
