"""One chain's parts and all of its keys, with which to break one rule at a time."""

from dataclasses import replace
from random import Random

from wrbft.core import Change, Core, FinalBlock, Genesis, Handover, Head, Member, Settings, Writes
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT, PREPARE, Batch, Block, QuorumCertificate, Subject
from wrbft.core.chain.chain import Chain
from wrbft.core.codec import pack
from wrbft.sim import probe
from wrbft.sim.byzantine.forge import Forge
from wrbft.sim.claims import Claims
from wrbft.sim.disk import Disk
from wrbft.sim.keys import bls_keys, stand_in_keys

GROUPS = (0, 1, 2, 3, 3)
"""By node. Three of the four groups are a quorum."""
QUORUM = (1, 2, 3)
NOW_MS = 1_800_000_000_000
FALSE = bls_keys(1, Random(1)).signers[0].sign(b"something else")
"""A point of the curve, so that real BLS gets as far as the pairing."""


class Bench:
    """`chain` is the one that blocks are made on. The signatures are stand-ins unless `real`."""

    def __init__(self, *, real=False, application=Claims, **terms):
        self.keys = keys = (bls_keys if real else stand_in_keys)(len(GROUPS), Random(0))
        members = (
            Member(id=f"n{n}", group=group, public_key=keys.public[n])
            for n, group in enumerate(GROUPS)
        )
        self.genesis = Genesis(members=tuple(members), application="claims", **terms)
        self.application = application
        self.rosters = [self.genesis]
        self.forge = Forge(self.rosters, keys.verifier, keys.signers)
        self.disk = Disk()
        self.chain = self.new_chain(self.disk)

    def new_chain(self, disk=None, application=None):
        genesis, application = self.genesis, application or self.application
        disk = disk or Disk()
        return Chain(genesis, self.keys.verifier, application(genesis), disk, Head.of(genesis))

    def batch(self, *transactions, node=1, **changes):
        """The next of the node's group, but for the changes."""
        head, roster = self.chain.head, self.chain.genesis
        tip = head.tips[GROUPS[node]]
        batch = Batch(GROUPS[node], tip.seq + 1, tip.digest, pack(transactions), head.height)
        return self.forge.sign_batch(node, replace(batch, **changes), roster)

    def block(self, *batches, author=None, **choices):
        if author is None:
            author = next(node for node in QUORUM if node not in self.chain.head.barred)
        return self.forge.block(author, self.chain, batches, **choices)

    def altered(self, block, *, annex=None, body=None, **header):
        """A block with fields changed, which is whole and signed by its author all the same."""
        body = replace(block.body, **(body or {}))
        if annex:
            body = replace(body, annex=replace(body.annex, **annex))
        header = replace(block.header, body=body.digest(), **header)
        return Block(self.forge.sign_header(header.author, header), body)

    def certificate(self, block, phase=COMMIT, view=0, nodes=QUORUM, **changes):
        subject = replace(Subject(phase, block.header.height, view, block.hash), **changes)
        roster = self.forge.roster(subject.height)
        shares = {node: self.forge.vote(node, subject).signature for node in nodes}
        votes = self.forge.verifier(roster).certify(statements.for_vote(roster, subject), shares)
        return QuorumCertificate(subject, votes)

    def prepared(self, block, view=0, **options):
        return self.certificate(block, PREPARE, view, **options)

    def final(self, block=None, **options):
        block = block or self.block()
        return FinalBlock(block, self.certificate(block, **options))

    def grow(self, block=None):
        final = self.final(block)
        assert self.chain.extend([final])
        self.disk.save(Writes(commits=self.chain.take_commits()))
        if self.chain.genesis is not self.rosters[-1]:
            self.rosters.append(self.chain.genesis)
        return final

    def handover(self, nodes=None, **terms):
        """Signed by these nodes, be they enough or not."""
        roster = self.chain.genesis
        change = Change.of(roster, **terms)
        keys = self.keys.verifier.with_keys(
            [m.public_key for m in change.applied_to(roster).members]
        )
        signers = [self.keys.signers[node].under(keys) for node in nodes or range(len(GROUPS))]
        shares = {each.index: each.sign(change.statement(roster)) for each in signers}
        return Handover(change, keys.certify(change.statement(roster), shares))

    def cross(self, **terms):
        return self.grow(self.block(handover=self.handover(**terms)))


class Seated(Bench):
    """With a running core for node 0, which leads a group of its own."""

    def __init__(self, **options):
        super().__init__(**options)
        genesis, self.store, self.now_ms, self.sent = self.genesis, Disk(), 0.0, []
        self.core = Core(
            genesis,
            self.keys.signers[0],
            self.application(genesis),
            self.store,
            now_ms=0,
            seed=0,
            settings=Settings(),
            verifier=self.keys.verifier,
        )
        self.core.set_time(NOW_MS)
        self.seat = probe.duties(self.core).seat
        self.wait(1)

    @property
    def voice(self):
        return probe.duties(self.core).office.voice

    def wait(self, duration_ms):
        self.now_ms += duration_ms
        output = self.core.poll(self.now_ms)
        self.store.save(output.writes)
        self.sent += output.messages

    def hear(self, sender, *messages):
        for message in messages:
            self.core.receive(sender, message, self.now_ms)
            self.wait(1)

    def said(self, kind):
        """Each message of a kind since the last such question, with its receiver."""
        found = [each for each in self.sent if isinstance(each[1], kind)]
        self.sent = [each for each in self.sent if not isinstance(each[1], kind)]
        return found


def forged(certificate):
    return replace(certificate, votes=replace(certificate.votes, signature=FALSE))
