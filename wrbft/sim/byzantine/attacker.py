"""One mind behind all the Byzantine seats, which sees what is sent to them and tries for a fork."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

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
        self._generosity = self._random.choice([0.3, 0.6, 1.0])
        self._done: set[object] = set()
        self._blocks: dict[bytes, Block] = {}
        self._camps: dict[bytes, list[int]] = {}
        self._votes: dict[Subject, dict[int, bytes]] = defaultdict(dict)

    @property
    def _honest(self) -> list[int]:
        return sorted(self._cluster.groups)

    def overhear(self, sender: Host, receiver: int, message: Message) -> Message:
        """A filter that changes nothing."""
        cluster = self._cluster
        if receiver in cluster.suspects and sender.index not in cluster.suspects:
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
            if group in self._cluster.groups and (leader := self._cluster.leader(group)):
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
                node = self._cluster.roster.groups[group][0]
                self._tell(node, self._honest, Wish(height, view))
                self._tell(node, self._honest, Report(height, view, None))
            chain = self._best_chain()
            if chain and chain.head.height + 1 == height:
                self._equivocate(chain, view)

    def _equivocate(self, chain: Chain, view: int) -> None:
        cluster, head = self._cluster, chain.head
        is_current = chain.genesis.epoch == cluster.roster.epoch and not chain.is_outdated
        if not (cluster.byzantine and is_current and self._once("propose", head.hash, view)):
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
        forge, head, roll = self._forge, chain.head, self._random.randrange(32)
        if roll == 0:
            batch = forge.batch(node, head, [MALFORMED])
            self._tell(node, self._honest, Offer(batch))
            return forge.block(node, chain, [batch])
        if roll == 1:
            return forge.block(node, chain, [forge.batch(node, head, skip=1)])
        if roll == 2:
            return forge.block(node, chain, [forge.batch(node, head), forge.batch(node, head)])
        choices: dict[int, dict[str, Any]] = {
            3: {"time_ms": head.time_ms + 3_600_000},
            4: {"time_ms": max(0, head.time_ms - 1)},
            5: {"skips": {0}},
            6: {"handover": forge.coup(chain.genesis) if roll == 6 else None},
        }
        block = forge.block(node, chain, **choices.get(roll, {}))
        header, body, annex = block.header, block.body, block.body.annex
        assert annex
        if roll == 7:
            header = replace(header, outcomes=bytes(32))
        annexes = {
            8: replace(annex, state=bytes(32)),
            9: replace(annex, resume=bytes(32)),
            10: None,
        }
        return forge.signed_by(node, Block(header, replace(body, annex=annexes.get(roll, annex))))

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
