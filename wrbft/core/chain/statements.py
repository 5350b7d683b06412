"""The bytes that get signed, and when a certificate counts.

Each statement binds the chain, the epoch and its own kind, so none can stand in for another.
After the first epoch it binds the roster too.
"""

from wrbft.core import codec
from wrbft.core.base.signing import Verifier
from wrbft.core.chain.blocks import Batch, Header, QuorumCertificate, Subject
from wrbft.core.chain.head import Head
from wrbft.core.epochs.genesis import Epoch, Genesis


def _statement(genesis: Genesis, kind: str, *parts: object) -> bytes:
    roster = (genesis.digest,) if isinstance(genesis, Epoch) else ()
    return codec.pack((genesis.chain_id, genesis.epoch, kind, *parts, *roster))


def for_vote(genesis: Genesis, subject: Subject) -> bytes:
    return _statement(genesis, "vote", subject)


def for_batch(genesis: Genesis, batch: Batch) -> bytes:
    return _statement(genesis, "batch", batch.group, batch.seq, batch.previous, batch.digest)


def for_header(genesis: Genesis, h: Header) -> bytes:
    return _statement(
        genesis, "header", h.height, h.parent, h.author, h.ticket, h.body, h.outcomes, h.size
    )


def ticket_seed(genesis: Genesis, parent: Head) -> bytes:
    return _statement(genesis, "ticket", parent.height + 1, parent.randomness)


def names_quorum(genesis: Genesis, certificate: QuorumCertificate) -> bool:
    """Whether the signers come from a quorum of groups.

    Groups are counted, not nodes: three members of one Byzantine group are still one seat.
    """
    if len(certificate.votes.signers) != (len(genesis.members) + 7) // 8:
        return False
    groups = {genesis.group_of(index) for index in certificate.votes.indices()}
    return None not in groups and len(groups) >= genesis.quorum


def is_certified(genesis: Genesis, verifier: Verifier, certificate: QuorumCertificate) -> bool:
    """Whether a quorum of seats really voted for the certificate's subject."""
    return names_quorum(genesis, certificate) and verifier.verify_certificate(
        for_vote(genesis, certificate.subject), certificate.votes
    )


def is_about(certificate: QuorumCertificate, phase: int, header: Header) -> bool:
    subject = certificate.subject
    return (subject.phase, subject.height, subject.block) == (phase, header.height, header.hash)
