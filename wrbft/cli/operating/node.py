"""Run one node until SIGTERM or Ctrl-C. It logs to stderr.

A node whose disk fails or is damaged stops with status 1, naming the file.

With --follow, a home that the roster does not name runs as an observer: it checks every block,
serves reads, passes submissions on, and takes its place when a roster names it. For a member, the
URL is one more place to learn the roster from.

example: wrbft node cluster/node-01
example: wrbft node rsu --follow http://192.0.2.7:7780
"""

import argparse
import gc
import logging
import os
import resource
import signal
import threading
from contextlib import suppress
from pathlib import Path

from wrbft.cli.operating.running import leave_last_words, run_until_stopped
from wrbft.cli.output import printable, report
from wrbft.errors import WrbftError
from wrbft.home import Home
from wrbft.net import Node, limits
from wrbft.storage.database import Damaged


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("home", type=Path, metavar="HOME", help="the node's folder")
    parser.add_argument(
        "--follow",
        action="append",
        default=[],
        metavar="URL",
        help="a node to learn the chain from; may be repeated",
    )
    parser.add_argument(
        "--pin",
        default="",
        metavar="HEIGHT:HASH",
        help="a recent block, from someone you trust: stop if the chain holds another there",
    )
    parser.add_argument(
        "--archive", action="store_true", help="keep every block, even on a chain that prunes"
    )
    parser.add_argument(
        "--trace", type=Path, metavar="FILE", help="append each step, for `wrbft check --trace`"
    )
    parser.add_argument(
        "--log-level", choices=("debug", "info", "warning"), default="info", help="default: info"
    )
    parser.add_argument(
        "--stop-with-stdin", action="store_true", help="stop when standard input is closed"
    )


def _stop_with_stdin() -> None:
    with suppress(OSError):
        while os.read(0, 4096):
            pass
    os.kill(os.getpid(), signal.SIGTERM)


def _allow_connections() -> None:
    files, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 4 * limits.HTTP_CONNECTIONS
    if 0 < files < wanted:
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (min(wanted, most) if most > 0 else wanted, most)
        )


def run(args: argparse.Namespace) -> int:
    logging.basicConfig(
        level=args.log_level.upper(), format="%(asctime)s %(levelname)s %(message)s"
    )
    home = Home(args.home)
    _allow_connections()
    if args.stop_with_stdin:
        threading.Thread(target=_stop_with_stdin, daemon=True).start()

    async def serve() -> None:
        async with Node.open(
            home, trace=args.trace, follow=args.follow, pin=args.pin, archive=args.archive
        ) as node:
            leave_last_words(home, "")
            # What exists now lives as long as the process, so no collection need look at it again.
            gc.freeze()
            try:
                await node.wait()
            except Exception as error:
                leave_last_words(home, str(error))
                raise
            finally:
                head = node.ledger.head
                stopped.update(height=head.height, head=head.hash.hex())

    stopped: dict[str, object] = {"node": home.config.id}
    try:
        run_until_stopped(serve)
    except Damaged as error:
        raise WrbftError(f"{error}. `wrbft recover --help` gives the way back") from None
    report(args, stopped, printable(f"{home.config.id} has stopped"))
    return 0
