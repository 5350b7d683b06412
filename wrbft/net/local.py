"""A cluster of real node processes on this machine."""

import asyncio
import itertools
import os
import signal
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Final, Self, TypeVar

from wrbft.core import Epochs, Genesis, Member
from wrbft.errors import InputError, WrbftError
from wrbft.home import Home, Keys, cluster_homes, create_cluster, placements
from wrbft.home.address import LOOPBACK
from wrbft.home.cluster import free_ports
from wrbft.net.client.client import Client, ClientError
from wrbft.net.client.survey import learn

T = TypeVar("T")

LOG_FILE: Final = "node.log"
_POLL_S: Final = 0.05
_STOP_S: Final = 10.0
_SOURCES: Final = 3


class LocalCluster:
    """The nodes of a folder, each known by its id. `async with` starts them all, and stops them.

    A node logs to `node.log` in its home. None outlives this process, even if it is killed.
    Whatever waits for the cluster raises `WrbftError` after `timeout_s`.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        trace: str | os.PathLike[str] | None = None,
        timeout_s: float = 60,
    ) -> None:
        self.folder = Path(folder)
        self.homes: dict[str, Home] = {}
        for home in cluster_homes(folder):
            if (twin := self.homes.setdefault(home.config.id, home)) is not home:
                raise InputError(f"{twin.path} and {home.path} are homes of the same node")
        self.ids = list(self.homes)
        self.genesis = self.homes[self.ids[0]].genesis
        self._epochs = Epochs(self.genesis)
        self._trace, self._timeout_s = trace, timeout_s
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._clients: dict[str, Client] = {}

    @classmethod
    def create(
        cls, folder: str | os.PathLike[str], nodes: int, groups: int, **options: Any
    ) -> Self:
        """Make a new cluster on free ports. `options` are those of `create_cluster`."""
        create_cluster(folder, placements(nodes, groups), **options)
        return cls(folder)

    async def __aenter__(self) -> Self:
        try:
            await self.start()
        except BaseException:
            await self.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self.stop()
        for client in self._clients.values():
            await client.close()

    def add(
        self, node: str, *, group: int = 0, follow: str | Sequence[str] = (), **fields: Any
    ) -> Member:
        """Make the home of a newcomer, which `start` runs as an observer until a roster names it.

        It follows these URLs, or else the latest few nodes that run. `fields` are those of the
        `Member` that is returned, for a `Change`.
        """
        if node in self.homes:
            raise InputError(f"{self.folder}: has a node {node!r} already")
        others = [self.homes[each].url for each in self.running() or self.ids][-_SOURCES:]
        urls = (follow,) if isinstance(follow, str) else tuple(follow or others)
        http, address = (f"{LOOPBACK}:{port}" for port in free_ports(2))
        keys, model = Keys.generate(), self.homes[self.ids[0]].config
        member = keys.member(id=node, group=group, address=address, http=f"http://{http}", **fields)
        config = replace(model, id=node, listen="", http=http, follow=urls)
        paths = (self.folder / f"node-{n:02}" for n in itertools.count(len(self.ids) + 1))
        path = next(each for each in paths if not each.exists())
        self.homes[node] = Home.create(path, keys, config, self.genesis)
        self.ids.append(node)
        return member

    def command(self, home: Home) -> list[str]:
        """What runs one node. Override it to wrap the node in another program."""
        trace = [] if self._trace is None else [f"--trace={os.fspath(self._trace)}"]
        # -P, or a file in the current folder could stand in for a module that the node imports.
        program = [sys.executable, "-P", "-m", "wrbft"]
        return [*program, "node", "--stop-with-stdin", *trace, str(home.path.absolute())]

    def client(self, node: str) -> Client:
        if node not in self._clients:
            self._clients[node] = Client(self.homes[node].url)
        return self._clients[node]

    def pid(self, node: str) -> int:
        return self._processes[node].pid

    def running(self) -> list[str]:
        return [n for n in self.ids if n in self._processes and self.exit_status(n) is None]

    def exit_status(self, node: str) -> int | None:
        """None while it runs, and minus the signal's number if one killed it."""
        return self._processes[node].poll()

    def log(self, node: str) -> str:
        return (self.homes[node].path / LOG_FILE).read_text(errors="replace")

    def send_signal(self, node: str, number: int) -> None:
        self._processes[node].send_signal(number)

    async def start(self, *nodes: str) -> None:
        """Start these nodes, or all that are not running, and wait until each serves clients."""
        starting = [node for node in nodes or self.ids if node not in self.running()]
        for node in starting:
            # Or the answers of a node that someone else runs would pass for those of ours.
            with self.homes[node].lock():
                pass
        for node in starting:
            self._release(node)
            with open(self.homes[node].path / LOG_FILE, "ab") as log:
                # Its own session spares it the terminal's Ctrl-C: it is stopped from here.
                self._processes[node] = subprocess.Popen(
                    self.command(self.homes[node]),
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
        for node in starting:
            await self._wait_until_serving(node)

    async def stop(self, *nodes: str) -> None:
        """Stop these nodes cleanly, or all. One that will not is killed."""
        await self._end(nodes, signal.SIGTERM)

    async def kill(self, *nodes: str) -> None:
        """`kill -9` these nodes, or all."""
        await self._end(nodes, signal.SIGKILL)

    async def statuses(self) -> dict[str, dict[str, Any]]:
        """Of the running nodes that answer."""
        nodes = self.running()
        found = await asyncio.gather(*map(self._status, nodes))
        return {node: status for node, status in zip(nodes, found, strict=True) if status}

    async def roster(self) -> Genesis:
        """The latest that a running node can prove."""
        return await self._roster_of(await self.statuses())

    async def leaders(self) -> dict[int, str]:
        """Wait until each group with a running majority has a leader, and return them by group."""

        async def look() -> tuple[dict[int, str]] | None:
            found = await self.statuses()
            roster = await self._roster_of(found)
            statuses = [s for s in found.values() if s.get("epoch", roster.epoch) == roster.epoch]
            statuses.sort(key=lambda status: status["term"])
            leaders = {s["group"]: s["node"] for s in statuses if s["role"] == "leader"}
            groups = {member.id: member.group for member in roster.members}
            running = [groups.get(node) for node in self.running()]
            sizes = map(len, roster.groups)
            able = [group for group, size in enumerate(sizes) if 2 * running.count(group) > size]
            return ({g: leaders[g] for g in able},) if leaders.keys() >= set(able) else None

        return (await self._until("every group to elect a leader", look))[0]

    async def converged(self) -> dict[str, Any]:
        """Wait until the running nodes share one head with nothing pending; return one's status.

        One that has left the roster and follows nobody stays where it is, and does not count.
        """

        async def look() -> dict[str, Any] | None:
            found = (await self.statuses()).values()
            statuses = [s for s in found if s["role"] != "observer" or s["sources"]]
            is_settled = len(found) == len(self.running()) and not any(
                s["pending"] or s["head"] != statuses[0]["head"] for s in statuses
            )
            return statuses[0] if statuses and is_settled else None

        return await self._until("the nodes to share one head", look)

    async def _roster_of(self, statuses: dict[str, dict[str, Any]]) -> Genesis:
        for node, status in statuses.items():
            await learn(self._epochs, self.client(node), status.get("epoch"))
        return self._epochs.current

    async def _status(self, node: str) -> dict[str, Any] | None:
        try:
            status = await self.client(node).status()
        except ClientError:
            return None
        is_ours = (status.get("node"), status.get("chain_id")) == (
            node,
            self.genesis.chain_id.hex(),
        )
        return status if is_ours else None

    async def _wait_until_serving(self, node: str) -> None:
        async def look() -> dict[str, Any] | None:
            if (code := self.exit_status(node)) is not None:
                last_words = self.log(node).strip().rpartition("\n")[2].removeprefix("wrbft node: ")
                kind = InputError if code == 2 else WrbftError
                raise kind(f"node {node!r} did not start: {last_words or f'status {code}'}")
            return await self._status(node)

        await self._until(f"node {node!r} to start", look)

    async def _until(self, what: str, look: Callable[[], Awaitable[T | None]]) -> T:
        try:
            async with asyncio.timeout(self._timeout_s):
                while (found := await look()) is None:
                    await asyncio.sleep(_POLL_S)
                return found
        except TimeoutError:
            raise WrbftError(f"waited {self._timeout_s:g} s for {what}") from None

    async def _end(self, nodes: tuple[str, ...], number: int) -> None:
        ending = [node for node in nodes or self.ids if node in self._processes]
        for node in ending:
            self.send_signal(node, number)
        for node in ending:
            self.send_signal(node, signal.SIGCONT)
        deadline_s = time.monotonic() + _STOP_S
        for node in ending:
            while self.exit_status(node) is None:
                if time.monotonic() > deadline_s:
                    self.send_signal(node, signal.SIGKILL)
                await asyncio.sleep(_POLL_S / 10)
            self._release(node)

    def _release(self, node: str) -> None:
        if node in self._processes and (pipe := self._processes[node].stdin):
            pipe.close()
