"""Believing a head, or a block, without the blocks before it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from wrbft.core.base.signing import Verifier
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT, FinalBlock
from wrbft.core.chain.head import Head
from wrbft.core.chain.proofs import PROOF_FORMAT, EpochProof, Epochs
from wrbft.core.epochs.change import verifier_of
from wrbft.core.epochs.genesis import Genesis, roster_at
from wrbft.crypto import vrf_output
from wrbft.errors import InputError


def anchor_of(final: FinalBlock) -> EpochProof | None:
    """A block without its transactions, if it has an annex to vouch for the head that it made."""
    header, body = final.block.header, final.block.body
    if body.annex is None:
        return None
    return EpochProof(header, body.contents_digest(), body.annex, final.certificate)


def check_head(
    roster: Genesis,
    verifier: Verifier | None,
    known: Sequence[bytes],
    head: Head,
    anchor: EpochProof,
) -> tuple[Head, Genesis]:
    """Check a head against its block, starting from a roster that the proofs `known` lead to.

    Return the head, with those proofs in place of its own, and the roster that follows it.
    Raises `InputError`.
    """
    header, annex = anchor.header, anchor.annex
    if not (
        (head.height, head.hash, head.annexed) == (header.height, header.hash, True)
        and head.randomness == vrf_output(header.ticket)
        and (head.state_digest, head.resume_digest) == (annex.state, annex.resume)
        and annex.joined_to(anchor.contents) == header.body
        and statements.is_about(anchor.certificate, COMMIT, header)
    ):
        raise InputError("the head is not the one that its block vouches for")
    epochs = Epochs(roster, verifier)
    epochs.learn(head.proofs[len(known) :])
    # Written afresh, or a peer could pad them, and they would go into every receipt.
    learned = map(PROOF_FORMAT.encode, map(PROOF_FORMAT.decode, epochs.proofs))
    proofs, signers = (*known, *learned), epochs.at(header.height)
    if len(proofs) != len(head.proofs) or signers.epoch != annex.epoch:
        raise InputError("the proofs do not lead to the head's epoch")
    if not statements.is_certified(signers, verifier_of(signers, verifier), anchor.certificate):
        raise InputError("the commit certificate is false")
    return replace(head, proofs=proofs), epochs.current


def are_certified(latest: Genesis, verifier: Verifier | None, finals: Sequence[FinalBlock]) -> bool:
    """Whether each block is whole, and final by the roster of its height: `latest` or earlier."""
    for _, some in groupby(finals, lambda f: roster_at(latest, f.block.header.height).epoch):
        blocks = list(some)
        roster = roster_at(latest, blocks[0].block.header.height)
        claims = [
            (statements.for_vote(roster, final.certificate.subject), final.certificate.votes)
            for final in blocks
            if statements.is_about(final.certificate, COMMIT, final.block.header)
            and statements.names_quorum(roster, final.certificate)
            and final.block.is_whole()
        ]
        if len(claims) < len(blocks):
            return False
        if not verifier_of(roster, verifier).verify_certificates(claims):
            return False
    return True
