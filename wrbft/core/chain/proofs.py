"""From the genesis to today's roster, on nobody's word."""

from collections.abc import Iterable
from dataclasses import dataclass

from wrbft.core import codec
from wrbft.core.base.signing import Verifier
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT, Annex, FinalBlock, Header, QuorumCertificate
from wrbft.core.codec import Hash
from wrbft.core.epochs.change import verifier_of
from wrbft.core.epochs.genesis import Epoch, Genesis, roster_at
from wrbft.errors import InputError


@dataclass(frozen=True, slots=True)
class EpochProof:
    """An epoch's last block, without its transactions."""

    header: Header
    contents: Hash
    annex: Annex
    certificate: QuorumCertificate


PROOF_FORMAT = codec.Envelope("epoch proof", 1, {0: EpochProof})


def proof_of(final: FinalBlock) -> bytes:
    header, body = final.block.header, final.block.body
    assert body.annex
    proof = EpochProof(header, body.contents_digest(), body.annex, final.certificate)
    return PROOF_FORMAT.encode(proof)


class Epochs:
    """The rosters of a chain, from its genesis to the latest that has been proved."""

    def __init__(self, genesis: Genesis, verifier: Verifier | None = None) -> None:
        self.current = genesis
        self.proofs: tuple[bytes, ...] = ()
        """Those that lead from the roster given to `current`."""
        self._verifier = verifier

    def at(self, height: int) -> Genesis:
        """The roster that certifies a height, as far as is known."""
        return roster_at(self.current, height)

    def learn(self, proofs: Iterable[bytes], *, trusted: bool = False) -> None:
        """Follow proofs from anyone, in order, passing over those of epochs known to have ended.

        Raises `InputError` at the first that is false. Those before it still count.
        `trusted` spares the signatures of proofs that this node has checked and stored.
        """
        for data in proofs:
            try:
                proof = PROOF_FORMAT.decode(data)
            except codec.CodecError as error:
                raise InputError(f"an epoch's proof cannot be read: {error}") from None
            if proof.annex.epoch >= self.current.epoch:
                self.current = self._successor(proof, trusted)
                self.proofs += (data,)

    def _successor(self, proof: EpochProof, trusted: bool) -> Epoch:
        roster, header, handover = self.current, proof.header, proof.annex.handover
        if handover is None or not (trusted or self._is_final(proof)):
            raise InputError(f"the proof that epoch {roster.epoch} has ended is false")
        return handover.change.applied_to(roster, header.height + 1)

    def _is_final(self, proof: EpochProof) -> bool:
        """The voters checked the change's approvals, so the certificate stands for them."""
        roster, header = self.current, proof.header
        return (
            self.at(header.height) is roster
            and proof.annex.joined_to(proof.contents) == header.body
            and statements.is_about(proof.certificate, COMMIT, header)
            and statements.is_certified(
                roster, verifier_of(roster, self._verifier), proof.certificate
            )
        )
