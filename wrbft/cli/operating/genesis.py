"""Assemble a genesis from the operators' public files, or show a genesis and its fingerprint.

With --out, each FILE is a public.json from `wrbft keygen`. Groups are those that the files name;
failing that, neighbours by position; failing that, runs of ids. The same files give the same
genesis in any order.

Without --out, FILE is a genesis, or a home, whose keys are then checked against its genesis.
Operators compare the fingerprint over a channel that they trust before they start their nodes.

example: wrbft genesis public/*.json --groups 4 --app log --out genesis.json
example: wrbft genesis /var/lib/wrbft
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from wrbft.cli.file_options import add_file_options, file_options, report_reading
from wrbft.cli.operating.chain_options import add_chain_options
from wrbft.cli.operating.public_file import PUBLIC_FILE, Applicant, read_public, refuse_repeats
from wrbft.cli.output import note, printable, report, table
from wrbft.core import Genesis, Member
from wrbft.errors import InputError
from wrbft.files import Site, read_sites
from wrbft.home import Home, load_application, placements, read_genesis, write_genesis
from wrbft.home.applications import BUILT_IN
from wrbft.home.cluster import NEW_BLOCK_TRANSACTIONS

_DEFAULT_GROUPS = 4


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE")
    add("--out", type=Path, metavar="FILE", help="where to write the genesis; never overwritten")
    add("--groups", type=int, metavar="K", help=f"default: {_DEFAULT_GROUPS}")
    add("--sites", metavar="FILE", help="take positions and weights from a site list, by id")
    add("--seed", type=int, default=0, help="of the grouping by position (default: 0)")
    add_chain_options(parser)
    add("--authority", metavar="PSEUDONYM", help="for sharing: from `wrbft authority keygen`")
    add("--name", default="", help="tells apart chains of the same nodes")
    add_file_options(parser, "sites")


def run(args: argparse.Namespace) -> int:
    genesis = _assemble(args) if args.out else _open(args)
    if genesis.application in BUILT_IN:
        try:
            load_application(genesis.application)(genesis)
        except InputError as error:
            raise InputError(f"{args.files[0]}: {error}") from None
    members = genesis.members
    document = {
        "chain_id": genesis.chain_id.hex(),
        "application": genesis.application,
        "groups": [[members[index].id for index in group] for group in genesis.groups],
        "quorum": genesis.quorum,
    }
    report(args, document, _describe(genesis))
    return 0


def _open(args: argparse.Namespace) -> Genesis:
    path, *others = args.files
    if (
        others
        or args.groups
        or args.authority
        or args.sites
        or args.keep_blocks
        or path.name == PUBLIC_FILE
    ):
        raise InputError("give --out FILE to assemble a genesis, or one genesis or home to show it")
    if not path.is_dir() or not (path / "node.toml").exists():
        return read_genesis(path / "genesis.json" if path.is_dir() else path)
    home = Home(path)
    home.check_founder()
    note(f"The genesis names this home's keys as {printable(home.member.id)}.")
    return home.genesis


def _assemble(args: argparse.Namespace) -> Genesis:
    applicants = [read_public(p / PUBLIC_FILE if p.is_dir() else p) for p in args.files]
    refuse_repeats([(str(each.path), each.member) for each in applicants])
    applicants.sort(key=lambda each: each.member.id)
    application = load_application(args.app)
    genesis = Genesis(
        members=tuple(sorted(_place(applicants, args), key=lambda member: member.group)),
        application=application.name,
        application_version=application.version,
        application_settings=_application_settings(args),
        name=args.name,
        block_transactions=NEW_BLOCK_TRANSACTIONS,
        keep_blocks=args.keep_blocks,
    )
    write_genesis(args.out, genesis)
    return genesis


def _application_settings(args: argparse.Namespace) -> dict[str, str]:
    if args.app != "sharing":
        if args.authority:
            raise InputError("--authority is for --app sharing only")
        return {}
    if not args.authority:
        raise InputError(
            "the sharing application needs --authority, the pseudonym that "
            "`wrbft authority keygen` prints; or choose --app kv or --app log"
        )
    from nacl.bindings import crypto_core_ed25519_is_valid_point

    try:
        key = bytes.fromhex(args.authority)
    except ValueError:
        key = b""
    if len(key) != 32 or not crypto_core_ed25519_is_valid_point(key):
        raise InputError("--authority is not a pseudonym: an Ed25519 public key in 64 hex digits")
    return {"authority": key.hex()}


def _all_or_none(applicants: Sequence[Applicant], what: str, given: Sequence[bool]) -> bool:
    if any(given) and not all(given):
        lacking, having = applicants[given.index(False)], applicants[given.index(True)]
        raise InputError(f"{lacking.path}: gives no {what}, but {having.path} does")
    return all(given)


def _place(applicants: Sequence[Applicant], args: argparse.Namespace) -> list[Member]:
    members = [each.member for each in applicants]
    if _all_or_none(applicants, "group", [each.has_group for each in applicants]):
        named = len({member.group for member in members})
        if args.sites or args.groups not in (None, named):
            raise InputError(f"the files name {named} groups already: drop --groups and --sites")
        return members
    groups = min(_DEFAULT_GROUPS, len(members)) if args.groups is None else args.groups
    if args.sites:
        return _plan(applicants, _listed_sites(applicants, args), groups, args.seed)
    if _all_or_none(applicants, "position", [member.lat is not None for member in members]):
        sites = [Site(member.id, member.lat or 0.0, member.lon or 0.0) for member in members]
        return _plan(applicants, sites, groups, args.seed)
    places = placements(len(members), groups)
    return [replace(each, group=place.group) for each, place in zip(members, places, strict=True)]


def _listed_sites(applicants: Sequence[Applicant], args: argparse.Namespace) -> list[Site]:
    reading = read_sites(args.sites, file_options(args, "sites"))
    listed = {site.id: site for site in reading}
    report_reading(reading)
    for each in applicants:
        if each.member.id not in listed:
            raise InputError(f"{args.sites}: has no site {each.member.id!r}, the id in {each.path}")
    return [listed[each.member.id] for each in applicants]


def _plan(
    applicants: Sequence[Applicant], sites: Sequence[Site], groups: int, seed: int
) -> list[Member]:
    # It loads numpy and scipy, which an RSU that only shows a fingerprint can do without.
    from wrbft.planning import make_plan

    plan = make_plan(sites, groups, seed)
    group_of = {site: number for number, group in enumerate(plan.groups) for site in group}
    return [
        replace(
            each.member,
            group=group_of[site.id],
            weight=each.member.weight if each.has_weight else plan.weights[site.id],
            lat=site.lat,
            lon=site.lon,
        )
        for each, site in zip(applicants, sites, strict=True)
    ]


def _describe(genesis: Genesis) -> str:
    rows = [
        (m.id, m.group, f"{m.weight:.2f}", m.address, m.public_key[:8].hex())
        for m in genesis.members
    ]
    settings = "".join(f", {key} {value}" for key, value in genesis.application_settings.items())
    return (
        f"{table(('node', 'group', 'weight', 'address', 'key'), rows)}\n\n"
        f"N={len(genesis.members)} nodes in K={len(genesis.groups)} groups. "
        f"A quorum is {genesis.quorum}; Byzantine groups tolerated: {genesis.faulty_seats}.\n"
        f"application {printable(genesis.application + settings)}\n"
        f"keeps {f'the latest {genesis.keep_blocks}' if genesis.keep_blocks else 'all'} blocks\n"
        f"fingerprint {genesis.chain_id.hex()}"
    )
