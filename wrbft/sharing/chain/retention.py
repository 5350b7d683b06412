"""Keeping a request's acts beyond their blocks, and forgetting what has expired."""

import itertools
import struct
from typing import Final

from wrbft.core import Rejected, State, StateView
from wrbft.sharing.chain.layout import (
    ACT,
    CONSENT,
    DOSSIER,
    ENDING,
    FORGOTTEN,
    NUMBER_BYTES,
    PLACE_BYTES,
    POLICY,
    RECORDS,
    SWEEP,
    TRAIL,
    Changes,
    Consent,
    Policy,
    number,
    number_in,
)
from wrbft.sharing.formats.acts import rider_of
from wrbft.sharing.formats.wire import SIGNER, Action

DELIVERIES: Final = 1000
"""Of keys, under one grant."""

_ROUNDS: Final = 32
_ROUND_LABELS: Final = 256
_ROUND_ACTS: Final = 128
"""Each transaction of a block does a round while there is work. So a block forgets more than it
can add, and a backlog does not make it slow."""
_SWEEP: Final = struct.Struct(">QB?")
"""A height, the rounds that its block has used up, and whether any record was ever forgotten."""


def filed(
    state: StateView, request: bytes, consent: Consent, transaction: bytes, act_id: bytes
) -> Changes:
    """Add an act to its request's dossier. `consent` is where the request stands after it."""
    dossier, place = state.get(DOSSIER + request) or b"", number(state.height) + act_id
    if transaction[1] == Action.REQUEST and len(dossier) > DELIVERIES * PLACE_BYTES:
        raise Rejected(f"a grant takes {DELIVERIES:,} deliveries of keys: revoke it, and ask anew")
    # A revocation stays until the grant would have expired: anyone can still prove the grant.
    ends = number(max(state.time_ms, 1000 * consent.expires_s))
    changes: Changes = {ENDING + dossier[:NUMBER_BYTES] + request: None} if dossier else {}
    return changes | {
        ENDING + ends + request: b"",
        DOSSIER + request: ends + dossier[NUMBER_BYTES:] + place,
        ACT + act_id: transaction,
        TRAIL + consent.owner + place: b"",
        TRAIL + consent.requester + place: b"",
    }


def sweep(state: State, founder: bytes) -> None:
    """Forget some of what is older than the retention, or indexes a block that is gone."""
    height, rounds, lost = _SWEEP.unpack(state.get(SWEEP) or bytes(_SWEEP.size))
    if height != state.height:
        rounds = 0
    elif rounds == _ROUNDS:
        # Most transactions end here, having read only what their own block wrote.
        return
    policy = Policy.read(state, founder)
    if policy.first_height == state.height:
        state.put(POLICY, bytes(policy))
    labels = _forget_labels(state, policy) if policy.retention_s or state.oldest_height > 1 else 0
    more = _forget_requests(state, policy) >= _ROUND_ACTS or labels >= _ROUND_LABELS
    state.put(SWEEP, _SWEEP.pack(state.height, rounds + 1 if more else _ROUNDS, lost or labels > 0))


def has_forgotten_records(state: StateView) -> bool:
    return bool(_SWEEP.unpack(state.get(SWEEP) or bytes(_SWEEP.size))[-1])


def is_gone(state: StateView, policy: Policy, entry: tuple[bytes, bytes], now_ms: int) -> bool:
    """Whether the records under an `r` key and its value are pruned or have expired."""
    pruned = number_in(entry[0], len(RECORDS)) < state.oldest_height
    return pruned or policy.has_expired(entry[1], now_ms)


def _forget_labels(state: State, policy: Policy) -> int:
    gone = itertools.takewhile(
        lambda entry: is_gone(state, policy, entry, state.time_ms), state.scan(RECORDS)
    )
    entries = list(itertools.islice(gone, _ROUND_LABELS))
    for key, _ in entries:
        state.delete(key)
    return len(entries)


def _forget_requests(state: State, policy: Policy) -> int:
    if not policy.retention_s:
        return 0
    acts, due_ms = 0, state.time_ms - 1000 * policy.retention_s
    due = itertools.takewhile(
        lambda entry: number_in(entry[0], len(ENDING)) <= due_ms, state.scan(ENDING)
    )
    for key, _ in list(itertools.islice(due, _ROUND_ACTS)):
        if acts < _ROUND_ACTS:
            state.delete(key)
            acts += _forget_request(state, key[len(ENDING) + NUMBER_BYTES :])
    return acts


def _forget_request(state: State, request: bytes) -> int:
    consent, dossier = Consent.read(state, request), state.get(DOSSIER + request) or b""
    starts = range(NUMBER_BYTES, len(dossier), PLACE_BYTES)
    places = [dossier[at : at + PLACE_BYTES] for at in starts]
    before = state.get(FORGOTTEN + consent.owner)
    generation = number_in(before, NUMBER_BYTES)
    for place in places:
        if (act := state.get(ACT + place[NUMBER_BYTES:])) and act[SIGNER] == consent.owner:
            generation = max(generation, rider_of(act).since)
        state.delete(ACT + place[NUMBER_BYTES:])
        state.delete(TRAIL + consent.owner + place)
        state.delete(TRAIL + consent.requester + place)
    state.delete(CONSENT + request)
    state.delete(DOSSIER + request)
    unanswered = consent.status == "pending" and len(places) == 1
    declined = consent.status == "declined" and len(places) == 2
    if consent.owner == consent.requester or not (unanswered or declined):
        # The owner can no longer see who holds the keys that it had by then. Records outlast
        # the act that began their generation, but not the one that began the next.
        height = max(number_in(places[-1]), number_in(before))
        state.put(FORGOTTEN + consent.owner, number(height) + number(generation))
    return len(places)
