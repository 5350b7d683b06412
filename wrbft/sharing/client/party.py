"""What every role can do: act on the chain, and read its own audit trail."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from wrbft.core import Receipt
from wrbft.sharing.chain.rules import Status
from wrbft.sharing.client.roadside import Proven, Roadside
from wrbft.sharing.formats.acts import (
    Act,
    Decline,
    Expel,
    Grant,
    Publish,
    Register,
    Request,
    Revoke,
    parties,
    read_act,
    sign_act,
)
from wrbft.sharing.formats.identity import Identity, Keys
from wrbft.sharing.formats.model import Model
from wrbft.sharing.formats.scope import Scope
from wrbft.sharing.formats.wire import SIGNER, Action, pack


@dataclass(frozen=True, slots=True)
class Event:
    """One entry of an audit trail: `signer` did `action` to or for the `others`."""

    action: Literal["register", "expel", "request", "grant", "decline", "revoke"]
    signer: bytes
    others: tuple[bytes, ...]
    request: bytes | None
    receipt: Receipt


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


class Party:
    """An identity that talks to a chain's RSUs."""

    def __init__(self, roadside: Roadside, identity: Identity) -> None:
        self.pseudonym = identity.pseudonym
        self._roadside = roadside
        self._keys = Keys(identity, roadside.genesis.chain_id)
        self._trail: dict[bytes, tuple[Proven, Act]] = {}
        self._trail_cursor = 0

    async def trail(self) -> list[Event]:
        """The registrations, requests, grants and revocations that concern this party."""
        return [_event(proven, act) for proven, act in await self._read_trail()]

    async def requests(self) -> list[DataRequest]:
        """Those that this party made or received, oldest first."""
        found: dict[bytes, DataRequest] = {}
        for (transaction, receipt), act in await self._read_trail():
            match act:
                case Request(owner, scope, purpose):
                    asker = transaction[SIGNER]
                    found[receipt.id] = DataRequest(receipt.id, asker, owner, scope, purpose)
                case Grant(id_, _, scope, expires_s) if id_ in found:
                    found[id_] = replace(
                        found[id_], status="granted", scope=scope, expires_s=expires_s
                    )
                case Decline(id_) if id_ in found:
                    found[id_] = replace(found[id_], status="declined")
                case Revoke(id_) if id_ in found:
                    found[id_] = replace(found[id_], status="revoked")
        return list(found.values())

    async def model(self) -> Model | None:
        """The latest model that a cloud has published."""
        latest = None
        async for page in self._roadside.read("model", pack):
            for transaction, _ in page.items:
                if transaction[1] == Action.MODEL:
                    act = read_act(transaction)
                    assert isinstance(act, Publish)
                    latest = act.model
        return latest

    async def _read_trail(self) -> list[tuple[Proven, Act]]:
        pages = self._roadside.read(
            "trail", lambda cursor: pack(cursor, self.pseudonym), self._trail_cursor
        )
        async for page in pages:
            for proven in page.items:
                if self.pseudonym in parties(proven.transaction):
                    self._trail[proven.receipt.id] = proven, read_act(proven.transaction)
            self._trail_cursor = page.cursor
        return sorted(self._trail.values(), key=lambda entry: entry[0].cursor)

    async def _act(self, acts: Sequence[Act]) -> list[Receipt]:
        _, receipts = await self._roadside.submit([sign_act(self._keys, act) for act in acts])
        return receipts


def _event(proven: Proven, act: Act) -> Event:
    signer, *rest = parties(proven.transaction)
    others, receipt = tuple(rest), proven.receipt
    match act:
        case Register():
            return Event("register", signer, others, None, receipt)
        case Expel():
            return Event("expel", signer, others, None, receipt)
        case Grant():
            return Event("grant", signer, others, act.request, receipt)
        case Decline():
            return Event("decline", signer, others, act.request, receipt)
        case Revoke():
            return Event("revoke", signer, others, act.request, receipt)
        case _:
            return Event("request", signer, others, receipt.id, receipt)
