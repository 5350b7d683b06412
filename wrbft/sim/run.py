"""One seeded run: faults under load, then calm for a quorum only, which must finish its work."""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Final

from wrbft.core import Message, Settings, limits
from wrbft.core.base.quorum import faulty_seats, majority
from wrbft.core.trace import Step
from wrbft.errors import InputError
from wrbft.sim.byzantine.cast import cast
from wrbft.sim.checks.seat import seats_needed
from wrbft.sim.checks.violation import Violation
from wrbft.sim.clients import Clients
from wrbft.sim.cluster import Cluster, group_sizes
from wrbft.sim.faults.nemesis import Nemesis
from wrbft.sim.host import Host

FAULTS: Final = ("none", "crash", "network", "byzantine", "all")
LIVENESS_BOUND_VIEWS: Final = 100
"""Once a quorum is calm, its work is final within this many timeouts of view 0."""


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

    def __post_init__(self) -> None:
        if self.nodes > limits.ARRAY_ITEMS:
            raise InputError(f"a chain has at most {limits.ARRAY_ITEMS} nodes")
        if not 1 <= self.groups <= self.nodes:
            raise InputError(f"{self.nodes} nodes cannot form {self.groups} groups")
        if self.byzantine is not None and not 0 <= self.byzantine < self.groups:
            raise InputError(f"from 0 to {self.groups - 1} of the seats can be Byzantine")
        if not 0 < self.seconds <= 86_400:
            raise InputError("a run lasts more than 0 and at most 86,400 virtual seconds")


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
    """How long the calm quorum took, in timeouts of view 0."""
    digest: str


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


class Run:
    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        trace: Callable[[Sequence[Step]], None] | None = None,
    ) -> None:
        self._scenario, self._seed = scenario, seed
        random, faults = Random(f"settings {seed}"), scenario.faults
        count = scenario.byzantine
        if count is None:
            most = faulty_seats(scenario.groups) if faults in ("byzantine", "all") else 0
            count = (
                most if faults == "byzantine" or random.random() < 0.7 else random.randint(0, most)
            )
        self.cluster = cluster = Cluster(
            group_sizes(scenario.nodes, scenario.groups),
            seed=seed,
            settings=scenario.settings or _draw_settings(random),
            real_bls=scenario.real_bls,
            byzantine=random.sample(range(scenario.groups), count),
            block_transactions=random.choice([5, 2000]),
            trace=trace,
        )
        cluster.network.latency_ms = random.choice([1, 4, 10])
        cluster.decodes = random.random() < 0.1
        if cluster.byzantine:
            cast(cluster)
        linger_ms = random.choice([0, 0, 1, 3])
        for host in cluster.hosts:
            host.linger_ms = linger_ms
        self._nemesis = Nemesis(
            cluster, crashes=faults in ("crash", "all"), network=faults in ("network", "all")
        )
        self._clients = Clients(cluster)
        self._gap_ms = random.choice([60, 150, 400])
        self._recovery_ms = 0.0

    def finish(self) -> Result:
        cluster, rule, detail = self.cluster, None, ""
        try:
            self._storm()
            self._calm()
        except Violation as violation:
            rule, detail = violation.rule, violation.detail
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            rule, detail = "no crash", f"{error!r} at {Path(place.filename).name}:{place.lineno}"
        commits = cluster.ledger.commits
        return Result(
            seed=self._seed,
            rule=rule,
            detail=detail,
            timeline=cluster.timeline.lines() if rule else (),
            blocks=len(commits),
            view_changes=sum(each.final.certificate.subject.view > 0 for each in commits),
            elections=sum(len(group.leaders) for group in cluster.groups.values()),
            transactions=len(cluster.ledger.outcomes),
            messages=cluster.handled,
            recovery_views=self._recovery_ms / cluster.settings.view_ms,
            digest=cluster.history.hexdigest(),
        )

    def _storm(self) -> None:
        cluster = self.cluster
        cluster.start()
        if self._scenario.faults == "none":
            # Groups that are still electing are, to the others, seats that have crashed.
            cluster.engine.run(3 * cluster.settings.election_ms)
        self._nemesis.start()
        self._clients.keep_submitting([*cluster.hosts, *cluster.twins.values()], self._gap_ms)
        cluster.engine.run(self._scenario.seconds * 1000)
        self._clients.stop()

    def _calm(self) -> None:
        cluster, started_ms = self.cluster, self.cluster.engine.now_ms
        sound = self._heal_a_quorum()
        hosts = [cluster.hosts[node] for node in sorted(sound)]
        for host in cluster.random.sample(hosts, min(3, len(hosts))):
            self._clients.submit_to(host)
        step_ms = cluster.settings.heartbeat_ms
        height: int | None = None
        while self._recovery_ms < LIVENESS_BOUND_VIEWS * cluster.settings.view_ms:
            cluster.engine.run(step_ms)
            self._recovery_ms = cluster.engine.now_ms - started_ms
            if self._clients.owed_by(sound):
                continue
            if height is None:
                answers = self._clients.acknowledged.values()
                height = max((each.height for each in answers), default=0)
            if all(h.disk.height >= height and not h.disk.ballot.recovering for h in hosts):
                return
        owed = self._clients.owed_by(sound)
        heights = " ".join(f"{host.name}:{host.disk.height}" for host in hosts)
        raise Violation("liveness", f"{len(owed)} transactions are not final; heights {heights}")

    def _heal_a_quorum(self) -> frozenset[int]:
        """Mend a bare quorum of honest groups, and in each perhaps only a bare majority."""
        cluster, random = self.cluster, self.cluster.random
        honest, sound, spared = sorted(cluster.groups), set[int](), set[int]()
        is_faulty = self._scenario.faults in ("crash", "network", "all")
        needed = min(len(honest), seats_needed(len(cluster.genesis.groups)))
        for group in sorted(random.sample(honest, needed)) if is_faulty else honest:
            members = cluster.members(group)
            whole = [host for host in members if not host.disk.ballot.recovering]
            chosen = random.sample(whole, majority(len(members)))
            for host in members:
                spared.add(host.index)
                if host in chosen or not is_faulty or random.random() < 0.5:
                    sound.add(host.index)
                elif random.random() < 0.5:
                    host.crash("for good")
                else:
                    self._cut_backhaul(host)
        self._nemesis.spared = frozenset(spared)
        cluster.network.sound = frozenset(sound)
        cluster.timeline.note("faults stop among " + " ".join(f"n{n}" for n in sorted(sound)))
        for node in sorted(sound):
            cluster.hosts[node].start()
            cluster.hosts[node].pause(0)
            cluster.hosts[node].set_clock_rate(1.0)
        return frozenset(sound)

    def _cut_backhaul(self, victim: Host) -> None:
        cluster = self.cluster

        def cut(sender: Host, receiver: int, message: Message) -> Message | None:
            ends = sender, cluster.hosts[receiver]
            return None if victim in ends and ends[0].group != ends[1].group else message

        cluster.timeline.note(f"{victim.name} can reach only its own group, for good")
        cluster.filters.append(cut)


def simulate(scenario: Scenario, seed: int) -> Result:
    return Run(scenario, seed).finish()
