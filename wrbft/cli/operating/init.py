"""Write a genesis and one home folder a node, for a cluster on this machine.

Every node's secret keys are made here. For nodes on separate hosts, use `wrbft keygen` and
`wrbft genesis`, so that no key leaves its owner.

example: wrbft init --nodes 12 --groups 4 --out cluster && wrbft up cluster
"""

import argparse
import shlex
from pathlib import Path

from wrbft.cli.file_options import add_file_options, report_reading
from wrbft.cli.operating.chain_options import add_chain_options
from wrbft.cli.output import note, printable, report, table
from wrbft.cli.site_choice import chosen_sites
from wrbft.errors import InputError
from wrbft.home import Placement, create_cluster, placements
from wrbft.planning import Plan, make_plan, sample_sites

_BASE_PORT = 7700


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sites", metavar="FILE", help="one node a site: CSV, GeoJSON, JSON, GPX, KML or SUMO"
    )
    parser.add_argument(
        "--nodes", type=int, metavar="N", help="N generated sites, or N well-spread ones of --sites"
    )
    parser.add_argument("--groups", type=int, required=True, metavar="K", help="how many groups")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="new or empty")
    add_chain_options(parser)
    parser.add_argument(
        "--base-port",
        type=int,
        default=_BASE_PORT,
        metavar="P",
        help=f"use the 2N ports from P on, HTTP first; 0 picks free ones (default: {_BASE_PORT})",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the grouping (default: 0)")
    add_file_options(parser, "sites")


def _plan(args: argparse.Namespace) -> Plan:
    if args.sites is None:
        if args.nodes is None:
            raise InputError("give --sites FILE or --nodes N")
        placements(args.nodes, args.groups)  # refuses bad counts before any site is generated
        return make_plan(sample_sites(args.nodes, seed=args.seed), args.groups, args.seed)
    sites, reading = chosen_sites(args)
    plan = make_plan(sites, args.groups, args.seed)
    report_reading(reading)
    return plan


def run(args: argparse.Namespace) -> int:
    plan = _plan(args)
    homes = create_cluster(
        args.out.absolute(),
        Placement.from_plan(plan),
        application=args.app,
        base_port=args.base_port or None,
        keep_blocks=args.keep_blocks,
    )
    genesis = homes[0].genesis
    nodes = [
        {"id": member.id, "group": member.group, "home": str(home.path), "http": member.http}
        for member, home in zip(genesis.members, homes, strict=True)
    ]
    document = {
        "chain_id": genesis.chain_id.hex(),
        "application": genesis.application,
        "genesis": str(args.out.absolute() / "genesis.json"),
        "nodes": nodes,
        "warnings": list(plan.warnings),
    }
    text = (
        f"{table(('node', 'group', 'home', 'http'), (list(node.values()) for node in nodes))}\n\n"
        f"Chain {genesis.chain_id.hex()} runs the {genesis.application} application.\n"
        f"Start it with: wrbft up {shlex.quote(str(args.out))}"
    )
    report(args, document, text)
    for warning in plan.warnings:
        note(printable(f"warning: {warning}"))
    return 0
