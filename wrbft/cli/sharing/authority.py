"""The trusted authority: register and revoke vehicles, on the chain, under their pseudonyms.

`wrbft init` writes its key as authority.key beside the genesis.

example: wrbft authority register --genesis net --key net/authority.key PSEUDONYM
"""

import argparse
from collections.abc import Sequence

from wrbft.cli.output import report
from wrbft.cli.sharing import roles
from wrbft.core import Receipt
from wrbft.sharing import Authority, Identity, Roadside


def configure(parser: argparse.ArgumentParser) -> None:
    actions = roles.Actions(parser)
    actions.keygen()
    registering = actions.online("register", register)
    registering.add_argument("--cloud", action="store_true", help="they may also publish models")
    for action in (registering, actions.online("revoke", revoke)):
        action.add_argument("pseudonyms", nargs="+", type=roles.hex_id, metavar="PSEUDONYM")
    actions.online("trail", roles.trail)


def run(args: argparse.Namespace) -> int:
    status: int = args.action(args)
    return status


async def register(args: argparse.Namespace, roadside: Roadside) -> int:
    """Admit vehicles, or a cloud.

    example: wrbft authority register --genesis net --key net/authority.key PSEUDONYM
    """
    authority = Authority(roadside, Identity.load(args.key))
    return _report(args, "registered", await authority.register(args.pseudonyms, cloud=args.cloud))


async def revoke(args: argparse.Namespace, roadside: Roadside) -> int:
    """Shut pseudonyms out for good.

    They can no longer upload, request, grant or fetch. What they uploaded or read stays.

    example: wrbft authority revoke --genesis net --key net/authority.key PSEUDONYM
    """
    authority = Authority(roadside, Identity.load(args.key))
    return _report(args, "revoked", await authority.revoke(args.pseudonyms))


def _report(args: argparse.Namespace, done: str, receipts: Sequence[Receipt]) -> int:
    pseudonyms = [each.hex() for each in dict.fromkeys(args.pseudonyms)]
    height = max(receipt.height for receipt in receipts)
    document = {done: pseudonyms, "height": height, "receipts": [bytes(r).hex() for r in receipts]}
    report(args, document, f"{done} {len(pseudonyms):,} at height {height}")
    return 0
