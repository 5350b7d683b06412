"""Group roadside units, weigh them, and report the faults that the grouping tolerates.

Groups are neighbours, and their sizes differ by at most one. The same sites and seed give the
same plan, in any row order. Without --groups it compares values of K by predicted latency and
faults tolerated, and plans for the one it recommends.

example: wrbft plan --sites signals.csv --map groups.png
"""

import argparse
import math
from dataclasses import asdict
from pathlib import Path

from wrbft.cli.file_options import add_file_options, report_reading
from wrbft.cli.output import note, printable, report
from wrbft.cli.site_choice import chosen_sites
from wrbft.cli.studying.plan_text import advise, predict, summarise
from wrbft.planning import Shares, make_plan
from wrbft.planning.advice import compare_options, plan_latency_ms, recommend
from wrbft.planning.costs import Costs, read_costs
from wrbft.planning.latency import TIMERS, timer_scale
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
    options = compare_options(sites, costs, args.shares) if args.groups is None else []
    groups = recommend(options).groups if options else args.groups
    plan = make_plan(sites, groups, args.seed, shares=args.shares)
    if args.map:
        draw_map(plan, args.map)
    report_reading(reading)
    latency_ms = plan_latency_ms(plan, costs)
    scale = math.ceil(timer_scale(latency_ms))
    document = plan.to_json() | {"latency_ms": latency_ms, "timer_scale": scale} | reading.to_json()
    parts = [summarise(plan), predict(latency_ms, costs)]
    if scale > 1:
        parts.append(
            "Full blocks would outlast the default timers. "
            f"Make blocks smaller, or multiply these by {scale:,}:\n{', '.join(TIMERS)}."
        )
    if options:
        document |= {"recommended_groups": groups, "options": list(map(asdict, options))}
        parts.append(advise(options, groups))
    report(args, document, "\n\n".join(parts))
    for warning in plan.warnings:
        note(printable(f"warning: {warning}"))
    return 0
