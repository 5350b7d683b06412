"""What a party's acts add up to: where its requests stand, and who holds which of its keys.

An owner's keys come in generations, each named by the height at which it began. The first is 0.
"""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from wrbft.sharing.chain.layout import Status
from wrbft.sharing.formats.acts import (
    Act,
    Decline,
    Grant,
    Request,
    Revoke,
    Rider,
    sealed_size_bytes,
)
from wrbft.sharing.formats.scope import Scope


@dataclass(frozen=True, slots=True)
class DataRequest:
    """A request and what became of it. Once it is granted, `scope` is the grant's."""

    id: bytes
    requester: bytes
    owner: bytes
    scope: Scope
    purpose: str
    status: Status = "pending"
    expires_s: int | None = None
    """Unix time. An expired grant's `status` stays "granted"."""

    def in_force(self) -> bool:
        """Whether it is granted and, by this machine's clock, has not expired."""
        return self.status == "granted" and time.time() < (self.expires_s or 0)


class Deed(NamedTuple):
    """An act that the chain accepted."""

    order: tuple[int, int]
    """Its height, then its action: within one block, that is the order in which they can come."""
    id: bytes
    signer: bytes
    act: Act
    rider: Rider

    @property
    def moves_keys(self) -> bool:
        """Whether it is a request only in form."""
        if not isinstance(self.act, Request):
            return False
        return bool(self.rider.keys or (self.rider.since and self.signer == self.act.owner))


class Delivery(NamedTuple):
    """One generation's keys to a scope, sealed to the holder of a grant."""

    owner: bytes
    request: bytes
    scope: Scope
    generation: int
    keys: bytes


class History:
    def __init__(self, pseudonym: bytes, deeds: Iterable[Deed]) -> None:
        self.requests: dict[bytes, DataRequest] = {}
        """Oldest first."""
        self.grants: dict[bytes, Deed] = {}
        """By request."""
        self.deliveries: list[Delivery] = []
        self.generations = {0}
        """Of this party's own keys."""
        for deed in sorted(deeds, key=lambda each: each.order):
            self._add(deed)
            if deed.signer == pseudonym and (deed.moves_keys or isinstance(deed.act, Grant)):
                self.generations.add(deed.rider.since)

    def _add(self, deed: Deed) -> None:
        found, signer, rider = self.requests, deed.signer, deed.rider
        match deed.act:
            case Request(_, scope) if deed.moves_keys:
                if len(rider.keys) == sealed_size_bytes(scope):
                    self.deliveries.append(
                        Delivery(signer, rider.request, scope, rider.since, rider.keys)
                    )
            case Request(owner, scope, purpose):
                found[deed.id] = DataRequest(deed.id, signer, owner, scope, purpose)
            case Grant(id_, requester, scope, expires_s, keys):
                purpose = found[id_].purpose if id_ in found else ""
                found[id_] = DataRequest(
                    id_, requester, signer, scope, purpose, "granted", expires_s
                )
                self.grants[id_] = deed
                self.deliveries.append(Delivery(signer, id_, scope, rider.since, keys))
            case Decline(id_) if id_ in found:
                found[id_] = replace(found[id_], status="declined")
            case Revoke(id_) if id_ in found:
                found[id_] = replace(found[id_], status="revoked")
