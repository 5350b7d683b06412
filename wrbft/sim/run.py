"""One seeded run: faults under load, then calm for a quorum only, which must finish its work."""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Final

from wrbft.core import Settings, limits
from wrbft.core.base.quorum import faulty_seats
from wrbft.core.trace import Step
from wrbft.errors import InputError
from wrbft.sim.byzantine.cast import cast, cast_liars
from wrbft.sim.checks.audit import audit
from wrbft.sim.checks.violation import Violation
from wrbft.sim.clients import Clients
from wrbft.sim.cluster import Cluster, group_sizes
from wrbft.sim.faults.calm import Calm
from wrbft.sim.faults.nemesis import Nemesis
from wrbft.sim.faults.rosters import Operators
from wrbft.sim.faults.software import Software, set_wall_clocks
from wrbft.sim.host import Host

FAULTS: Final = ("none", "crash", "network", "byzantine", "all")
EXTRAS: Final = {
    "liars": 0.5,
    "rosters": 0.5,
    "pruning": 0.4,
    "bugs": 0.3,
    "clocks": 0.3,
    "uplinks": 0.2,
}
"""What a run may have besides, and the share of those with all faults that draw each."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Scenario:
    """With the seed, everything that a run depends on."""

    nodes: int = 12
    groups: int = 4
    faults: str = "all"
    seconds: float = 4.0
    """Of virtual time under load and faults."""
    real_bls: bool = False
    byzantine: int | None = None
    """How many seats. By default up to f, where the faults include them."""
    settings: Settings | None = None
    """By default the seed draws them."""
    always: tuple[str, ...] = ()
    never: tuple[str, ...] = ()
    """The extras that the seed does not decide."""

    def __post_init__(self) -> None:
        if self.nodes > limits.ARRAY_ITEMS:
            raise InputError(f"a chain has at most {limits.ARRAY_ITEMS} nodes")
        if not 1 <= self.groups <= self.nodes:
            raise InputError(f"{self.nodes} nodes cannot form {self.groups} groups")
        if self.byzantine is not None and not 0 <= self.byzantine < self.groups:
            raise InputError(f"from 0 to {self.groups - 1} of the seats can be Byzantine")
        if not 0 < self.seconds <= 86_400:
            raise InputError("a run lasts more than 0 and at most 86,400 virtual seconds")
        for name in (*self.always, *self.never):
            if name not in EXTRAS:
                raise InputError(f"{name!r} is not one of {', '.join(EXTRAS)}")
            if name in self.always and name in self.never:
                raise InputError(f"a run cannot be both with and without {name}")
        if "liars" in self.always and not self.has_room_for_liars:
            raise InputError("a liar needs a group-mate, and a seat that may be Byzantine")

    @property
    def has_room_for_liars(self) -> bool:
        seats = faulty_seats(self.groups) if self.byzantine is None else self.byzantine
        return self.nodes > self.groups and seats > 0


@dataclass(frozen=True, slots=True, kw_only=True)
class Result:
    seed: int
    rule: str | None
    """The rule that was violated, or `liveness` for a stall."""
    detail: str
    timeline: Sequence[str]
    blocks: int
    view_changes: int
    """Heights decided in a view after the first."""
    elections: int
    transactions: int
    messages: int
    recovery_views: float
    """How long the calm quorum kept its clients waiting, in timeouts of view 0."""
    digest: str
    epochs: int
    """How many changes of roster took effect."""
    snapshots: int
    had: tuple[str, ...]
    """The extras that it drew, less a roster that never changed and a window that never moved."""


def _draw_settings(random: Random) -> Settings:
    """Timers close together and tiny limits, so that a short run meets every one of them."""
    return Settings(
        heartbeat_ms=100,
        election_ms=random.choice([300, 400]),
        hand_over_ms=random.choice([400, 10_000]),
        batch_ms=random.choice([1, 20]),
        batch_transactions=random.choice([2, 4, 1000]),
        block_ms=random.choice([0, 0, 0, 30]),
        ticket_ms=random.choice([20, 40]),
        view_ms=random.choice([250, 400, 600]),
        resend_ms=random.choice([120, 250]),
        status_ms=random.choice([500, 1000]),
        compact_entries=random.choice([2, 8, 128]),
    )


def _draw_extras(scenario: Scenario, random: Random) -> list[str]:
    def may_draw(name: str) -> bool:
        if name == "liars":
            return scenario.has_room_for_liars and scenario.faults in ("byzantine", "all")
        return scenario.faults == "all"

    drawn = {name for name, share in EXTRAS.items() if random.random() < share and may_draw(name)}
    return [n for n in EXTRAS if n in (*drawn, *scenario.always) and n not in scenario.never]


def _draw_byzantine(scenario: Scenario, random: Random, *, for_liars: bool) -> list[int]:
    count, most = scenario.byzantine, faulty_seats(scenario.groups)
    if count is None:
        count = most if scenario.faults in ("byzantine", "all") or for_liars else 0
        if scenario.faults == "all" and random.random() < 0.4:
            count = random.randint(for_liars, most)
    groups = random.sample(range(scenario.groups), scenario.groups)
    if for_liars:
        sizes = group_sizes(scenario.nodes, scenario.groups)
        groups.sort(key=lambda group: -min(sizes[group], 3))
    return groups[:count]


class Run:
    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        trace: Callable[[Sequence[Step]], None] | None = None,
    ) -> None:
        self._scenario, self._seed = scenario, seed
        random, faults = Random(f"settings {seed}"), scenario.faults
        self._extras = extras = _draw_extras(scenario, random)
        keep_blocks = random.choice([3, 6, 6, 12])
        self.cluster = cluster = Cluster(
            group_sizes(scenario.nodes, scenario.groups),
            seed=seed,
            settings=scenario.settings or _draw_settings(random),
            real_bls=scenario.real_bls,
            byzantine=_draw_byzantine(scenario, random, for_liars="liars" in extras),
            block_transactions=random.choice([5, 2000]),
            keep_blocks=keep_blocks if "pruning" in extras else 0,
            trace=trace,
        )
        cluster.network.latency_ms = random.choice([1, 4, 10])
        cluster.decodes = random.random() < 0.1
        if not cluster.suspects:
            cluster.ledger.may_recur = set()
        elif "liars" in extras:
            cast_liars(cluster)
        else:
            cast(cluster)
        self._linger_ms = random.choice([0, 0, 1, 3])
        self._gap_ms = random.choice([60, 150, 400])
        self._software = Software(cluster)
        self._operators = Operators(
            cluster, self._software, self._prepare, prunes="pruning" in extras
        )
        for host in cluster.machines():
            self._prepare(host)
        self._nemesis = Nemesis(
            cluster,
            self._operators.can_spare,
            crashes=faults in ("crash", "all"),
            network=faults in ("network", "all"),
        )
        self._clients = clients = Clients(cluster)
        clients.finds_bugs = "bugs" in extras or "pruning" in extras
        if "uplinks" in extras:
            cluster.network.uplinks.mbit = random.choice([2, 6, 20])
            clients.most_bytes = random.choice([4000, 20_000])
        self._calm = Calm(
            cluster, self._nemesis, clients, is_bare=faults not in ("none", "byzantine")
        )

    def finish(self) -> Result:
        cluster, rule, detail = self.cluster, None, ""
        try:
            self._storm()
            self._calm.run(is_stepwise="liars" in self._extras or "bugs" in self._extras)
            self._reopen()
            audit(
                cluster.ledger, {h.name: h.disk for h in cluster.machines()}, cluster.keys.verifier
            )
        except Violation as violation:
            rule, detail = violation.rule, violation.detail
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            rule, detail = "no crash", f"{error!r} at {Path(place.filename).name}:{place.lineno}"
        commits = cluster.ledger.commits
        came_to_pass = {"rosters": len(cluster.eras) > 1, "pruning": cluster.ledger.oldest > 1}
        return Result(
            seed=self._seed,
            rule=rule,
            detail=detail,
            timeline=cluster.timeline.lines() if rule else (),
            blocks=len(commits),
            view_changes=sum(each.final.certificate.subject.view > 0 for each in commits),
            elections=sum(len(g.leaders) for era in cluster.eras for g in era.groups.values()),
            transactions=len(cluster.ledger.outcomes),
            messages=cluster.handled,
            recovery_views=self._calm.took_ms / cluster.settings.view_ms,
            digest=cluster.history.hexdigest(),
            epochs=len(cluster.eras) - 1,
            snapshots=cluster.snapshots,
            had=tuple(name for name in self._extras if came_to_pass.get(name, True)),
        )

    def _prepare(self, host: Host) -> None:
        host.linger_ms = self._linger_ms
        host.disk.archive = self.cluster.random.random() < 0.15
        self._software.install(host)
        if "rosters" in self._extras and self.cluster.random.random() < 0.3:
            host.follow()

    def _storm(self) -> None:
        cluster, extras, software = self.cluster, self._extras, self._software
        cluster.start()
        if self._scenario.faults == "none":
            # Groups that are still electing are, to the others, seats that have crashed.
            cluster.engine.run(3 * cluster.settings.election_ms)
        self._nemesis.start()
        if "rosters" in extras:
            self._operators.start()
            self._now_and_then(self._operators.destroy_group, 0.5)
        if "rosters" in extras or "pruning" in extras:
            self._now_and_then(self._nemesis.put_to_sleep, 1)
        if "pruning" in extras and cluster.random.random() < 0.5:
            cluster.engine.after(self._scenario.seconds * 700, self._operators.start_observer)
        if "bugs" in extras:
            self._now_and_then(software.roll_out, 1.5)
            self._now_and_then(software.slow_down, 1)
            self._now_and_then(software.drift, 1)
        if "clocks" in extras:
            self._now_and_then(lambda: set_wall_clocks(cluster), 3)
        if "uplinks" in extras:
            self._now_and_then(self._nemesis.slow_an_uplink, 1.5)
        self._clients.keep_submitting(self._gap_ms)
        cluster.engine.run(self._scenario.seconds * 1000)
        self._clients.stop()
        self._operators.stop()
        software.settle()

    def _now_and_then(self, strike: Callable[[], None], times: float) -> None:
        random = self.cluster.random
        for _ in range(int(times + random.random())):
            self.cluster.engine.after(random.random() * self._scenario.seconds * 700, strike)

    def _reopen(self) -> None:
        """Whatever a liar left on its group-mates' disks, they start from it."""
        cluster = self.cluster
        for node in sorted(cluster.suspects):
            cluster.hosts[node].crash()
            cluster.hosts[node].start()
        if cluster.suspects:
            cluster.engine.run(1)


def simulate(scenario: Scenario, seed: int) -> Result:
    return Run(scenario, seed).finish()
