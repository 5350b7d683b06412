"""Ways of tampering with what an unmodified node of a Byzantine group sends and hears."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Final

from wrbft.core import Entry, Message, Snapshot, limits
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import (
    COMMIT,
    PREPARE,
    Block,
    FinalBlock,
    QuorumCertificate,
    Subject,
    Vote,
)
from wrbft.core.chain.head import Head
from wrbft.core.group.messages import Append, InstallSnapshot
from wrbft.core.seat.journal import ENTRY_FORMAT
from wrbft.core.seat.messages import Lock, Offer, Prepared, Proposal, Report, Ticket, Wish
from wrbft.core.seat.rules import EnterView, OpenHeight, Prepare, SeatEntry
from wrbft.core.sync.messages import Blocks, Decided, Presence
from wrbft.crypto import Certificate
from wrbft.sim import probe
from wrbft.sim.byzantine.forge import Forge
from wrbft.sim.cluster import Cluster
from wrbft.sim.host import Host

_REMEMBERED: Final = 200
_EXTRA_EVERY_MS: Final = 5


class Tactics:
    """Each public method is a `Filter` for what one Byzantine group sends, or is sent."""

    def __init__(self, cluster: Cluster, forge: Forge, members: Collection[int]) -> None:
        self._cluster = cluster
        self._forge = forge
        self._members = members
        self._random = cluster.random
        self._victim = self._random.choice(sorted(cluster.groups))
        self._seen: list[Message] = []
        self._far = 1
        self._added = 0

    def outgoing(self) -> dict[str, Callable[[Host, int, Message], Message | None]]:
        return {
            "stays silent as primary": self.silent_primary,
            "sends bad shares": self.bad_shares,
            "withholds certificates": self.withhold,
            "replays": self.replay,
            "uses another chain's certificates": self.other_chain,
            "starves its members": self.starve,
            "lies to its members": self.lie,
            "floods": self.flood,
        }

    def incoming(self, sender: Host, receiver: int, message: Message) -> Message:
        if sender.index not in self._members and not isinstance(message, Presence):
            self._seen = [*self._seen[-_REMEMBERED:], message]
        return message

    def censor(self, sender: Host, receiver: int, message: Message) -> Message | None:
        is_victims = isinstance(message, Offer) and message.batch.batch.group == self._victim
        return None if is_victims else message

    def silent_primary(self, sender: Host, receiver: int, message: Message) -> Message | None:
        """Bid to some seats only, and never propose."""
        is_hidden = isinstance(message, Ticket) and self._random.random() < 0.5
        return None if is_hidden or isinstance(message, Proposal) else message

    def bad_shares(self, sender: Host, receiver: int, message: Message) -> Message:
        # A point of the group, so that real BLS gets as far as the pairing.
        wrong = self._forge.signers[sender.index].sign(b"something else")
        match message:
            case _ if self._random.random() < 0.3:
                return message
            case Vote():
                return replace(message, signature=wrong)
            case Ticket():
                return replace(message, proof=wrong)
            case Offer(signed):
                return Offer(replace(signed, signature=wrong))
            case Prepared(certificate) | Decided(certificate):
                votes = replace(certificate.votes, signature=wrong)
                return type(message)(replace(certificate, votes=votes))
        return message

    def withhold(self, sender: Host, receiver: int, message: Message) -> Message | None:
        if not isinstance(message, Prepared | Decided | Blocks) or self._random.random() < 0.35:
            return message
        if self._random.random() < 0.5:
            delay_ms = self._random.uniform(0, 4) * self._cluster.settings.view_ms
            self._cluster.engine.after(delay_ms, self._cluster.transmit, sender, receiver, message)
        return None

    def replay(self, sender: Host, receiver: int, message: Message) -> Message:
        """Send again what honest seats sent, as it was or relabelled for the present."""
        if self._seen and sender.core and self._may_add(0.3):
            old = self._random.choice(self._seen)
            height, view = probe.chain(sender.core).head.height + 1, self._random.randrange(3)
            if self._random.random() < 0.7:
                old = self._relabel(sender, old, height, view)
            self._cluster.transmit(sender, receiver, old)
        return message

    def other_chain(self, sender: Host, receiver: int, message: Message) -> Message:
        """Offer a block as final with a certificate that the same nodes made on a sister chain."""
        cluster = self._cluster
        if sender.core and isinstance(message, Presence) and self._may_add(0.3):
            block = self._forge.block(sender.index, probe.chain(sender.core))
            subject = Subject(COMMIT, block.header.height, 0, block.hash)
            # The simulator plays the sister chain, so here alone the honest keys are used.
            roster = sender.core.roster
            keys, sister = self._forge.verifier(roster), replace(cluster.genesis, name="sister")
            statement = statements.for_vote(sister, subject)
            shares = {
                m[0]: cluster.hosts[m[0]].signer.under(keys).sign(statement) for m in roster.groups
            }
            if votes := keys.certify(statement, shares):
                final = FinalBlock(block, QuorumCertificate(subject, votes))
                cluster.transmit(sender, receiver, Blocks((final,), subject.height))
        return message

    def starve(self, sender: Host, receiver: int, message: Message) -> Message | None:
        is_member = receiver in self._members
        return None if is_member and isinstance(message, Decided | Blocks) else message

    def lie(self, sender: Host, receiver: int, message: Message) -> Message:
        """Feed members false entries, snapshots and blocks."""
        if not (isinstance(message, Append) and sender.core and self._random.random() < 0.1):
            return message
        chain, random = probe.chain(sender.core), self._random
        block, height = self._forge.block(sender.index, chain), chain.head.height + 1
        certificate = self._forge.certificate(Subject(COMMIT, height, 0, block.hash), {})
        if certificate and not message.entries:
            rubbish = Snapshot(message.commit + 5, message.term, random.randbytes(8))
            lies: list[Message] = [
                Blocks((FinalBlock(block, certificate),), height),
                InstallSnapshot(message.term, rubbish),
            ]
            return random.choice(lies)
        nonsense = Block(replace(block.header, author=limits.ARRAY_ITEMS), block.body)
        entries: list[SeatEntry] = [
            OpenHeight(height + random.randrange(3), 0),
            EnterView(height, random.randrange(9)),
            Prepare(Proposal(0, random.choice([block, nonsense]), None)),
        ]
        data = random.choice([random.randbytes(8), *map(ENTRY_FORMAT.encode, entries)])
        return replace(message, entries=tuple(Entry(each.term, data) for each in message.entries))

    def flood(self, sender: Host, receiver: int, message: Message) -> Message:
        """Talk of heights, views and batches that are far off, each time different ones."""
        is_outside = receiver not in self._members
        if sender.core and is_outside and self._may_add(0.15, 20):
            chain = probe.chain(sender.core)
            block = self._forge.block(sender.index, chain)
            kind, ahead = self._random.randrange(7), self._random.choice([1, 1, 2, None])
            for _ in range(20):
                self._far += self._random.choice([1, 1, 1, 2**40])
                height = chain.head.height + (ahead or self._far)
                lie = self._far_off(kind, sender.index, chain.head, block, height)
                self._cluster.transmit(sender, receiver, lie)
            self._far %= 2**20
        return message

    def _may_add(self, chance: float, count: int = 1) -> bool:
        """Extra messages are rationed, or each answer to one could set off more without end."""
        allowed = self._cluster.engine.now_ms / _EXTRA_EVERY_MS
        may = self._added + count <= allowed and self._random.random() < chance
        self._added += count * may
        return may

    def _far_off(self, kind: int, node: int, head: Head, block: Block, height: int) -> Message:
        far, random = self._far, self._random
        match kind:
            case 0:
                return Wish(height, far)
            case 1:
                return Ticket(height, random.randbytes(48))
            case 2:
                return Report(height, far, None)
            case 3:
                return Presence(height, 0, None, False)
            case 4:
                return Proposal(far, Block(replace(block.header, height=height), block.body), None)
            case 5:
                return Offer(self._forge.batch(node, head, skip=far % 40))
        return self._forge.vote(node, Subject(PREPARE, height, far, random.randbytes(32)))

    def _relabel(self, sender: Host, message: Message, height: int, view: int) -> Message:
        def now(subject: Subject) -> Subject:
            return replace(subject, height=height, view=view)

        match message:
            case Vote():
                return replace(message, subject=now(message.subject), signer=sender.index)
            case Proposal():
                return replace(message, view=view)
            case Prepared(certificate) | Decided(certificate) if sender.core:
                block = self._forge.block(sender.index, probe.chain(sender.core))
                votes: Certificate = certificate.votes
                moved = QuorumCertificate(now(certificate.subject), votes)
                stolen = QuorumCertificate(replace(moved.subject, block=block.hash), votes)
                forms: list[Message] = [
                    type(message)(moved),
                    Decided(
                        replace(certificate, subject=replace(certificate.subject, phase=COMMIT))
                    ),
                    Blocks((FinalBlock(block, stolen),), height),
                    Blocks((FinalBlock(block, certificate),), height),
                    Report(height, view + 1, Lock(block, stolen)),
                    Proposal(view + 1, block, stolen),
                ]
                return self._random.choice(forms)
        return message
