"""What someone who holds the Byzantine groups' keys, and no others, can make."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from wrbft.core import Genesis, codec
from wrbft.core.base.signing import Signer, Verifier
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
from wrbft.crypto import vrf_output


class Forge:
    def __init__(self, genesis: Genesis, verifier: Verifier, signers: Collection[Signer]) -> None:
        self._genesis = genesis
        self._verifier = verifier
        self.signers = {signer.index: signer for signer in signers}
        self._serial = itertools.count()

    def ticket(self, node: int, parent: Head) -> bytes:
        return self.signers[node].prove(statements.ticket_seed(self._genesis, parent))

    def luckiest(self, group: int, parent: Head) -> int:
        """Grind: any member may speak for a Byzantine group, so it picks the lowest ticket's."""
        members = self._genesis.groups[group]
        return min(members, key=lambda node: vrf_output(self.ticket(node, parent)))

    def batch(
        self, node: int, parent: Head, transactions: Sequence[bytes] = (), skip: int = 0
    ) -> SignedBatch:
        """A batch to follow the group's last, different each time."""
        group = self._genesis.members[node].group
        tip = parent.tips[group]
        payload = codec.pack([b"forged%d=" % next(self._serial), *transactions])
        batch = Batch(group, tip.seq + 1 + skip, tip.digest, payload)
        signature = self.signers[node].sign(statements.for_batch(self._genesis, batch))
        return SignedBatch(batch, node, signature)

    def block(self, node: int, chain: Chain, batches: Sequence[SignedBatch] = ()) -> Block:
        """A block on a chain's head, with true outcomes; by default of one new batch."""
        head = chain.head
        batches = tuple(batches) or (self.batch(node, head),)
        return Draft(chain, batches).seal(self.signers[node], self.ticket(node, head))

    def sign_header(self, node: int, header: Header) -> Header:
        statement = statements.for_header(self._genesis, header)
        return replace(header, signature=self.signers[node].sign(statement))

    def vote(self, node: int, subject: Subject) -> Vote:
        statement = statements.for_vote(self._genesis, subject)
        return Vote(subject, node, self.signers[node].sign(statement))

    def certificate(
        self, subject: Subject, overheard: Mapping[int, bytes]
    ) -> QuorumCertificate | None:
        """The votes overheard, padded with one from every key held, be they a quorum or not."""
        shares = {node: self.vote(node, subject).signature for node in self.signers}
        statement = statements.for_vote(self._genesis, subject)
        votes = self._verifier.certify(statement, {**overheard, **shares})
        return QuorumCertificate(subject, votes) if votes else None
