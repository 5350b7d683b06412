"""The cloud: ask vehicles for their speeds, train the global model and publish it.

The authority must have registered its pseudonym with --cloud.

example: wrbft cloud train --genesis net --key cloud.key --state cloud.sqlite
"""

import argparse
import asyncio
import sys
from contextlib import closing
from pathlib import Path

from wrbft.cli.output import note, report
from wrbft.cli.sharing import keys, roles, vehicle_consent
from wrbft.errors import InputError
from wrbft.sharing import Cloud, Roadside, Scope, TooFewRecords, Unavailable
from wrbft.sharing.learning.cohorts import LEAST_OWNERS


def configure(parser: argparse.ArgumentParser) -> None:
    actions = roles.Actions(parser)
    keys.add_offline(actions)
    asking = actions.online("request", request)
    asking.add_argument("--purpose", default="a model of speed by area and hour", metavar="TEXT")
    roles.add_scope(asking, "speed, anywhere, at any time")
    actions.online("requests", vehicle_consent.requests)
    training = actions.online("train", train)
    training.add_argument(
        "--state", type=Path, metavar="FILE", help="keep cursors and speeds here between runs"
    )
    training.add_argument(
        "--every", type=roles.duration_s, metavar="TIME", help="keep following the chain: 30s, 1h"
    )
    training.add_argument(
        "--least-owners",
        type=int,
        default=LEAST_OWNERS,
        metavar="N",
        help=f"whose speeds enter the model together (default: {LEAST_OWNERS})",
    )
    actions.online("trail", roles.trail)
    keys.add_successor(actions.online("rotate", keys.rotate))


def run(args: argparse.Namespace) -> int:
    status: int = args.action(args)
    return status


async def request(args: argparse.Namespace, roadside: Roadside) -> int:
    """Ask every owner of speeds that has not been asked, or whose grant has expired.

    It prints the id of each new request.

    example: wrbft cloud request --genesis net --key cloud.key
    """
    with closing(Cloud(roadside, roles.load_key(args.key))) as cloud:
        made = await cloud.ask_owners(roles.scope_from(args, Scope(("speed",))), args.purpose)
    note(f"owners asked: {len(made):,}")
    if made or args.json:
        report(args, {"requests": [each.hex() for each in made]}, "\n".join(map(bytes.hex, made)))
    return 0


async def train(args: argparse.Namespace, roadside: Roadside) -> int:
    """Read what was granted, train the model, and publish it if it has changed.

    Speeds wait until enough owners have some in the same area and hour of the day.

    example: wrbft cloud train --genesis net --key cloud.key --state cloud.sqlite --every 10m
    """
    if args.every and args.json:
        raise InputError("--json prints one document, so it cannot go with --every")
    with closing(Cloud(roadside, roles.load_key(args.key), args.state)) as cloud:
        cloud.least_owners = args.least_owners
        if 0 < args.least_owners < LEAST_OWNERS:
            note(f"warning: with fewer than {LEAST_OWNERS} owners the model can show one's speed")
        if not args.every:
            await _round(args, cloud)
        while args.every:
            try:
                await _round(args, cloud)
            except (TooFewRecords, Unavailable) as error:
                note(str(error))
            await asyncio.sleep(args.every)
    return 0


async def _round(args: argparse.Namespace, cloud: Cloud) -> None:
    new = await cloud.sync()
    model = cloud.train()
    height = None if model == await cloud.model() else (await cloud.publish(model)).height
    lines = [
        f"read {new:,} new speeds" + (f"; {cloud.unusable:,} unusable" if cloud.unusable else ""),
        str(model),
        f"published at height {height}"
        if height
        else f"the chain has this model already; owners enter {cloud.least_owners} at a time",
    ]
    document = {"new": new, "unusable": cloud.unusable, **model.summary(), "height": height}
    report(args, document, "\n".join(lines))
    sys.stdout.flush()
