"""What an RSU answers from its state, and the proofs of where its chain stands.

No receipt proves the state, so a client takes these answers once enough groups give the same.
Each is therefore made of what changes seldom, or is cut off at a height that the client names.
"""

from dataclasses import dataclass
from typing import Final

from wrbft.core import Ledger, Rejected, codec
from wrbft.core.chain.blocks import Header, QuorumCertificate
from wrbft.sharing.chain.layout import (
    ACT,
    FORGOTTEN,
    KEPT_MODEL,
    NUMBER_BYTES,
    PLACE_BYTES,
    POLICY,
    RECORDS,
    STANDING,
    TRAIL,
    Policy,
    number_in,
)
from wrbft.sharing.chain.retention import has_forgotten_records, is_gone
from wrbft.sharing.formats.wire import are_keys, pack, unpack

PAGE_ITEMS: Final = 250
PAGE_BYTES: Final = 512 * 1024
"""A query runs between two steps of consensus, so each does a bounded amount of work."""


@dataclass(frozen=True, slots=True)
class Tip:
    """Proof that a height is final."""

    header: Header
    certificate: QuorumCertificate


def tip(request: bytes, ledger: Ledger) -> bytes:
    """The latest block's `Tip`, or nil before the first."""
    if unpack(request):
        raise Rejected("not a query for the latest block")
    final = ledger.block(ledger.head.height)
    return pack(final and codec.pack(Tip(final.block.header, final.certificate)))


def epochs(request: bytes, ledger: Ledger) -> bytes:
    """Some of the proofs that follow those which the client has."""
    match unpack(request):
        case (int(known),) if known >= 0:
            proofs: list[bytes] = []
            for proof in ledger.epochs.proofs[known : known + PAGE_ITEMS]:
                if sum(map(len, proofs)) < PAGE_BYTES:
                    proofs.append(proof)
            return pack(*proofs)
    raise Rejected("not a query for epochs")


def terms(request: bytes, ledger: Ledger, founder: bytes, now_ms: int) -> bytes:
    """The policy, whether records are gone, how much of an owner's past is, and some standings."""
    match unpack(request):
        case (owner, tuple(others)) if are_keys((owner, *others)) and len(others) <= PAGE_ITEMS:
            state = ledger.state
            policy, first = Policy.read(state, founder), next(state.scan(RECORDS), None)
            lost = has_forgotten_records(state) or (
                first is not None and is_gone(state, policy, first, now_ms)
            )
            gone = state.get(FORGOTTEN + owner)
            forgotten, generation = number_in(gone), number_in(gone, NUMBER_BYTES)
            if state.oldest_height > 1:
                # What the first rules accepted lived in its block alone.
                began = policy.first_height - 1 if state.get(POLICY) else state.height
                forgotten = max(forgotten, began)
            standings = [state.get(STANDING + each) or b"" for each in others]
            return pack(*policy[:3], lost, forgotten, generation, standings)
    raise Rejected(f"not a query for the terms of up to {PAGE_ITEMS} parties")


def kept(request: bytes, ledger: Ledger) -> bytes:
    """A party's kept acts, from a place up to a height: ([(height, transaction)], next place)."""
    match unpack(request):
        case (party, bytes(start), int(last_height)) if are_keys((party,)):
            state, prefix = ledger.state, TRAIL + party
            acts: list[tuple[int, bytes]] = []
            size_bytes = 0
            for count, (key, _) in enumerate(state.scan(prefix, prefix + start[:PLACE_BYTES])):
                place = key[len(prefix) :]
                if number_in(place) > last_height:
                    break
                if count >= PAGE_ITEMS or size_bytes >= PAGE_BYTES:
                    return pack(acts, place)
                if transaction := state.get(ACT + place[NUMBER_BYTES:]):
                    acts.append((number_in(place), transaction))
                    size_bytes += len(transaction)
            return pack(acts, None)
    raise Rejected("not a query for kept acts")


def kept_model(request: bytes, ledger: Ledger) -> bytes:
    """The latest model's height and transaction, or nothing."""
    if unpack(request):
        raise Rejected("not a query for the kept model")
    stored = ledger.state.get(KEPT_MODEL)
    return pack(number_in(stored), stored[NUMBER_BYTES:]) if stored else pack()
