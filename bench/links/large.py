"""Clusters too large to run for real, in the simulator, where processors take no time."""

from typing import Any, Final

from wrbft.sim.link_trial import LinkTrial

_MBIT: Final = 6
_DELAY_MS: Final = 20
_IDLE_MS: Final = 10_000


def measure(nodes: int, groups: int, seconds: float) -> dict[str, Any]:
    """What an idle node sends and whom it talks to, and then the spread of a load."""
    trial = LinkTrial(nodes, groups, _MBIT, _DELAY_MS)
    trial.begin()
    uplinks = trial.network.uplinks
    since_ms, before = trial.engine.now_ms, uplinks.sent_bytes.copy()
    trial.read(_IDLE_MS)
    idle, links = uplinks.sent_bytes - before, uplinks.links_used(since_ms)
    point = {
        "idle_bytes_s": idle.total() / nodes / _IDLE_MS * 1000,
        "most_idle_bytes_s": max(idle.values()) / _IDLE_MS * 1000,
        "links": links.total() / nodes,
        "most_links": max(links.values()),
    }
    if seconds:
        trial.offer(trial.limit_per_s, bulk=10)
        trial.read(3000)
        reading = trial.read(1000 * seconds)
        point |= {"share": reading.per_s / trial.limit_per_s, "busiest": reading.busiest}
    return point
