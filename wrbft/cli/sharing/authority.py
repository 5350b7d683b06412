"""The trusted authority: register and revoke vehicles, on the chain, under their pseudonyms.

`wrbft init` writes its key as authority.key beside the genesis.

example: wrbft authority register --genesis net --key net/authority.key PSEUDONYM
"""

import argparse
import math
from collections.abc import Sequence
from datetime import timedelta

from wrbft.cli.output import note, report
from wrbft.cli.sharing import keys, roles
from wrbft.core import Receipt
from wrbft.sharing import Authority, Identity, Roadside
from wrbft.sharing.client.party import Party


def configure(parser: argparse.ArgumentParser) -> None:
    actions = roles.Actions(parser)
    keys.add_offline(actions)
    registering = actions.online("register", register)
    registering.add_argument("--cloud", action="store_true", help="they may also publish models")
    for action in (registering, actions.online("revoke", revoke)):
        action.add_argument("pseudonyms", nargs="+", type=roles.hex_id, metavar="PSEUDONYM")
    actions.online("trail", roles.trail)
    actions.online("retain", retain).add_argument(
        "period", type=_period_s, metavar="PERIOD", help="such as 12h or 30d, or `forever`"
    )
    actions.online("policy", policy, key=False)
    for action in (actions.online("rotate", rotate), actions.online("standby", standby)):
        keys.add_successor(action)


def run(args: argparse.Namespace) -> int:
    status: int = args.action(args)
    return status


async def register(args: argparse.Namespace, roadside: Roadside) -> int:
    """Admit vehicles, or a cloud.

    example: wrbft authority register --genesis net --key net/authority.key PSEUDONYM
    """
    authority = await Authority.connect(roadside, roles.load_key(args.key))
    return _report(args, "registered", await authority.register(args.pseudonyms, cloud=args.cloud))


async def revoke(args: argparse.Namespace, roadside: Roadside) -> int:
    """Shut pseudonyms out for good.

    They can no longer upload, request, grant or fetch, nor can the keys that they rotated to.
    What they uploaded or read stays; what others upload from now on is closed to them.

    example: wrbft authority revoke --genesis net --key net/authority.key PSEUDONYM
    """
    authority = await Authority.connect(roadside, roles.load_key(args.key))
    return _report(args, "revoked", await authority.revoke(args.pseudonyms))


async def retain(args: argparse.Namespace, roadside: Roadside) -> int:
    """Set how long the chain keeps a record, and a request that has ended.

    It holds for what is stored already. Each block forgets what has expired, for good; until one
    has, a longer period brings it back. It bounds the state; the blocks themselves go only on a
    chain with --keep-blocks.

    example: wrbft authority retain --genesis net --key net/authority.key 30d
    """
    authority = await Authority.connect(roadside, roles.load_key(args.key))
    receipt = await authority.retain(args.period)
    period_s = args.period and math.ceil(args.period)
    if period_s and not roadside.epochs.current.keep_blocks:
        note(
            "warning: the chain keeps every block, so an expired record's ciphertext stays on disk"
        )
    text = f"retention: {_period_text(period_s)}, from height {receipt.height}"
    report(args, {"retention_s": period_s, "height": receipt.height}, text)
    return 0


async def policy(args: argparse.Namespace, roadside: Roadside) -> int:
    """Show who the authority and its standby are, and how long records are kept.

    example: wrbft authority policy --genesis net
    """
    terms, roster = await Party(roadside, Identity())._terms(), roadside.epochs.current
    document = {
        "authority": terms.authority.hex(),
        "standby": terms.standby.hex() if any(terms.standby) else None,
        "retention_s": terms.retention_s or None,
        "keep_blocks": roster.keep_blocks or None,
        "application_version": roster.application_version,
    }
    lines = [
        f"authority: {document['authority']}",
        f"standby: {document['standby'] or 'none'}",
        f"retention: {_period_text(terms.retention_s)}",
        f"blocks kept: {roster.keep_blocks or 'all'}",
        f"application version: {roster.application_version}",
    ]
    report(args, document, "\n".join(lines))
    return 0


async def rotate(args: argparse.Namespace, roadside: Roadside) -> int:
    """Make a new key the authority. --key is the authority's, or its standby's.

    Registrations stay, and the old key can do nothing more.

    example: wrbft authority rotate --genesis net --key net/authority.key next.key
    """
    return await _appoint(args, roadside, standby=False)


async def standby(args: argparse.Namespace, roadside: Roadside) -> int:
    """Name a key that can take the office back if the authority's is lost or stolen.

    Keep it off line. Only the standby itself can name the next one.

    example: wrbft authority standby --genesis net --key net/authority.key /media/safe/standby.key
    """
    return await _appoint(args, roadside, standby=True)


async def _appoint(args: argparse.Namespace, roadside: Roadside, standby: bool) -> int:
    authority = await Authority.connect(roadside, roles.load_key(args.key))
    new = keys.successor(args.new)
    receipt = await authority.rotate(new, standby=standby)
    name = new.pseudonym.hex()
    report(args, {"pseudonym": name, "height": receipt.height}, name)
    return 0


def _period_s(text: str) -> float | None:
    if text.replace(".", "").isdigit():
        raise argparse.ArgumentTypeError(f"give a unit, as in {text}d, or `forever`")
    return None if text == "forever" else roles.duration_s(text)


def _period_text(period_s: int | None) -> str:
    return str(timedelta(seconds=period_s)).removesuffix(", 0:00:00") if period_s else "forever"


def _report(args: argparse.Namespace, done: str, receipts: Sequence[Receipt]) -> int:
    pseudonyms = [each.hex() for each in dict.fromkeys(args.pseudonyms)]
    height = max(receipt.height for receipt in receipts)
    document = {done: pseudonyms, "height": height, "receipts": [bytes(r).hex() for r in receipts]}
    report(args, document, f"{done} {len(pseudonyms):,} at height {height}")
    return 0
