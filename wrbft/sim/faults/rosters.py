"""Operators who change the roster while faults strike, and keep within the fault model."""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from wrbft.core import Change, Genesis, Handover, Member
from wrbft.core.seat.messages import Amend
from wrbft.errors import InputError
from wrbft.sim.checks.seat import seats_needed
from wrbft.sim.checks.violation import Violation
from wrbft.sim.cluster import Cluster
from wrbft.sim.faults.software import Software
from wrbft.sim.host import START_UNIX_MS, Host

Layout = list[list[Host]]


class Operators:
    """They hold every key, since a home can approve whether or not its node runs."""

    def __init__(
        self, cluster: Cluster, software: Software, prepare: Callable[[Host], None], *, prunes: bool
    ) -> None:
        self._cluster = cluster
        self._random = cluster.random
        self._software = software
        self._prepare = prepare
        self._prunes = prunes
        self._made: list[tuple[Handover, Layout]] = []
        self._is_working = False
        self._approved = cluster.ledger.approved = set[Change]()

    def start(self) -> None:
        self._is_working = True
        self._work_later()

    def stop(self) -> None:
        self._is_working = False

    def layouts(self) -> list[Layout]:
        """Those that may still have a block to decide: the last two, and any that are approved."""
        hosts, epoch = self._cluster.hosts, self._cluster.roster.epoch
        rosters = [era.roster for era in self._cluster.eras[-2:]]
        return [[[hosts[node] for node in group] for group in r.groups] for r in rosters] + [
            layout for handover, layout in self._made if handover.change.epoch == epoch
        ]

    def can_spare(self, lost: Collection[Host]) -> bool:
        return all(self._survives(layout, lost) for layout in self.layouts())

    def start_observer(self) -> Host:
        _, host = self._cluster.add_observer()
        self._prepare(host)
        host.start()
        return host

    def destroy_group(self) -> None:
        cluster = self._cluster
        members = cluster.members(self._random.randrange(len(cluster.roster.groups)))
        if not cluster.destroyed and self.can_spare(members):
            cluster.destroyed.update(members)
            for host in members:
                host.crash("and is destroyed, with its whole group")

    def _survives(self, layout: Layout, lost: Collection[Host] = ()) -> bool:
        """Whether at most f groups are Byzantine, and a quorum of the others have a majority."""
        cluster = self._cluster
        honest = [group for group in layout if group[0].index not in cluster.suspects]
        able = sum(
            2 * sum(cluster.is_whole(host) and host not in lost for host in group) > len(group)
            for group in honest
        )
        return 3 * (len(layout) - len(honest)) < len(layout) and able >= seats_needed(len(layout))

    def _work_later(self) -> None:
        gap_ms = self._random.uniform(0.2, 1.5) * 1000
        self._cluster.engine.after(gap_ms, self._work)

    def _work(self) -> None:
        if self._is_working:
            if self._made and self._random.random() < 0.3:
                self._submit(self._random.choice(self._made)[0])
            for _ in range(self._random.choice([1, 1, 1, 2])):
                self._propose()
            self._work_later()

    def _propose(self) -> None:
        cluster, random = self._cluster, self._random
        layout = [cluster.members(group) for group in range(len(cluster.roster.groups))]
        edits = [self._add, self._remove, self._rekey, self._regroup, self._replace_group]
        for edit in random.sample([*edits, self._recount], random.choice([0, 1, 1, 2, 3])):
            edit(layout)
        if any(host in cluster.destroyed for group in layout for host in group):
            layout = [[self._newcomer(layout)] if g[0] in cluster.destroyed else g for g in layout]
        machines = [host for group in layout for host in group]
        if len(set(machines)) == len(machines) and self._survives(layout):
            self._submit(self._approve(cluster.roster, layout, self._terms(cluster.roster)))

    def _terms(self, roster: Genesis) -> dict[str, Any]:
        random, terms = self._random, dict[str, Any]()
        if random.random() < 0.15:
            terms["application_version"] = roster.application_version + 1
            self._software.upgrade(roster.application_version + 1)
        if self._prunes and random.random() < 0.4:
            terms["keep_blocks"] = random.choice([0, 3, 6, 20])
        if random.random() < 0.15:
            terms["time_ms"] = int(START_UNIX_MS + self._cluster.engine.now_ms)
        if random.random() < 0.15:
            terms["block_transactions"] = random.choice([2, 5, 2000])
        return terms

    def _approve(self, roster: Genesis, layout: Layout, terms: dict[str, Any]) -> Handover:
        cluster = self._cluster
        places = {host: number for number, group in enumerate(layout) for host in group}
        joining = {key: host for key, host in cluster.observers.items() if host in places}
        seated = [host for host in cluster.hosts if host.group >= 0]
        change = Change.of(
            roster,
            add=[
                Member(
                    id=key.hex()[:8], group=places[h], public_key=key, weight=self._random.random()
                )
                for key, h in joining.items()
            ],
            remove=[host.index for host in seated if host not in places],
            move={h.index: places[h] for h in seated if places.get(h, h.group) != h.group},
            groups=len(layout),
            **terms,
        )
        keys = cluster.keys.verifier.with_keys(
            [member.public_key for member in change.applied_to(roster).members]
        )
        signers = [host.signer.under(keys) for host in (*seated, *joining.values())]
        shares = {signer.index: signer.sign(change.statement(roster)) for signer in signers}
        handover = Handover.of(roster, change, shares, keys)
        self._approved.add(change)
        self._made.append((handover, layout))
        return handover

    def _submit(self, handover: Handover) -> None:
        """To a node's API, and to one's peers: a change that was accepted may come by either."""
        cluster, random = self._cluster, self._random
        running = [host for host in cluster.hosts if host.core]
        for host in random.sample(running, min(2, len(running))):
            assert host.core
            is_due = host.core.roster.epoch == handover.change.epoch
            is_due &= host.core.status().role != "observer"
            cluster.timeline.note(f"{host.name} is given a change of epoch {handover.change.epoch}")
            was_taken = False
            with suppress(InputError):
                host.submit_change(handover)
                was_taken = True
            if was_taken != is_due:
                raise Violation("only approved changes, once", f"{host.name} misjudges one")
            if not is_due and (peer := random.choice(running)) is not host:
                cluster.transmit(host, peer.index, Amend(handover))

    # Edits of a layout

    def _newcomer(self, layout: Layout) -> Host:
        """One that lost a race, or a new machine."""
        for host in self._cluster.observers.values():
            if self._random.random() < 0.5 and not any(host in group for group in layout):
                return host
        return self.start_observer()

    def _honest(self, layout: Layout) -> Layout:
        cluster = self._cluster
        return [
            g
            for g in layout
            if g[0].index not in cluster.suspects and g[0] not in cluster.destroyed
        ]

    def _add(self, layout: Layout) -> None:
        if len(group := self._random.choice(self._honest(layout))) < 5:
            group.append(self._newcomer(layout))

    def _remove(self, layout: Layout) -> None:
        if len(group := self._random.choice(layout)) > 1:
            group.remove(self._random.choice(group))

    def _rekey(self, layout: Layout) -> None:
        group = self._random.choice(self._honest(layout))
        group[self._random.randrange(len(group))] = self._newcomer(layout)

    def _replace_group(self, layout: Layout) -> None:
        """One, or now and then all, after which a sleeper knows nobody."""
        numbers = range(len(layout))
        for number in numbers if self._random.random() < 0.2 else [self._random.choice(numbers)]:
            size, layout[number] = self._random.randint(1, len(layout[number])), []
            for _ in range(size):
                layout[number].append(self._newcomer(layout))

    def _regroup(self, layout: Layout) -> None:
        groups = self._honest(layout)
        hosts = [host for group in groups for host in group]
        self._random.shuffle(hosts)
        for group in groups:
            group[:] = [hosts.pop() for _ in group]
        self._random.shuffle(layout)

    def _recount(self, layout: Layout) -> None:
        """Split a group or join two. One group alone stays so: it has no peers to check it."""
        groups = self._random.sample(self._honest(layout), len(self._honest(layout)))
        if len(layout) > 2 and len(groups) > 1 and self._random.random() < 0.5:
            groups[1] += groups[0]
            layout.remove(groups[0])
        elif len(layout) > 1:
            layout.append([groups[0].pop() if len(groups[0]) > 1 else self._newcomer(layout)])
