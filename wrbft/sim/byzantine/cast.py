"""Deciding what each Byzantine group does in a run."""

from collections.abc import Callable, Collection

from wrbft.core import Message
from wrbft.core.seat.messages import SeatMessage
from wrbft.sim.byzantine.attacker import Attacker
from wrbft.sim.byzantine.forge import Forge
from wrbft.sim.byzantine.liar import Liar
from wrbft.sim.byzantine.tactics import Tactics
from wrbft.sim.cluster import Cluster, Filter
from wrbft.sim.host import Host


def forge_for(cluster: Cluster, nodes: Collection[int] | None = None) -> Forge:
    """With the keys of these nodes; by default, of every member of the Byzantine groups."""
    signers = [
        cluster.keys.signers[n] for n in sorted(cluster.suspects if nodes is None else nodes)
    ]
    return Forge(cluster.ledger.rosters, cluster.keys.verifier, signers)


def cast(cluster: Cluster) -> None:
    """Make the Byzantine groups twins, puppets of one attacker, or each a mix of tactics."""
    random, note, forge = cluster.random, cluster.timeline.note, forge_for(cluster)
    kind = random.choice(["twins", "attacker", "attacker", "tactics", "tactics"])
    for group in sorted(cluster.byzantine):
        members = cluster.genesis.groups[group]
        if kind == "tactics":
            _give_tactics(cluster, Tactics(cluster, forge, members), group)
        elif kind == "twins":
            note(f"group {group} is Byzantine: it runs twice, with the same keys")
            cluster.add_twins(group)
        else:
            note(f"group {group} is Byzantine: it equivocates and votes with every key")
            cluster.filters.append(_when(_sent_by(members), _mute_seat))
    if kind == "twins":
        _reshuffle_twins(cluster)
    elif kind == "attacker":
        cluster.filters.append(Attacker(cluster, forge).overhear)


def cast_liars(cluster: Cluster) -> None:
    """Give each Byzantine group one lying member, as a rule the heaviest, among honest ones."""
    random = cluster.random
    for group in sorted(cluster.byzantine):
        members = cluster.members(group)
        heaviest = max(members, key=lambda host: cluster.genesis.members[host.index].weight)
        host = heaviest if random.random() < 0.7 else random.choice(members)
        liar = Liar(cluster, forge_for(cluster, [host.index]), host)
        cluster.liars[host.index] = liar.filter
        cluster.filters.append(liar.filter)
        cluster.timeline.note(f"{host.name} of group {group} lies: it {', '.join(liar.habits)}")


def _give_tactics(cluster: Cluster, tactics: Tactics, group: int) -> None:
    def is_for_group(sender: Host, receiver: int) -> bool:
        return receiver in members

    random, members = cluster.random, cluster.genesis.groups[group]
    chosen = dict(random.sample(list(tactics.outgoing().items()), random.randint(1, 3)))
    cluster.filters += [_when(_sent_by(members), each) for each in chosen.values()]
    cluster.filters.append(_when(is_for_group, tactics.incoming))
    names = list(chosen)
    if random.random() < 0.3:
        names.append("censors a group")
        cluster.filters.append(_when(is_for_group, tactics.censor))
    cluster.timeline.note(f"group {group} is Byzantine: it {', '.join(names)}")


def _reshuffle_twins(cluster: Cluster) -> None:
    """Show each honest group one of the two copies, or both, and change that now and then."""
    random = cluster.random
    sides = [random.choice([True, False, True, False, None]) for _ in cluster.genesis.groups]
    cluster.faces_twin = lambda node: sides[cluster.hosts[node].group % len(sides)]
    cluster.engine.after(random.uniform(1, 6) * cluster.settings.view_ms, _reshuffle_twins, cluster)


def _mute_seat(sender: Host, receiver: int, message: Message) -> Message | None:
    return None if isinstance(message, SeatMessage) else message


def _sent_by(nodes: Collection[int]) -> Callable[[Host, int], bool]:
    return lambda sender, receiver: sender.index in nodes


def _when(applies: Callable[[Host, int], bool], then: Filter) -> Filter:
    return lambda sender, to, message: then(sender, to, message) if applies(sender, to) else message
