"""What someone who holds the Byzantine groups' keys, and no others, can make."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import is_dataclass, replace
from typing import Any, TypeVar, cast

from wrbft.core import Change, Genesis, Handover, codec
from wrbft.core.base.signing import LastingSigner, LastingVerifier
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import (
    Batch,
    Block,
    Header,
    QuorumCertificate,
    SignedBatch,
    Subject,
    Vote,
)
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.draft import Draft
from wrbft.core.chain.head import Head
from wrbft.core.epochs.genesis import roster_at
from wrbft.crypto import vrf_output
from wrbft.sim.byzantine.lies import fields_of

T = TypeVar("T")


class Forge:
    """It signs under the roster of the height at hand, as far as any node knows that roster."""

    def __init__(
        self,
        rosters: Sequence[Genesis],
        verifier: LastingVerifier,
        signers: Collection[LastingSigner],
    ) -> None:
        self._rosters = rosters
        self._first_verifier = verifier
        self._verifiers: dict[int, LastingVerifier] = {}
        self.signers = {signer.index: signer for signer in signers}
        self._serial = itertools.count()

    def roster(self, height: int) -> Genesis:
        return roster_at(self._rosters[-1], height)

    def verifier(self, roster: Genesis) -> LastingVerifier:
        if roster.epoch not in self._verifiers:
            keys = [member.public_key for member in roster.members]
            self._verifiers[roster.epoch] = self._first_verifier.with_keys(keys)
        return self._verifiers[roster.epoch]

    def signer(self, node: int, roster: Genesis) -> LastingSigner:
        return self.signers[node].under(self.verifier(roster))

    def ticket(self, node: int, parent: Head) -> bytes:
        roster = self.roster(parent.height + 1)
        return self.signer(node, roster).prove(statements.ticket_seed(roster, parent))

    def luckiest(self, group: int, parent: Head) -> int:
        """Grind: any member may speak for a Byzantine group, so it picks the lowest ticket's."""
        members = self.roster(parent.height + 1).groups[group]
        return min(members, key=lambda node: vrf_output(self.ticket(node, parent)))

    def batch(
        self, node: int, parent: Head, transactions: Sequence[bytes] = (), skip: int = 0
    ) -> SignedBatch:
        """A batch to follow the group's last, different each time. One who left claims group 0."""
        roster = self.roster(parent.height + 1)
        group = roster.group_of(node) or 0
        tip = parent.tips[group]
        payload = codec.pack([b"forged%d=" % next(self._serial), *transactions])
        cut_at = parent.height if parent.oldest > 1 else 0
        batch = Batch(group, tip.seq + 1 + skip, tip.digest, payload, cut_at)
        return self.sign_batch(node, batch, roster)

    def sign_batch(self, node: int, batch: Batch, roster: Genesis) -> SignedBatch:
        statement = statements.for_batch(roster, batch)
        return SignedBatch(batch, node, self.signer(node, roster).sign(statement))

    def block(
        self, node: int, chain: Chain, batches: Sequence[SignedBatch] = (), **choices: Any
    ) -> Block:
        """A block on a chain's head, with true outcomes; by default of one new batch."""
        head = chain.head
        batches = tuple(batches) or (self.batch(node, head),)
        draft = Draft(chain, batches, **choices)
        return draft.seal(self.signer(node, chain.genesis), self.ticket(node, head))

    def sign_header(self, node: int, header: Header) -> Header:
        roster = self.roster(header.height)
        statement = statements.for_header(roster, header)
        return replace(header, signature=self.signer(node, roster).sign(statement))

    def vote(self, node: int, subject: Subject) -> Vote:
        roster = self.roster(subject.height)
        statement = statements.for_vote(roster, subject)
        return Vote(subject, node, self.signer(node, roster).sign(statement))

    def coup(self, roster: Genesis) -> Handover:
        """A change that only the keys held have approved."""
        change = Change.of(roster, block_transactions=7)
        statement = change.statement(roster)
        shares = {node: self.signer(node, roster).sign(statement) for node in self.signers}
        approvals = self.verifier(roster).certify(statement, shares)
        assert approvals
        return Handover(change, approvals)

    def signed_by(self, node: int, value: T) -> T:
        """The value, with all that it attributes to a node really signed by that node."""
        found: Any = value
        if isinstance(value, tuple):
            found = tuple(self.signed_by(node, item) for item in value)
        elif is_dataclass(value):
            kind: Any = value.__class__
            found = kind(**{n: self.signed_by(node, getattr(value, n)) for n in fields_of(kind)})
        match found:
            case Vote(subject, signer) if signer == node:
                found = self.vote(node, subject)
            case SignedBatch(batch, signer) if signer == node:
                found = self.sign_batch(node, batch, self._rosters[-1])
            case Block(header, body) if header.author == node:
                found = Block(self.sign_header(node, replace(header, body=body.digest())), body)
        return cast(T, found)

    def certificate(
        self, subject: Subject, overheard: Mapping[int, bytes]
    ) -> QuorumCertificate | None:
        """The votes overheard, padded with one from every key held, be they a quorum or not."""
        shares = {node: self.vote(node, subject).signature for node in self.signers}
        roster = self.roster(subject.height)
        statement = statements.for_vote(roster, subject)
        votes = self.verifier(roster).certify(statement, {**overheard, **shares})
        return QuorumCertificate(subject, votes) if votes else None
