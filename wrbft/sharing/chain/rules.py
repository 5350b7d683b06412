"""Who may do what, and what each act writes.

A chain of version 1 must replay as it was made, down to the reasons for its rejections. So all
that the second rules add lies behind `has_second_rules`, or concerns an act that the first lack.
"""

from dataclasses import replace
from typing import Final

from wrbft.core import Rejected, StateView
from wrbft.sharing.chain.layout import (
    CLOUD,
    CONSENT,
    EXPELLED,
    KEPT_MODEL,
    LATEST_MODEL,
    NOBODY,
    POLICY,
    ROTATED,
    STANDING,
    TRAIL,
    VEHICLE,
    Changes,
    Consent,
    Policy,
    has_second_rules,
    number,
    successor_in,
)
from wrbft.sharing.chain.retention import filed
from wrbft.sharing.formats.acts import (
    Act,
    Appoint,
    Decline,
    Expel,
    Grant,
    Publish,
    Register,
    Request,
    Retain,
    Revoke,
    Rotate,
    parties,
    read_act,
    rider_of,
)
from wrbft.sharing.formats.wire import SIGNER

LAPSED: Final = "it was signed before the oldest block that is kept, so it may be a replay"
ROTATIONS: Final = 32
"""Of one registration. Each leaves a key in the state for good."""


def require_fresh(state: StateView, seen: int) -> None:
    """Whatever is signed after a block can stand only in later ones.

    So while all of those are kept, a transaction that is no duplicate of one in them is new.
    """
    if seen + 1 < state.oldest_height:
        raise Rejected(LAPSED if seen else f"{LAPSED}; is the client up to date?")


def why_unregistered(standing: bytes, who: str) -> str | None:
    if not standing:
        return f"{who} is not registered"
    if standing[:1] == EXPELLED:
        return f"{who} has been revoked"
    return f"{who} has rotated to a new key" if standing[:1] == ROTATED else None


def require_registered(state: StateView, pseudonym: bytes, who: str = "the vehicle") -> bytes:
    standing = state.get(STANDING + pseudonym) or b""
    if reason := why_unregistered(standing, who):
        raise Rejected(reason)
    return standing


def changes_of(state: StateView, transaction: bytes, act_id: bytes, founder: bytes) -> Changes:
    """What an act would write. Raises `Rejected` if the state does not allow it."""
    signer, act, height = transaction[SIGNER], read_act(transaction), number(state.height)
    second = has_second_rules(state)
    if isinstance(act, Request | Grant | Decline | Revoke):
        request, consent = _consent_after(state, transaction, act, act_id)
        changes: Changes = {CONSENT + request: bytes(consent)}
        if second:
            return changes | filed(state, request, consent, transaction, act_id)
    elif isinstance(act, Publish):
        if require_registered(state, signer, "the cloud")[:1] != CLOUD:
            raise Rejected("only a party registered as a cloud may publish a model")
        changes = {LATEST_MODEL: height}
        if second:
            changes[KEPT_MODEL] = height + transaction
    elif not second and not isinstance(act, Register | Expel):
        raise Rejected(
            "it needs version 2 of the application: `wrbft members propose --application-version 2`"
        )
    elif isinstance(act, Rotate):
        changes = _rotated(state, signer, act.successor)
    else:
        changes = _decreed(state, signer, act, Policy.read(state, founder))
    return changes | {TRAIL + party + height: b"" for party in parties(transaction)}


def _consent_after(
    state: StateView, transaction: bytes, act: Request | Grant | Decline | Revoke, act_id: bytes
) -> tuple[bytes, Consent]:
    signer = transaction[SIGNER]
    if not isinstance(act, Request):
        return act.request, _answered(state, signer, act)
    require_registered(state, signer, "the requester")
    require_registered(state, act.owner, "the owner")
    if has_second_rules(state) and (rider := rider_of(transaction)).keys:
        consent = _between(state, rider.request, signer, act.owner)
        # A grant's first deliveries are offered to an RSU together with it.
        if consent.status not in ("pending", "granted"):
            raise Rejected(f"no keys are due: the request is {consent.status}")
        return rider.request, consent
    if state.get(CONSENT + act_id) is not None:
        raise Rejected("the request has been made already")
    return act_id, Consent(act.owner, signer, act.scope)


def _between(state: StateView, request: bytes, owner: bytes, requester: bytes) -> Consent:
    consent = Consent.read(state, request)
    if (consent.owner, consent.requester) != (owner, requester):
        raise Rejected("the request is between other parties")
    return consent


def _answered(state: StateView, signer: bytes, act: Grant | Decline | Revoke) -> Consent:
    """An owner whose registration has ended can still decline and revoke, but not grant."""
    consent = _between(state, act.request, signer, act.requester)
    if isinstance(act, Revoke):
        if consent.status != "granted":
            raise Rejected(f"there is no grant to revoke: the request is {consent.status}")
        return replace(consent, status="revoked")
    if consent.status != "pending":
        raise Rejected(f"the request is {consent.status} already")
    if isinstance(act, Decline):
        return replace(consent, status="declined")
    require_registered(state, signer, "the owner")
    require_registered(state, act.requester, "the requester")
    return replace(consent, status="granted", scope=act.scope, expires_s=act.expires_s)


def _rotated(state: StateView, signer: bytes, successor: bytes) -> Changes:
    standing = require_registered(state, signer, "the old key")
    if state.get(STANDING + successor) is not None:
        raise Rejected("the new key has been registered before")
    if (earlier := int.from_bytes(standing[1:])) >= ROTATIONS:
        raise Rejected(f"after {ROTATIONS} rotations, the authority must register the next key")
    return {
        STANDING + signer: ROTATED + successor,
        STANDING + successor: standing[:1] + bytes([earlier + 1]),
    }


def _decreed(state: StateView, signer: bytes, act: Act, policy: Policy) -> Changes:
    if isinstance(act, Appoint):
        return {POLICY: bytes(_appointed(signer, act, policy))}
    if signer != policy.authority:
        what = "set the retention" if isinstance(act, Retain) else "register or revoke a vehicle"
        raise Rejected(f"only the authority may {what}")
    if isinstance(act, Retain):
        return {POLICY: bytes(policy._replace(retention_s=act.period_s))}
    assert isinstance(act, Register | Expel)
    changes: Changes = {}
    for pseudonym in act.pseudonyms:
        standing = state.get(STANDING + pseudonym)
        if isinstance(act, Register):
            changes[STANDING + pseudonym] = _registered(pseudonym, standing, act.cloud)
            continue
        if standing is None:
            raise Rejected(f"{pseudonym.hex()} is not registered")
        # Its successors go too, or a vehicle could rotate out of a revocation that it sees coming.
        while pseudonym:
            successor = successor_in(state.get(STANDING + pseudonym) or b"")
            changes[STANDING + pseudonym], pseudonym = EXPELLED + successor, successor
    return changes


def _registered(pseudonym: bytes, standing: bytes | None, cloud: bool) -> bytes:
    role = CLOUD if cloud else VEHICLE
    if standing and standing[:1] == EXPELLED:
        raise Rejected(f"{pseudonym.hex()} has been revoked, which is for good")
    if standing and standing[:1] == ROTATED:
        raise Rejected(f"{pseudonym.hex()} has rotated to a new key")
    if standing and standing[:1] != role:
        raise Rejected(f"{pseudonym.hex()} is registered in another role")
    return standing or role


def _appointed(signer: bytes, act: Appoint, policy: Policy) -> Policy:
    """Whoever steals the authority's key cannot touch the standby, which takes the office back."""
    if act.successor in (policy.authority, policy.standby):
        raise Rejected("the new key is the authority or its standby already")
    if not act.standby:
        if signer not in (policy.authority, policy.standby):
            raise Rejected("only the authority or its standby may appoint the next authority")
        return policy._replace(authority=act.successor)
    if signer != (policy.authority if policy.standby == NOBODY else policy.standby):
        raise Rejected("only the authority may name the first standby, and only that one the next")
    return policy._replace(standby=act.successor)
