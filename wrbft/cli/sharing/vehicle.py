"""A vehicle: upload your data, and search, ask for and fetch that of others.

Every answer is checked against the genesis. Status 1 means that something was refused.

example: wrbft vehicle upload --genesis net --key car.key trip.gpx
"""

import argparse
from pathlib import Path

from wrbft.cli.file_options import add_file_options
from wrbft.cli.output import report
from wrbft.cli.sharing import keys, roles, vehicle_consent, vehicle_data
from wrbft.errors import WrbftError
from wrbft.sharing import Identity, Roadside, Vehicle


def configure(parser: argparse.ArgumentParser) -> None:
    actions = roles.Actions(parser)
    keys.add_offline(actions)

    upload = actions.online("upload", vehicle_data.upload)
    upload.add_argument("file", metavar="FILE", help="any file that `wrbft records` reads")
    upload.add_argument("--vehicle", metavar="NAME", help="only this vehicle's rows")
    upload.add_argument("--inspect", action="store_true", help="let the RSU open and check them")
    upload.add_argument(
        "--any-rsu",
        action="store_true",
        help="go through any RSU of a record's area: the nearest gives the position away",
    )
    upload.add_argument("--receipts", type=Path, metavar="FILE", help="append the receipts here")
    add_file_options(upload, "records")

    check = actions.offline("check", vehicle_data.check)
    roles.add_genesis(check)
    check.add_argument("file", type=Path, metavar="FILE", help="as `upload --receipts` writes it")

    search = actions.online("search", vehicle_data.search, key=False)
    search.add_argument("--owner", type=roles.hex_id, metavar="PSEUDONYM")
    roles.add_scope(search, "everything")

    request = actions.online("request", vehicle_consent.request)
    request.add_argument("owner", type=roles.hex_id, metavar="OWNER", help="a pseudonym")
    request.add_argument("--purpose", default="", metavar="TEXT", help="public, on the chain")
    roles.add_scope(request, "everything")
    actions.online("requests", vehicle_consent.requests)

    grant = actions.online("grant", vehicle_consent.grant)
    grant.add_argument(
        "--expires",
        type=roles.duration_s,
        default=86400,
        metavar="IN",
        help="when it ends, not how far back it goes: 30m, 2h, 7d (default: 1d)",
    )
    grant.add_argument(
        "--from",
        dest="start",
        type=lambda text: text if text == "now" else roles.moment_s(text),
        metavar="now|TIME",
        help="`now` opens nothing that is stored already; a time is the same as --since",
    )
    grant.add_argument("--yes", action="store_true", help="do not ask, on a terminal")
    grant.add_argument("--dry-run", action="store_true", help="only say what would open")
    roles.add_scope(grant, "what was asked for")
    decline = actions.online("decline", vehicle_consent.decline)
    revoke = actions.online("revoke", vehicle_consent.revoke)
    for answer in (grant, decline, revoke):
        answer.add_argument("request", type=roles.hex_id, metavar="REQUEST", help="its id")

    fetch = actions.online("fetch", vehicle_data.fetch)
    source = fetch.add_mutually_exclusive_group(required=True)
    source.add_argument("request", nargs="?", type=roles.hex_id, metavar="REQUEST", help="its id")
    source.add_argument("--own", action="store_true", help="your own records")
    fetch.add_argument("--address", type=roles.hex_id, help="only the record stored there")

    actions.online("trail", roles.trail)
    keys.add_successor(actions.online("rotate", keys.rotate))
    actions.online("model", model, key=False).add_argument(
        "--area", type=roles.area, help=roles.AREA_HELP
    )


def run(args: argparse.Namespace) -> int:
    status: int = args.action(args)
    return status


async def model(args: argparse.Namespace, roadside: Roadside) -> int:
    """Show the cloud's latest model, and the speeds it expects by hour.

    example: wrbft vehicle model --genesis net --area 30.27,-97.74
    """
    latest = await Vehicle(roadside, Identity()).model()
    if latest is None:
        raise WrbftError("no model has been published yet")
    speeds = [round(latest.predict(args.area or "", hour), 2) for hour in range(24)]
    if args.area:
        hours = sorted(hour for area, hour in latest.cells if area == args.area)
    else:
        hours = sorted(latest.hours)
    lines = [f"m/s in {args.area or 'an average area'}, at the hours (UTC) it has data for:"]
    lines += [f"  {hour:02}:00  {speeds[hour]:5.1f}" for hour in hours]
    document = {"areas": sorted(latest.areas), "area": args.area, "hours": hours, "speeds": speeds}
    text = "\n".join(lines) if hours else f"it has no data for {args.area or 'any area'}"
    report(args, {**latest.summary(), **document}, f"{latest}\n{text}")
    return 0
