"""Run the unchanged core on virtual time, under faults, checking every step.

A run has two parts. First clients submit while faults strike. Then faults stop for a bare quorum
only, which must make all its work final. The seed decides everything, timers included, and
repeats a run bit for bit.

examples:
  wrbft sim --runs 100
  wrbft sim --runs 20 --with liars,rosters,pruning
  wrbft sim --nodes 15 --groups 5 --faults byzantine --seed 7 --trace run.jsonl
"""

import argparse
import hashlib
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from wrbft.cli.output import report
from wrbft.core import trace
from wrbft.errors import InputError
from wrbft.sim.faults.calm import LIVENESS_BOUND_VIEWS
from wrbft.sim.run import EXTRAS, FAULTS, Result, Run, Scenario, simulate
from wrbft.sim.sweep import sweep

_MOST_RUNS = 1_000_000
_FAILURES_SHOWN = 10
_TIMELINE_SHOWN = 40


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--nodes", type=int, metavar="N", help="default: three a group")
    add("--groups", type=int, metavar="K", help="default: 4, or N if that is fewer")
    add("--seed", type=int, default=0, metavar="S", help="of the first run; the rest count up")
    add("--runs", type=int, default=1, metavar="R")
    add("--faults", choices=FAULTS, default="all", help="default: all")
    extras = f"of {', '.join(EXTRAS)}; with all faults, the seed draws the rest"
    add("--with", dest="always", type=_names, default=(), metavar="A,B", help=extras)
    add("--without", dest="never", type=_names, default=(), metavar="A,B", help="of the same")
    add("--seconds", type=float, default=4.0, help="virtual time under load and faults (default 4)")
    add("--byzantine", type=int, metavar="SEATS", help="default: up to f; more than f can fork")
    add("--bls", action="store_true", help="sign with real BLS, not the fast stand-in")
    add("--trace", type=Path, metavar="F", help="write every step, for `wrbft check --trace`")
    add("--timeline", action="store_true", help="print the whole timeline of a single run")
    add("--workers", type=int, metavar="W", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--checkpoint", type=Path, metavar="F", help="keep results here, and resume from them")


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split(","))


def run(args: argparse.Namespace) -> int:
    groups = args.groups if args.groups is not None else max(1, min(4, args.nodes or 4))
    scenario = Scenario(
        nodes=args.nodes if args.nodes is not None else 3 * groups,
        groups=groups,
        faults=args.faults,
        seconds=args.seconds,
        real_bls=args.bls,
        byzantine=args.byzantine,
        always=args.always,
        never=args.never,
    )
    if not 1 <= args.runs <= _MOST_RUNS:
        raise InputError(f"--runs is from 1 to {_MOST_RUNS:,}")
    if args.timeline and args.runs > 1:
        raise InputError("--timeline shows a single run: choose it with --seed")
    if args.trace and (args.scheduler or args.checkpoint):
        raise InputError("--trace runs in this process, without --scheduler or --checkpoint")
    started_s = time.monotonic()
    results, timeline = _simulate(args, scenario)
    elapsed_s = time.monotonic() - started_s

    failures = [result for result in results if result.rule]
    stalls = sum(result.rule == "liveness" for result in failures)
    totals = {
        "runs": len(results),
        "violations": len(failures) - stalls,
        "stalls": stalls,
        **{
            name: sum(getattr(result, name) for result in results)
            for name in (
                "blocks",
                "view_changes",
                "elections",
                "transactions",
                "messages",
                "epochs",
                "snapshots",
            )
        },
    }
    had = {name: sum(name in result.had for result in results) for name in EXTRAS}
    digest = hashlib.sha256("".join(result.digest for result in results).encode()).hexdigest()
    slowest = round(max(result.recovery_views for result in results), 1)
    document = {
        **totals,
        "runs_with": had,
        "digest": digest,
        "nodes": scenario.nodes,
        "groups": scenario.groups,
        "slowest_recovery_views": slowest,
        "failures": [
            {
                "seed": each.seed,
                "rule": each.rule,
                "detail": each.detail,
                "replay": _replay(scenario, each.seed),
                "timeline": each.timeline[-_TIMELINE_SHOWN:],
            }
            for each in failures
        ],
        **({"timeline": timeline} if args.timeline else {}),
    }
    lines = [*timeline, *_failure_lines(scenario, failures, with_timeline=not args.timeline)]
    lines.append(f"{scenario.nodes} nodes in {scenario.groups} groups, faults: {scenario.faults}")
    lines += [f"  {name.replace('_', ' '):<13}{count:>12,}" for name, count in totals.items()]
    lines.append("runs with " + ", ".join(f"{name} {count:,}" for name, count in had.items()))
    lines.append(f"slowest recovery {slowest} view timeouts (the bound is {LIVENESS_BOUND_VIEWS})")
    lines.append(f"digest {digest}, in {elapsed_s:.1f} s")
    report(args, document, "\n".join(lines))
    return 1 if failures else 0


def _simulate(args: argparse.Namespace, scenario: Scenario) -> tuple[list[Result], list[str]]:
    seeds = range(args.seed, args.seed + args.runs)
    if not args.trace and not args.timeline:
        return sweep(
            partial(simulate, scenario),
            seeds,
            workers=args.workers,
            scheduler=args.scheduler,
            checkpoint=args.checkpoint,
            progress="runs" if args.runs > 1 else None,
        ), []
    if args.trace:
        args.trace.write_text("")
    results = []
    for seed in seeds:
        steps: list[trace.Step] = []
        current = Run(scenario, seed, steps.extend if args.trace else None)
        results.append(current.finish())
        if args.trace:
            with args.trace.open("a") as file:
                file.write(trace.lines(steps))
    return results, current.cluster.timeline.lines() if args.timeline else []


def _failure_lines(
    scenario: Scenario, failures: Sequence[Result], *, with_timeline: bool
) -> list[str]:
    lines = list(failures[0].timeline[-_TIMELINE_SHOWN:]) if failures and with_timeline else []
    for each in failures[:_FAILURES_SHOWN]:
        lines.append(f"seed {each.seed} breaks '{each.rule}': {each.detail}")
        lines.append(f"  replay: {_replay(scenario, each.seed)}")
    if len(failures) > _FAILURES_SHOWN:
        lines.append(f"and {len(failures) - _FAILURES_SHOWN} more seeds (--json lists them)")
    return lines


def _replay(scenario: Scenario, seed: int) -> str:
    words = f"wrbft sim --nodes {scenario.nodes} --groups {scenario.groups}"
    words += f" --faults {scenario.faults}"
    if scenario.seconds != Scenario().seconds:
        words += f" --seconds {scenario.seconds}"
    if scenario.byzantine is not None:
        words += f" --byzantine {scenario.byzantine}"
    for flag, names in ("--with", scenario.always), ("--without", scenario.never):
        words += f" {flag} {','.join(names)}" if names else ""
    return words + " --bls" * scenario.real_bls + f" --seed {seed} --timeline"
