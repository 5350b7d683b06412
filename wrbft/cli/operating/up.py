"""Run all the nodes of a folder, each as its own process, until SIGTERM or Ctrl-C.

Each node logs to node.log in its home. One that dies is reported and left down, so that you can
watch the others cope; `wrbft node HOME` brings it back.

example: wrbft up cluster
"""

import argparse
import asyncio
import sys
from pathlib import Path

from wrbft.cli.operating.running import run_until_stopped
from wrbft.cli.output import note, printable, report, table
from wrbft.errors import WrbftError
from wrbft.net import LocalCluster
from wrbft.net.local import LOG_FILE

_WATCH_S = 0.5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="as `wrbft init` wrote it")
    parser.add_argument(
        "--trace", type=Path, metavar="FILE", help="append each step, for `wrbft check --trace`"
    )


async def _announce(args: argparse.Namespace, cluster: LocalCluster) -> None:
    statuses = await cluster.statuses()
    nodes = [
        {
            "id": node,
            "group": statuses.get(node, {}).get("group"),
            "home": str(home.path),
            "http": home.url,
            "pid": cluster.pid(node),
        }
        for node, home in cluster.homes.items()
    ]
    cells = (["-" if each is None else each for each in node.values()] for node in nodes)
    rows = table(("node", "group", "home", "http", "pid"), cells)
    report(args, {"nodes": nodes}, f"{rows}\n\nAll are up. Ctrl-C stops them.")
    sys.stdout.flush()


async def _watch(cluster: LocalCluster) -> None:
    running = set(cluster.ids)
    while running:
        await asyncio.sleep(_WATCH_S)
        for node in sorted(running.difference(cluster.running())):
            running.remove(node)
            status, log = cluster.exit_status(node) or 0, cluster.homes[node].path / LOG_FILE
            how = f"by signal {-status}" if status < 0 else f"with status {status}"
            note(printable(f"{node} has stopped {how}; see {log}"))
    raise WrbftError("every node has stopped")


def run(args: argparse.Namespace) -> int:
    async def serve() -> None:
        async with LocalCluster(args.folder, trace=args.trace) as cluster:
            await _announce(args, cluster)
            await _watch(cluster)

    run_until_stopped(serve)
    return 0
