"""Rerun the paper's evaluation: its figures as PNG, the data as CSV, and a verdict on each claim.

  run        simulate everything, then draw it (the default); resumes if it was interrupted
  draw       redo the plots and the claims from the CSV files in --out
  validate   hold the cost model against real clusters of processes on this machine
  shaped     hold `wrbft plan` against real clusters behind slow links
  calibrate  measure this machine's unit costs, and write them to costs.toml in --out

example: python -m bench.paper --quick --out out/paper
"""

import argparse
import sys
from functools import partial
from pathlib import Path

from bench.paper.calibration import calibrate
from bench.paper.experiments import evaluate
from bench.paper.report import draw
from bench.paper.setting import FEWEST_SITES, FULL, QUICK, Setting
from bench.paper.shaped import validate_plan
from bench.paper.tables import write_table
from bench.paper.trials import run_trial
from bench.paper.validation import validate
from wrbft.cli.file_options import add_file_options, file_options, report_reading
from wrbft.cli.output import note, printable
from wrbft.errors import InputError, WrbftError
from wrbft.files import Site, read_sites
from wrbft.planning.costs import Costs, read_costs
from wrbft.sim.sweep import sweep


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m bench.paper",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    actions = ["run", "draw", "validate", "shaped", "calibrate"]
    add("action", nargs="?", default="run", choices=actions)
    add("--out", type=Path, default=Path("out/paper"), metavar="DIR", help="default: out/paper")
    add("--quick", action="store_true", help="small sizes and few rounds: a check, not a result")
    add("--costs", type=Path, metavar="FILE", help="TOML: the costs that differ from the defaults")
    add("--sites", metavar="FILE", help="draw the nodes from this list in place of generated ones")
    add("--workers", type=int, metavar="N", help="default: every core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--crypto", type=Path, metavar="FILE", help="to calibrate: bench.crypto's crypto.json")
    add_file_options(parser, "sites")
    return parser


def _sites(args: argparse.Namespace) -> tuple[Site, ...]:
    if args.sites is None:
        return ()
    reading = read_sites(args.sites, file_options(args, "sites"))
    sites = tuple(sorted(reading, key=lambda site: site.id))
    report_reading(reading)
    if len(sites) < FEWEST_SITES:
        raise InputError(f"{args.sites}: has {len(sites)} sites, and {FEWEST_SITES} are needed")
    return sites


def _simulate(args: argparse.Namespace, setting: Setting) -> None:
    scale = QUICK if args.quick else FULL
    run = partial(
        sweep,
        partial(run_trial, setting),
        workers=args.workers,
        scheduler=args.scheduler,
        checkpoint=args.out / f"{'quick' if args.quick else 'full'}.checkpoint",
        progress="runs",
    )
    tables = evaluate(setting, scale.within(len(setting.sites)) if setting.sites else scale, run)
    for name, rows in tables.items():
        write_table(args.out / f"{name}.csv", rows)
    (args.out / "costs_used.toml").write_text(setting.costs.to_toml())


def _act(args: argparse.Namespace) -> str:
    setting = Setting(read_costs(args.costs) if args.costs else Costs(), _sites(args))
    args.out.mkdir(parents=True, exist_ok=True)
    if args.action == "validate":
        return validate(setting.costs, args.out, quick=args.quick)
    if args.action == "shaped":
        return validate_plan(setting.costs, args.out, quick=args.quick)
    if args.action == "calibrate":
        return calibrate(setting.costs, args.out, args.crypto, quick=args.quick)
    if args.action == "run":
        _simulate(args, setting)
    claims = draw(args.out)
    if args.quick:
        note("These verdicts rest on too few sizes and rounds to quote: leave out --quick.")
    return claims


def main(argv: list[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        print(_act(args), end="")
    except (WrbftError, OSError) as error:
        note(printable(f"error: {error}"))
        return 2 if isinstance(error, InputError | OSError) else 1
    except KeyboardInterrupt:
        note("interrupted" + "; the same command resumes" * (args.action == "run"))
        return 130
    note(printable(f"written to {args.out}"))
    return 0


if __name__ == "__main__":
    sys.exit(main())
