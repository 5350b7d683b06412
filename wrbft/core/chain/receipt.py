"""Proof, for someone who holds only the genesis, of what became of a transaction."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from wrbft.core import codec
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT, Header, QuorumCertificate, Rejection, Subject
from wrbft.core.chain.proofs import Epochs
from wrbft.core.codec import Hash
from wrbft.core.epochs.genesis import Epoch, Genesis, roster_at
from wrbft.crypto import Certificate, Roster, merkle_verify
from wrbft.errors import InputError

_REJECTED = b"\x01"
_DUPLICATE = b"\x02"

_is_signed = lru_cache(maxsize=256)(Roster.verify_certificate)
"""The receipts of one block share a certificate, and so one pairing."""


def _leaf(transaction_id: bytes, reason: str | None) -> bytes:
    return transaction_id if reason is None else transaction_id + _REJECTED + reason.encode()


def outcome_leaves(
    ids: Sequence[bytes], duplicates: Sequence[int], rejections: Sequence[Rejection]
) -> list[bytes]:
    """The leaves of a header's `outcomes`: each id, followed by a mark unless it was accepted."""
    leaves = list(ids)
    for position in duplicates:
        leaves[position] += _DUPLICATE
    for rejection in rejections:
        leaves[rejection.position] = _leaf(ids[rejection.position], rejection.reason)
    return leaves


def outcome_name(reason: str | None) -> Literal["accepted", "rejected"]:
    return "accepted" if reason is None else "rejected"


@dataclass(frozen=True, slots=True)
class Receipt:
    """A transaction's outcome, its Merkle path to a header, and that header's certificate."""

    id: Hash
    reason: str | None
    """Why it was rejected, or None if it was accepted."""
    position: int
    proof: tuple[Hash, ...]
    header: Header
    view: int
    votes: Certificate
    proofs: tuple[bytes, ...] = codec.later(())
    """Of the epochs before its own. A verifier that holds a later roster needs only the rest."""

    @property
    def height(self) -> int:
        return self.header.height

    @property
    def outcome(self) -> Literal["accepted", "rejected"]:
        return outcome_name(self.reason)

    def verify(self, genesis: Genesis) -> bool:
        """Whether a quorum of this chain's seats made the outcome final. It needs no network.

        A later roster may stand in for the genesis.
        """
        header, leaf = self.header, _leaf(self.id, self.reason)
        subject = Subject(COMMIT, header.height, self.view, header.hash)
        try:
            roster = roster_at(_latest_roster(genesis, self.proofs), header.height)
        except InputError:
            return False
        return (
            merkle_verify(leaf, self.position, header.size, self.proof, header.outcomes)
            and statements.names_quorum(roster, QuorumCertificate(subject, self.votes))
            and _is_signed(roster.roster, statements.for_vote(roster, subject), self.votes)
        )

    def __bytes__(self) -> bytes:
        return _FORMAT.encode(self, 2 if self.proofs else 1)

    @staticmethod
    def from_bytes(data: bytes) -> "Receipt":
        return _FORMAT.decode(data)


_FORMAT = codec.Envelope("receipt", 2, {0: Receipt})

_rosters: dict[tuple[bytes, int, tuple[bytes, ...]], Genesis] = {}
"""The receipts of one epoch share their proofs, which cost a pairing and a roster each."""


def _latest_roster(known: Genesis, proofs: tuple[bytes, ...]) -> Genesis:
    if not proofs:
        return known
    key = known.digest, known.first_height if isinstance(known, Epoch) else 0, proofs
    roster = _rosters.get(key)
    if roster is None:
        epochs = Epochs(known)
        epochs.learn(proofs)
        if len(_rosters) >= 16:
            _rosters.clear()
        roster = _rosters[key] = epochs.current
    return roster
