"""Model-check or prove the TLA+ specifications, or check recorded runs against them.

With no model named, this runs the small ones. Some models break a rule on purpose and must fail:
their counterexamples are printed as stories. The status is 0 if every model does as expected.

examples:
  wrbft check --list
  wrbft check seat-no-lock
  wrbft check seat --set K=5 --workers 4
  wrbft check --checker z3
  wrbft check --checker apalache
  wrbft check --trace run.jsonl
"""

import argparse
import math
import os
import signal
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from wrbft.cli.output import note, printable, report, table
from wrbft.errors import InputError
from wrbft.model import catalogue, runner
from wrbft.model.catalogue import Model
from wrbft.model.process import Settings
from wrbft.model.runner import Result
from wrbft.model.trace import check_traces


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("models", nargs="*", metavar="MODEL", help="the models to check (default: the small ones)")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--list", action="store_true", help="show the models and their sizes")
    mode("--all", action="store_true", help="the large models too, with every checker")
    mode("--trace", nargs="+", action="extend", type=Path, metavar="F", help="check recorded runs")
    add("--checker", choices=catalogue.CHECKERS, help="default: tlc. z3 proves for every size")
    add("--set", action="append", default=[], type=_size, metavar="SIZE=N", help="change a size")
    add("--workers", type=int, default=1, metavar="N", help="TLC's threads, but for liveness")
    add("--timeout", type=float, metavar="SECONDS", help="stop a checker after this long")
    add("--out", type=Path, metavar="DIR", help="keep each run's modules, configuration and log")
    add("--specs", type=Path, metavar="DIR", help="use your own copy of the specifications")
    add(
        "--tlc-jar",
        type=Path,
        default=os.environ.get("WRBFT_TLC_JAR") or None,
        metavar="JAR",
        help="another tla2tools.jar (or set WRBFT_TLC_JAR)",
    )
    add(
        "--apalache",
        default=os.environ.get("WRBFT_APALACHE") or "apalache-mc",
        metavar="PROGRAM",
        help="Apalache's folder or launcher, if not apalache-mc on PATH (or set WRBFT_APALACHE)",
    )


def run(args: argparse.Namespace) -> int:
    # Leave by an exception, so that the checker is stopped and its scratch folder removed.
    fatal = [n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) is signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        return _check(args)
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _check(args: argparse.Namespace) -> int:
    settings = _settings(args)
    if args.models and (args.all or args.trace):
        raise InputError("name models, or give --all or --trace, but not both")
    if args.trace:
        if args.set or args.checker not in (None, "tlc"):
            raise InputError("a trace brings its own sizes, and TLC checks it")
        return _report(args, check_traces(args.trace, settings), [])
    known = catalogue.load(settings.specs)
    jobs = runner.select(known, args.models, args.checker, args.all or args.list)
    jobs = runner.resize(jobs, dict(args.set))
    if args.list:
        _list(args, {model.name: model for model, _ in jobs}, settings)
        return 0
    skipped = _unavailable(args, jobs, settings)
    jobs = [(model, checker) for model, checker in jobs if checker not in skipped]
    if not jobs:
        raise InputError("no model fits that choice; see `wrbft check --list`")
    results = []
    for index, (model, checker) in enumerate(jobs, 1):
        note(f"[{index}/{len(jobs)}] {model.name} ({checker})")
        results.append(runner.check(known, model, checker, settings))
    return _report(args, results, skipped)


def _size(text: str) -> tuple[str, int]:
    name, _, number = text.partition("=")
    try:
        return name.strip(), int(number)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} should look like K=5") from None


def _settings(args: argparse.Namespace) -> Settings:
    if not 1 <= args.workers <= 1024:
        raise InputError("--workers must be from 1 to 1024")
    if args.timeout is not None and not 0 < args.timeout < math.inf:
        raise InputError("--timeout must be a positive number of seconds")
    settings = Settings(
        tlc_jar=args.tlc_jar,
        apalache=args.apalache,
        workers=args.workers,
        timeout_s=args.timeout,
        out=args.out,
        progress=lambda line: note(f"    {line}"),
    )
    return replace(settings, specs=args.specs) if args.specs else settings


def _unavailable(
    args: argparse.Namespace, jobs: Sequence[tuple[Model, str]], settings: Settings
) -> list[str]:
    """Find a missing checker before any run starts. Only `--all` goes on with TLC alone."""
    skipped = []
    for checker in sorted({checker for _, checker in jobs}):
        if lack := _lack(checker, settings):
            if checker == "tlc" or args.checker or not args.all:
                raise InputError(lack)
            note(lack)
            skipped.append(checker)
    return skipped


def _list(args: argparse.Namespace, models: dict[str, Model], settings: Settings) -> None:
    folder = args.specs or catalogue.spec_folder()
    entries, lines = [], []
    for model in models.values():
        checks = [*model.invariants, *model.properties]
        entries.append(
            {"model": model.name, "expected": model.expected, "checks": checks}
            | {key: getattr(model, key) for key in ("about", "module", "checkers", "sizes")}
        )
        checkers = ", ".join(f"{name} ({scale})" for name, scale in model.checkers.items())
        sizes = " ".join(f"{name}={size}" for name, size in model.sizes.items())
        lines.append(f"{model.name}: {'must fail' if model.violates else 'holds'}; {checkers}")
        lines += [f"    {line}" for line in (model.about, sizes) if line]
    found = {checker: _lack(checker, settings) for checker in catalogue.CHECKERS}
    lines += ["", *(f"{checker}: {lack or 'installed'}" for checker, lack in found.items())]
    lines += ["", f"The specifications are in {folder}"]
    checkers_found = [{"checker": k, "installed": not v, "detail": v} for k, v in found.items()]
    document = {"specs": str(folder), "models": entries, "checkers": checkers_found}
    report(args, document, "\n".join(map(printable, lines)))


def _lack(checker: str, settings: Settings) -> str:
    """Why the checker cannot be started here, and how to get it. Empty if it can."""
    try:
        runner.require(checker, settings)
    except InputError as error:
        return str(error)
    return ""


def _report(args: argparse.Namespace, results: Sequence[Result], skipped: Sequence[str]) -> int:
    lines = []
    for result in results:
        told = [f"{each.verdict:8}{each.name}" for each in result.obligations]
        told += result.story or ([] if result.ok else [result.detail or "Nothing broke."])
        if told:
            lines += [f"{result.model} ({result.checker})", *(f"  {line}" for line in told), ""]
    lines = [printable(line) for line in lines]
    rows = [
        (
            *(r.model, r.checker, r.expected, r.outcome),
            "-" if r.states is None else f"{r.states:,}",
            f"{r.cpu_s:.1f}",
            "ok" if r.ok else "UNEXPECTED",
        )
        for r in results
    ]
    lines.append(table(("model", "checker", "expected", "outcome", "states", "CPU s", ""), rows))
    passed = sum(result.ok for result in results)
    lines.append(f"\n{passed} of {len(results)} as expected")
    lines += [f"The models for {checker} were skipped: it is not installed." for checker in skipped]
    document = {"results": [asdict(result) for result in results], "skipped": skipped}
    report(args, document, "\n".join(lines))
    return 0 if passed == len(results) else 1
