"""Run a real cluster on this machine, kill a leader midway, replace it, and audit every ledger.

Each record goes to the RSU nearest to it. With the sharing application, vehicles are registered,
upload encrypted records, ask for and grant data, and a cloud publishes a model. Without files it
runs on a generated town. Status 1 means that something went wrong.

example: wrbft demo --sites signals.csv --records buses.csv --nodes 12 --groups 4 --out run
"""

import argparse
import asyncio
import signal
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from wrbft.cli.file_options import add_file_options, file_options, report_reading, warn_if_far
from wrbft.cli.output import note, printable, report
from wrbft.cli.studying.demo_text import summarise
from wrbft.demo.run import run_demo
from wrbft.errors import InputError
from wrbft.files import Record, Site, read_records, read_sites
from wrbft.planning import Plan, make_plan, sample_records, sample_sites, spread

_NODES = 12
_GROUPS = 4
_MOST_NODES = 128
_CANDIDATE_PLACES = 500


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sites", metavar="FILE", help="where the RSUs stand")
    parser.add_argument("--records", metavar="FILE", help="vehicle data, which is held in memory")
    parser.add_argument(
        "--nodes",
        type=int,
        default=_NODES,
        metavar="N",
        help=f"of more sites, a spread is picked (default: {_NODES})",
    )
    parser.add_argument("--groups", type=int, metavar="K", help=f"default: {_GROUPS}")
    parser.add_argument(
        "--app", choices=("sharing", "log"), default="sharing", help="default: sharing"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the nodes' homes here")
    add_file_options(parser, "sites", "records")


def run(args: argparse.Namespace) -> int:
    if not 1 <= args.nodes <= _MOST_NODES:
        raise InputError(f"--nodes must be from 1 to {_MOST_NODES}: each is a process")
    if args.out and args.out.exists() and any(args.out.iterdir()):
        raise InputError(f"{args.out}: is not empty; name a new folder with --out")
    files: dict[str, object] = {}
    sites, records = [], []
    if args.sites:
        site_reading = read_sites(args.sites, file_options(args, "sites"))
        sites = list(site_reading)
        report_reading(site_reading)
        files["sites"] = site_reading.to_json()
        if len(sites) < args.nodes:
            _say(f"{args.sites}: has only {len(sites)} sites, so that many nodes run")
    if args.records:
        reading = read_records(args.records, file_options(args, "records"))
        records = list(reading)
        report_reading(reading)
        warn_if_far(reading, sites)
        files["records"] = reading.to_json()
    sites = spread(sites, min(args.nodes, len(sites))) if sites else _sites_for(records, args.nodes)
    plan = make_plan(sites, min(_GROUPS, len(sites)) if args.groups is None else args.groups)
    for warning in plan.warnings:
        _say(f"warning: {warning}")
    try:
        result = asyncio.run(_run(args, plan, records or sample_records(sites)))
    except asyncio.CancelledError:
        return 128 + signal.SIGTERM
    result |= {"files": files, "homes": result["homes"] if args.out else None}
    report(args, result, summarise(result))
    return 1 if result["problems"] else 0


async def _run(args: argparse.Namespace, plan: Plan, records: Sequence[Record]) -> dict[str, Any]:
    task = asyncio.current_task()
    assert task is not None
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    with ExitStack() as stack:
        folder = args.out or stack.enter_context(tempfile.TemporaryDirectory(prefix="wrbft-demo-"))
        return await run_demo(plan, records, args.app, Path(folder).absolute(), _say)


def _sites_for(records: Sequence[Record], count: int) -> list[Site]:
    """Sample RSUs, moved to where the records are if those are spread widely enough on Earth."""
    sites = sample_sites(count)
    places = sorted({(r.lat, r.lon) for r in records if r.lat is not None and r.lon is not None})
    if len(places) < count:
        return sites
    some = places[:: max(1, len(places) // _CANDIDATE_PLACES)]
    chosen = spread([Site(str(i), *place) for i, place in enumerate(some)], count)
    return [replace(site, lat=at.lat, lon=at.lon) for site, at in zip(sites, chosen, strict=True)]


def _say(text: str) -> None:
    note(printable(text))
