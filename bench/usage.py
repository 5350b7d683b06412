"""What processes use of the processors, and what other work and a hypervisor take from them."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

import psutil


def cpu_s(pids: Iterable[int]) -> float:
    """User and system time so far, of all of them together."""
    return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids)


@dataclass(frozen=True, slots=True)
class Cores:
    """The time of all the machine's cores. Subtract an earlier reading to get a span's."""

    busy_s: float
    idle_s: float
    stolen_s: float
    """A hypervisor kept a core waiting that had work to do."""

    @staticmethod
    def read() -> "Cores":
        times = psutil.cpu_times()
        busy_s = times.user + times.nice + times.system + times.irq + times.softirq
        return Cores(busy_s, times.idle + times.iowait, times.steal)

    def __sub__(self, earlier: "Cores") -> "Cores":
        return Cores(
            self.busy_s - earlier.busy_s,
            self.idle_s - earlier.idle_s,
            self.stolen_s - earlier.stolen_s,
        )

    @property
    def busy_share(self) -> float:
        return self.busy_s / (self.busy_s + self.idle_s + self.stolen_s or 1)

    @property
    def stolen_share(self) -> float:
        """Of the time that was wanted, since an idle core has none to steal."""
        return self.stolen_s / (self.busy_s + self.stolen_s or 1)


def busy_share(seconds: float = 0.3) -> float:
    """How much of the next moment the cores spend on other work."""
    before = Cores.read()
    time.sleep(seconds)
    return (Cores.read() - before).busy_share
