"""A cluster of PySyncObj processes, tuned on the machine that runs it."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Final

from bench.cluster.rig import scratch_folder
from wrbft.home.cluster import free_ports

_START_S: Final = 60
_TRIAL_S: Final = 0.7


@dataclass(frozen=True, slots=True)
class Tuning:
    period_s: float
    """Between the leader's appends."""
    each: int
    """Transactions in a command."""
    window: int
    """Commands under way."""


WAYS: Final = {
    "a command a transaction": (Tuning(0.01, 1, 500), Tuning(0.02, 1, 2000), Tuning(0.1, 1, 5000)),
    "transactions packed by the caller": (
        Tuning(0.005, 1000, 1),
        Tuning(0.02, 1000, 4),
        Tuning(0.1, 1000, 8),
    ),
}
"""How a user might drive it, each with the settings to try."""


class Peer:
    def __init__(self, processes: Sequence[subprocess.Popen[str]]) -> None:
        self._processes = processes

    def rate(self, tuning: Tuning, seconds: float) -> float:
        """Transactions a second, from the first command to the last answer."""
        return float(_ask(self._leader(), {"seconds": seconds, **asdict(tuning)}))

    def fastest(self, tunings: Sequence[Tuning]) -> Tuning:
        return max(tunings, key=lambda tuning: self.rate(tuning, _TRIAL_S))

    def _leader(self) -> subprocess.Popen[str]:
        deadline_s = time.monotonic() + _START_S
        while time.monotonic() < deadline_s:
            if found := next((each for each in self._processes if _ask(each, {})), None):
                return found
            time.sleep(0.1)
        raise RuntimeError("PySyncObj elected no leader")


def _ask(process: subprocess.Popen[str], order: dict[str, Any]) -> Any:
    assert process.stdin and process.stdout
    print(json.dumps(order), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


@contextmanager
def running(nodes: int, route: Callable[[int, int, int], int] | None = None) -> Iterator[Peer]:
    """`route` gives the port that a caller must dial, from the caller, the callee and its port."""
    ports = free_ports(nodes)
    with scratch_folder() as folder, ExitStack() as stack:
        processes = []
        for me, own in enumerate(ports):
            others = [
                f"{port}:{route(me, other, port) if route else port}"
                for other, port in enumerate(ports)
                if other != me
            ]
            arguments = [str(Path(folder).absolute()), f"127.0.0.1:{own}", *others]
            process = subprocess.Popen(
                [sys.executable, "-m", "bench.cluster.peer_node", *arguments],
                cwd=Path(__file__).parents[2],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        yield Peer(processes)
