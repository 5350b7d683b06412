"""What the commands of the sharing application have in common: options, connection, wording."""

import argparse
import asyncio
import math
import re
from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from wrbft.cli.output import note, printable, report, table
from wrbft.cli.sharing.rosters import keep_proofs, kept_proofs
from wrbft.core import Genesis
from wrbft.errors import InputError
from wrbft.home import read_genesis
from wrbft.sharing import DataRequest, Identity, Roadside, Scope, Unavailable, area_of, hour_of
from wrbft.sharing.client.party import Party
from wrbft.sharing.formats.identity import exposure, read_key
from wrbft.sharing.formats.scope import END_OF_TIME, KINDS

Action = Callable[[argparse.Namespace, Roadside], Awaitable[int]]

AREA_HELP = "a five-letter geohash, or LAT,LON as in --area=-33.9,151.2"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86400}


class Actions:
    """A command's actions. Each is a function whose docstring is its help, and then an example."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self._command = parser.prog
        self._actions = parser.add_subparsers(metavar="ACTION", required=True)

    def offline(
        self, name: str, action: Callable[[argparse.Namespace], int], text: str | None = None
    ) -> argparse.ArgumentParser:
        lines = (text or action.__doc__ or "").splitlines()
        parser = self._actions.add_parser(
            name,
            help=lines[0][0].lower() + lines[0][1:].rstrip("."),
            description="\n".join(line.removeprefix("    ") for line in lines).format(
                command=self._command
            ),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        parser.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON document"
        )
        parser.set_defaults(action=action)
        return parser

    def online(self, name: str, action: Action, key: bool = True) -> argparse.ArgumentParser:
        parser = self.offline(
            name, lambda args: asyncio.run(_connected(action, args)), action.__doc__
        )
        add_genesis(parser)
        parser.add_argument(
            "--key",
            type=Path,
            required=key,
            metavar="FILE",
            help="your key file" + ("" if key else " (not needed)"),
        )
        parser.add_argument(
            "--rsu", action="append", default=[], metavar="ID", help="use only this RSU; repeatable"
        )
        parser.add_argument(
            "--node",
            action="append",
            default=[],
            metavar="URL",
            help="any node, to learn of RSUs that the genesis does not name; repeatable",
        )
        parser.add_argument(
            "--timeout", type=duration_s, default=30, metavar="S", help="per step (default: 30s)"
        )
        return parser


async def _connected(action: Action, args: argparse.Namespace) -> int:
    kept = kept_proofs(_genesis_file(args), genesis := load_genesis(args))
    async with Roadside(genesis, timeout_s=args.timeout) as roadside:
        try:
            await roadside.locate(proofs=kept, urls=args.node, rsus=args.rsu)
            if roadside.witnesses <= (faulty := roadside.epochs.current.faulty_seats):
                note(
                    f"warning: the RSUs named are of {roadside.witnesses} group(s), which could "
                    f"leave things out or refuse unnoticed; {faulty + 1} rule that out"
                )
            return await action(args, roadside)
        except Unavailable as error:
            if args.node or not re.match(r"0 of .*cannot reach", str(error)):
                raise
            raise Unavailable(f"{error}. If the RSUs were replaced, give --node URL") from None
        finally:
            if len(roadside.epochs.proofs) > len(kept):
                keep_proofs(_genesis_file(args), roadside.epochs.proofs)


def add_genesis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--genesis", type=Path, required=True, metavar="PATH", help="genesis.json, or its folder"
    )


def load_genesis(args: argparse.Namespace) -> Genesis:
    return read_genesis(_genesis_file(args))


def _genesis_file(args: argparse.Namespace) -> Path:
    path: Path = args.genesis
    return path / "genesis.json" if path.is_dir() else path


def load_key(path: Path) -> Identity:
    identity = read_key(path)
    if warning := exposure(path):
        note(printable(f"warning: {warning}"))
    return identity


async def trail(args: argparse.Namespace, roadside: Roadside) -> int:
    """List the registrations, requests, grants and revocations that concern you.

    example: {command} trail --genesis net --key my.key
    """
    events = await (party := Party(roadside, load_key(args.key))).trail()
    document = [
        {
            "height": event.receipt.height,
            "action": event.action,
            "signer": event.signer.hex(),
            "others": [other.hex() for other in event.others],
            "request": event.request and event.request.hex(),
            "receipt": bytes(event.receipt).hex(),
        }
        for event in events
    ]
    rows = (
        (e.receipt.height, e.action, short(e.signer), _few(e.others), short(e.request or b""))
        for e in events
    )
    if party._prunes:
        note("the chain prunes its blocks, and with them the oldest events; see `requests`")
    report(args, {"events": document}, table(("height", "action", "by", "to", "request"), rows))
    return 0


def _few(pseudonyms: Sequence[bytes]) -> str:
    return ", ".join(map(short, pseudonyms)) if len(pseudonyms) < 4 else f"{len(pseudonyms)} keys"


def short(value: bytes) -> str:
    return value.hex()[:12]


def hex_id(text: str) -> bytes:
    if not re.fullmatch("[0-9a-fA-F]{64}", text.strip()):
        raise argparse.ArgumentTypeError(f"expected 64 hex digits, not {text[:80]!r}")
    return bytes.fromhex(text)


def duration_s(text: str) -> float:
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?)([smhd]?)", text)
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"expected a time such as 90s, 2h or 7d, not {text!r}")
    return float(match[1]) * _UNITS_S[match[2] or "s"]


def area(text: str) -> str:
    try:
        if "," not in text:
            return Scope(areas=(text.lower(),)).areas[0]
        lat, lon = map(float, text.split(","))
        return area_of(lat, lon)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a five-letter geohash or LAT,LON, not {text!r}"
        ) from None


def moment_s(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a time such as 2024-05-14T08:00, not {text!r}"
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def add_scope(parser: argparse.ArgumentParser, defaults: str) -> None:
    group = parser.add_argument_group(f"scope (default: {defaults})")
    group.add_argument("--kind", action="append", choices=KINDS, help="repeatable")
    group.add_argument("--area", action="append", type=area, help=f"{AREA_HELP}; repeatable")
    group.add_argument(
        "--since", type=moment_s, metavar="TIME", help="ISO 8601, UTC unless it says otherwise"
    )
    group.add_argument(
        "--until", type=moment_s, metavar="TIME", help="both are widened to whole hours"
    )


def scope_from(args: argparse.Namespace, default: Scope) -> Scope:
    if args.since is not None and args.until is not None and args.since >= args.until:
        raise InputError("--until must be later than --since")
    return Scope(
        tuple(args.kind or default.kinds),
        tuple(args.area or default.areas),
        default.start_hour if args.since is None else hour_of(args.since),
        default.end_hour if args.until is None else math.ceil(args.until / 3600),
    )


def iso(time_s: float) -> str | None:
    """None for a time that the calendar does not reach."""
    try:
        return (_EPOCH + timedelta(seconds=time_s)).strftime("%Y-%m-%dT%H:%M:%SZ")
    except OverflowError:
        return None


def scope_text(scope: Scope) -> str:
    words = ["all kinds" if scope.kinds == KINDS else ", ".join(scope.kinds)]
    words += [f"in {', '.join(scope.areas)}" if scope.areas else "anywhere"]
    if scope.start_hour:
        words += [f"from {iso(scope.start_hour * 3600)}"]
    if scope.end_hour < END_OF_TIME:
        words += [f"until {iso(scope.end_hour * 3600) or 'the year 10000'}"]
    return " ".join(words)


def status_of(request: DataRequest) -> str:
    expired = request.status == "granted" and not request.in_force()
    return "expired" if expired else request.status


def request_json(request: DataRequest) -> dict[str, object]:
    scope = request.scope
    return {
        "request": request.id.hex(),
        "requester": request.requester.hex(),
        "owner": request.owner.hex(),
        "purpose": request.purpose,
        "status": status_of(request),
        "expires": None if request.expires_s is None else iso(request.expires_s),
        "kinds": scope.kinds,
        "areas": scope.areas,
        "since": iso(scope.start_hour * 3600),
        "until": iso(scope.end_hour * 3600),
    }
