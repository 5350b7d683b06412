"""The `wrbft` command.

Each command is a module, in the folder of its audience, with a docstring (its help),
`configure(parser)` and `run(args)`. Only the chosen one is imported, so a node never pays for what
planning or plotting load.

It may import any package, and none imports it.
"""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from typing import NoReturn

from wrbft.errors import InputError, WrbftError

_COMMANDS = {
    "demo": (
        "studying",
        "run a real cluster on this machine, kill a leader and audit every ledger",
    ),
    "plan": ("studying", "group sites, weigh them and report the faults tolerated"),
    "records": ("studying", "show how a vehicle data file is read"),
    "init": ("operating", "write a genesis and one home folder a node"),
    "keygen": ("operating", "make one node's keys on its own host"),
    "genesis": ("operating", "assemble a genesis from public keys, or show its fingerprint"),
    "node": ("operating", "run one node"),
    "up": ("operating", "run all the nodes of a folder"),
    "status": ("operating", "show a node or a cluster, and why its chain is stuck"),
    "members": ("operating", "show the roster; replace, add and regroup nodes while it runs"),
    "verify": ("operating", "audit a stopped node's ledger from genesis"),
    "export": ("operating", "write a ledger as JSON Lines"),
    "recover": ("operating", "bring back a node whose store was lost or restored"),
    "authority": ("sharing", "register and revoke vehicles"),
    "vehicle": ("sharing", "upload, search, request, grant and fetch vehicle data"),
    "cloud": ("sharing", "train and publish the global model"),
    "sim": ("studying", "run seeded simulations with faults"),
    "check": ("studying", "model-check the specifications, or check a trace against them"),
}

_LEFT_OUT_OF_FIRMWARE = {
    "numpy": "numpy",
    "scipy": "scipy",
    "matplotlib": "matplotlib",
    "dateutil": "python-dateutil",
    "pynmea2": "pynmea2",
    "pyproj": "pyproj",
    "cloudpickle": "cloudpickle",
    "time_machine": "time-machine",
}
"""The package that brings each module."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see `{self.prog} --help`)\n")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="wrbft",
        description="Two-layer consensus for roadside units.",
        epilog="example: wrbft demo --nodes 12 --groups 4",
    )
    if chosen == "--version":
        from importlib.metadata import version

        parser.add_argument("--version", action="version", version=f"wrbft {version('wrbft')}")
    else:
        parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (audience, summary) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if name == chosen:
            module = importlib.import_module(f"{__name__}.{audience}.{name}")
            command.description = module.__doc__
            command.add_argument("--json", action="store_true", help="print one JSON document")
            command.set_defaults(run=module.run)
            module.configure(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Status 0 is done, 1 a check that failed, 2 bad usage or input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        return _run(_parser(words[0] if words else None).parse_args(words))
    except ModuleNotFoundError as error:
        if not (advice := _what_to_install(error.name or "")):
            raise
        print(f"wrbft {words[0]}: {advice}", file=sys.stderr)
        return 2


def _what_to_install(module: str) -> str | None:
    """Advice, if the module belongs to a package that the firmware install leaves out."""
    if not (package := _LEFT_OUT_OF_FIRMWARE.get(module.partition(".")[0])):
        return None
    absent = (each for name, each in _LEFT_OUT_OF_FIRMWARE.items() if not find_spec(name))
    others = " ".join(each for each in absent if each != package)
    advice = f"this needs a package that is not installed: pip install {package}"
    return f"{advice} (a full install also has: {others})" if others else advice


def _run(args: argparse.Namespace) -> int:
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except WrbftError as error:
        print(f"wrbft {args.command}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        # The reader has all it wants (`| head`). Keep the flush at exit from failing again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"wrbft {args.command}: {place}{error.strerror or error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return status
