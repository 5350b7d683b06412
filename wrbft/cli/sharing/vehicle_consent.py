"""The actions of `wrbft vehicle` that ask for data and answer."""

import argparse
import sys

from wrbft.cli.output import note, printable, report, table
from wrbft.cli.sharing import roles
from wrbft.errors import InputError, WrbftError
from wrbft.sharing import Opening, Roadside, Scope, Vehicle


async def request(args: argparse.Namespace, roadside: Roadside) -> int:
    """Ask an owner for data, and print the request's id.

    example: wrbft vehicle request --genesis net --key van.key --kind speed OWNER
    """
    vehicle = Vehicle(roadside, roles.load_key(args.key))
    made = await vehicle.request(args.owner, roles.scope_from(args, Scope()), args.purpose)
    if not args.kind:
        note("warning: without --kind this asks for every kind, exact positions and names too")
    report(args, {"request": made.hex()}, made.hex())
    return 0


async def requests(args: argparse.Namespace, roadside: Roadside) -> int:
    """List the requests you made and received, and where each stands.

    example: {command} requests --genesis net --key my.key
    """
    vehicle = Vehicle(roadside, roles.load_key(args.key))
    found = await vehicle.requests()
    rows = (
        (
            each.id.hex(),
            f"from {roles.short(each.requester)}"
            if each.owner == vehicle.pseudonym
            else f"to {roles.short(each.owner)}",
            roles.status_of(each),
            roles.scope_text(each.scope),
            each.purpose,
        )
        for each in found
    )
    report(
        args,
        {"requests": list(map(roles.request_json, found))},
        table(("request", "party", "status", "scope", "purpose"), rows) if found else "no requests",
    )
    return 0


async def grant(args: argparse.Namespace, roadside: Roadside) -> int:
    """Grant a request, for a scope and until an expiry.

    It first says what will open, and asks if it is on a terminal. Without --from or --since,
    that is every record in the scope, however old. The requester keeps the keys to those.

    example: wrbft vehicle grant --genesis net --key car.key --from now --expires 2h REQUEST
    """
    from_now = args.start == "now"
    if args.start is not None and not from_now:
        if args.since is not None:
            raise InputError("--from TIME and --since say the same: give one")
        args.since = args.start
    vehicle = Vehicle(roadside, roles.load_key(args.key))
    scope = roles.scope_from(args, (await vehicle.received(args.request)).scope)
    opening = await vehicle.preview(
        args.request, valid_for_s=args.expires, scope=scope, from_now=from_now
    )
    opens, told = _opening_json(opening), _opening_text(opening, from_now)
    if not from_now and await vehicle.expired():
        told += "\nIt also opens your expired records in that scope, in any copy of their blocks."
    if args.dry_run:
        report(
            args, {**roles.request_json(opening.grant), "status": "pending", "opens": opens}, told
        )
        return 0
    note(told)
    if not args.yes and sys.stdin and sys.stdin.isatty():
        print("Grant this? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise WrbftError("nothing was granted")
    give = vehicle.grant_from_now if from_now else vehicle.grant
    # The scope that was shown: however long the answer took, no further hour opens.
    granted = await give(args.request, valid_for_s=args.expires, scope=opening.grant.scope)
    document = roles.request_json(granted)
    text = f"granted: {roles.scope_text(granted.scope)}\nexpires: {document['expires']}"
    report(args, {**document, "opens": opens}, text)
    return 0


def _opening_json(opening: Opening) -> dict[str, object]:
    hours = opening.hours
    return {
        "records": opening.records,
        "kinds": opening.kinds,
        "since": hours and roles.iso(hours[0] * 3600),
        "until": hours and roles.iso(hours[1] * 3600 + 3600),
    }


def _opening_text(opening: Opening, from_now: bool) -> str:
    grant, opens = opening.grant, _opening_json(opening)
    stored = f"{opening.records:,} record{'s' * (opening.records != 1)}"
    if opening.records:
        stored += f" of {', '.join(opening.kinds)}, from {opens['since']} to {opens['until']}"
    lines = [
        f"This opens to {roles.short(grant.requester)}"
        + (f", who gives the purpose {grant.purpose!r}:" if grant.purpose else ":"),
        f"  kinds: {', '.join(grant.scope.kinds)}",
        f"  stored already: {stored}",
        f"  and what you upload by {roles.iso(grant.expires_s or 0)} of: "
        + roles.scope_text(grant.scope),
    ]
    if opening.records and not from_now:
        lines.append("What is stored cannot be closed again: --from now leaves it out.")
    if opening.hours and opening.hours[0] < 365 * 24:
        lines.append("Records of 1970 come from a file without dates: see `upload --start-time`.")
    return "\n".join(map(printable, lines))


async def decline(args: argparse.Namespace, roadside: Roadside) -> int:
    """Decline a request.

    example: wrbft vehicle decline --genesis net --key car.key REQUEST
    """
    declined = await Vehicle(roadside, roles.load_key(args.key)).decline(args.request)
    report(args, roles.request_json(declined), "declined")
    return 0


async def revoke(args: argparse.Namespace, roadside: Roadside) -> int:
    """End a grant: RSUs stop serving it, and your later uploads are closed to its holder.

    example: wrbft vehicle revoke --genesis net --key car.key REQUEST
    """
    revoked = await Vehicle(roadside, roles.load_key(args.key)).revoke(args.request)
    text = (
        "revoked: RSUs no longer serve this grant, and it opens nothing that you upload from now.\n"
        "This cannot take back what was read, nor the keys. With a copy of the ledger they still\n"
        f"open what you have uploaded so far of: {roles.scope_text(revoked.scope)}"
    )
    report(args, roles.request_json(revoked), text)
    return 0
