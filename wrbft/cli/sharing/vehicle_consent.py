"""The actions of `wrbft vehicle` that ask for data and answer."""

import argparse

from wrbft.cli.output import report, table
from wrbft.cli.sharing import roles
from wrbft.sharing import Identity, Roadside, Scope, Vehicle


async def request(args: argparse.Namespace, roadside: Roadside) -> int:
    """Ask an owner for data, and print the request's id.

    example: wrbft vehicle request --genesis net --key van.key --kind speed OWNER
    """
    vehicle = Vehicle(roadside, Identity.load(args.key))
    made = await vehicle.request(args.owner, roles.scope_from(args, Scope()), args.purpose)
    report(args, {"request": made.hex()}, made.hex())
    return 0


async def requests(args: argparse.Namespace, roadside: Roadside) -> int:
    """List the requests you made and received, and where each stands.

    example: {command} requests --genesis net --key my.key
    """
    vehicle = Vehicle(roadside, Identity.load(args.key))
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

    The requester gets the scope's keys, and keeps them after any expiry or revocation.

    example: wrbft vehicle grant --genesis net --key car.key --expires 2h REQUEST
    """
    vehicle = Vehicle(roadside, Identity.load(args.key))
    scope = roles.scope_from(args, (await vehicle.received(args.request)).scope)
    granted = await vehicle.grant(args.request, valid_for_s=args.expires, scope=scope)
    document = roles.request_json(granted)
    text = f"granted: {roles.scope_text(granted.scope)}\nexpires: {document['expires']}"
    report(args, document, text)
    return 0


async def decline(args: argparse.Namespace, roadside: Roadside) -> int:
    """Decline a request.

    example: wrbft vehicle decline --genesis net --key car.key REQUEST
    """
    declined = await Vehicle(roadside, Identity.load(args.key)).decline(args.request)
    report(args, roles.request_json(declined), "declined")
    return 0


async def revoke(args: argparse.Namespace, roadside: Roadside) -> int:
    """End a grant, so that RSUs stop serving it.

    example: wrbft vehicle revoke --genesis net --key car.key REQUEST
    """
    revoked = await Vehicle(roadside, Identity.load(args.key)).revoke(args.request)
    text = (
        "revoked: RSUs no longer serve this grant.\n"
        "This cannot take back what was read, nor the keys. With a copy of the ledger they still\n"
        f"open your records, later ones too, of: {roles.scope_text(revoked.scope)}"
    )
    report(args, roles.request_json(revoked), text)
    return 0
