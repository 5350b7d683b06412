"""Make one node's home on its own host: secret keys, a configuration and an empty store.

Hand HOME/public.json, and nothing else, to whoever assembles the genesis. When the genesis comes
back, copy it to HOME/genesis.json and compare what `wrbft genesis HOME` prints with the others.

example: wrbft keygen rsu --id elm-5th --address 192.0.2.7:7700 --lat 30.268 --lon -97.743
"""

import argparse
from pathlib import Path

from wrbft.cli.operating.public_file import PUBLIC_FILE, applicant_from, public_document
from wrbft.cli.output import printable, report
from wrbft.home import Config, Home, Keys
from wrbft.home.address import split_address
from wrbft.home.document import Table, json_text, write_new

_ANY_HOST = ("0.0.0.0", "::")
_DEFAULT_HTTP = "127.0.0.1:7780"


def _address(text: str) -> str:
    try:
        split_address(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


def _reachable_address(text: str) -> str:
    if split_address(_address(text))[0] in _ANY_HOST:
        raise argparse.ArgumentTypeError(f"no other node can dial {text}; that is for --listen")
    return text


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("home", type=Path, metavar="HOME", help="a folder that is new or empty")
    add("--id", required=True, help="the node's name on the chain")
    add(
        "--address",
        required=True,
        type=_reachable_address,
        metavar="HOST:PORT",
        help="where the other nodes reach this one",
    )
    add(
        "--listen",
        type=_address,
        metavar="HOST:PORT",
        help="where it takes their links, if that differs, as it does behind NAT",
    )
    add(
        "--http",
        type=_address,
        default=_DEFAULT_HTTP,
        metavar="HOST:PORT",
        help=f"where it serves clients (default: {_DEFAULT_HTTP}, this host only)",
    )
    add("--lat", type=float, metavar="DEGREES", help="its position, for grouping and the map")
    add("--lon", type=float, metavar="DEGREES")
    add("--group", type=int, metavar="G", help="its group, from 0, if the operators agreed on them")
    add("--weight", type=float, metavar="W", help="0 to 1; a heavier node is likelier to lead")


def _client_url(args: argparse.Namespace) -> str:
    host, port = split_address(args.http)
    if host in _ANY_HOST:
        return f"http://{args.address.rpartition(':')[0]}:{port}"
    return f"http://{args.http}"


def run(args: argparse.Namespace) -> int:
    keys, path = Keys.generate(), args.home / PUBLIC_FILE
    chosen = {key: getattr(args, key) for key in ("id", "address", "lat", "lon", "group", "weight")}
    # Whatever `wrbft genesis` would refuse is refused now, before anything is written.
    Table("the options", chosen).take("id", str)
    document = public_document(keys, http=_client_url(args), **chosen)
    applicant_from(Table("the options", document), path)
    Home.create(args.home, keys, Config(args.id, listen=args.listen or "", http=args.http))
    write_new(path, json_text(document))
    report(
        args,
        {"id": args.id, "home": str(args.home), "public": str(path)},
        f"Made the keys of {printable(args.id)} in {args.home}.\n"
        f"Hand over {path}, and nothing else.\n"
        f"Then copy the chain's genesis to {args.home / 'genesis.json'}.",
    )
    return 0
