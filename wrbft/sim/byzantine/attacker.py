"""One mind behind all the Byzantine seats, which sees what is sent to them and tries for a fork."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from wrbft.core import Message
from wrbft.core.chain.blocks import COMMIT, PREPARE, Block, FinalBlock, Subject, Vote
from wrbft.core.chain.chain import Chain
from wrbft.core.seat.lottery import rotation
from wrbft.core.seat.messages import Offer, Prepared, Proposal, Report, Ticket, Wish
from wrbft.core.sync.messages import Blocks
from wrbft.sim import probe
from wrbft.sim.byzantine.forge import Forge
from wrbft.sim.claims import MALFORMED
from wrbft.sim.cluster import Cluster
from wrbft.sim.host import Host
from wrbft.sim.timeline import short


class Attacker:
    """It votes for everything with every key, proposes a different block to each of two camps,
    ignores locks, builds every certificate it can, and shows them to some, late or never.
    """

    def __init__(self, cluster: Cluster, forge: Forge) -> None:
        self._cluster = cluster
        self._forge = forge
        self._random = cluster.random
        self._honest = sorted(cluster.groups)
        self._generosity = self._random.choice([0.3, 0.6, 1.0])
        self._done: set[object] = set()
        self._blocks: dict[bytes, Block] = {}
        self._camps: dict[bytes, list[int]] = {}
        self._votes: dict[Subject, dict[int, bytes]] = defaultdict(dict)

    def overhear(self, sender: Host, receiver: int, message: Message) -> Message:
        """A filter that changes nothing."""
        cluster = self._cluster
        if cluster.hosts[receiver].group in cluster.byzantine and sender.group in cluster.groups:
            cluster.engine.after(cluster.network.latency_ms, self._react, sender.index, message)
        return message

    def _react(self, sender: int, message: Message) -> None:
        match message:
            case Proposal(view, block):
                self._vote_with_every_key(
                    sender, Subject(PREPARE, message.height, view, block.hash)
                )
            case Prepared(certificate):
                self._vote_with_every_key(sender, replace(certificate.subject, phase=COMMIT))
            case Vote():
                self._collect(message)
            case Wish(height, view) | Report(height, view):
                self._urge(height, view)
        if chain := self._best_chain():
            self._equivocate(chain, 0)

    def _once(self, *key: object) -> bool:
        is_new = key not in self._done
        self._done.add(key)
        return is_new

    def _best_chain(self) -> Chain | None:
        cores = [self._cluster.hosts[node].core for node in self._forge.signers]
        chains = [probe.chain(core) for core in cores if core]
        return max(chains, key=lambda chain: chain.head.height, default=None)

    def _tell(self, node: int, groups: Iterable[int], message: Message) -> None:
        for group in groups:
            if leader := self._cluster.leader(group):
                self._cluster.transmit(self._cluster.hosts[node], leader.index, message)

    def _vote_with_every_key(self, primary: int, subject: Subject) -> None:
        if self._once("vote", primary, subject) and self._random.random() < self._generosity:
            for node in self._forge.signers:
                vote = self._forge.vote(node, subject)
                self._cluster.transmit(self._cluster.hosts[node], primary, vote)

    def _urge(self, height: int, view: int) -> None:
        """Hurry the honest seats into a view, claiming to hold no lock."""
        if self._once("urge", height, view):
            for group in sorted(self._cluster.byzantine):
                node = self._cluster.genesis.groups[group][0]
                self._tell(node, self._honest, Wish(height, view))
                self._tell(node, self._honest, Report(height, view, None))
            chain = self._best_chain()
            if chain and chain.head.height + 1 == height:
                self._equivocate(chain, view)

    def _equivocate(self, chain: Chain, view: int) -> None:
        cluster, head = self._cluster, chain.head
        if not self._once("propose", head.hash, view):
            return
        # It must not keep the chain busy for ever, or no run would end.
        if view == 0 and self._random.random() < 0.25:
            return
        if view:
            order = rotation(head)
            group = order[(view - 1) % len(order)]
        else:
            eligible = sorted(cluster.byzantine - set(head.barred))
            group = self._random.choice(eligible or sorted(cluster.byzantine))
        if group not in cluster.byzantine:
            return
        node = self._forge.luckiest(group, head)
        self._tell(node, self._honest, Ticket(head.height + 1, self._forge.ticket(node, head)))
        seats = self._random.sample(self._honest, len(self._honest))
        split = self._random.choice([len(seats) // 2, len(seats) // 2, 1, 0])
        for camp in (seats[:split], seats[split:]):
            block = self._craft(node, chain)
            self._blocks[block.hash], self._camps[block.hash] = block, camp
            where = f"height {head.height + 1}, view {view}"
            cluster.timeline.note(
                f"Byzantine n{node} shows {short(block.hash)} to {camp} at {where}"
            )
            self._tell(node, camp, Proposal(view, block, None))

    def _craft(self, node: int, chain: Chain) -> Block:
        """Mostly a valid block; now and then one that breaks a single rule."""
        forge, head, roll = self._forge, chain.head, self._random.randrange(24)
        if roll == 0:
            batch = forge.batch(node, head, [MALFORMED])
            self._tell(node, self._honest, Offer(batch))
            return forge.block(node, chain, [batch])
        if roll == 1:
            return forge.block(node, chain, [forge.batch(node, head, skip=1)])
        if roll == 2:
            return forge.block(node, chain, [forge.batch(node, head), forge.batch(node, head)])
        block = forge.block(node, chain)
        if roll == 3:
            header = replace(block.header, outcomes=bytes(32))
            return Block(forge.sign_header(node, header), block.body)
        return block

    def _collect(self, vote: Vote) -> None:
        subject = vote.subject
        if subject.block not in self._blocks or vote.signer in self._votes[subject]:
            return
        self._votes[subject][vote.signer] = vote.signature
        certificate = self._forge.certificate(subject, self._votes[subject])
        if certificate is None:
            return
        block, camp = self._blocks[subject.block], self._camps[subject.block]
        message: Message = Prepared(certificate)
        if subject.phase == COMMIT:
            message = Blocks((FinalBlock(block, certificate),), subject.height)
        for group in camp:
            is_prompt = self._random.random() < self._generosity
            delay_ms = (
                0.0 if is_prompt else self._random.uniform(0, 4) * self._cluster.settings.view_ms
            )
            self._cluster.engine.after(delay_ms, self._tell, block.header.author, [group], message)
