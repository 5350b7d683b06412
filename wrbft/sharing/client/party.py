"""What every role can do: act on the chain, and read its own audit trail."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final, Literal, NamedTuple

from wrbft.core import Receipt
from wrbft.sharing.chain.application import authority_of
from wrbft.sharing.chain.facts import PAGE_ITEMS
from wrbft.sharing.chain.layout import CLOUD, EXPELLED, NOBODY, VEHICLE, number
from wrbft.sharing.chain.rules import LAPSED
from wrbft.sharing.client import window
from wrbft.sharing.client.failures import Refused
from wrbft.sharing.client.history import DataRequest, Deed, History
from wrbft.sharing.client.proving import Proven
from wrbft.sharing.client.roadside import Roadside, is_from_first_release
from wrbft.sharing.formats.acts import (
    NO_RIDER,
    Act,
    Appoint,
    Decline,
    Expel,
    Grant,
    Publish,
    Register,
    Retain,
    Revoke,
    Rider,
    Rotate,
    parties,
    read_act,
    rider_of,
    sign_act,
)
from wrbft.sharing.formats.identity import Identity, Keys
from wrbft.sharing.formats.model import Model
from wrbft.sharing.formats.wire import SIGNER, Action, pack

ATTEMPTS: Final = 4
"""To make a transaction final before the window of a chain that prunes has passed it by."""


@dataclass(frozen=True, slots=True)
class Event:
    """One entry of an audit trail: `signer` did `action` to or for the `others`."""

    action: Literal[
        "register", "expel", "request", "grant", "decline", "revoke", "rotate", "appoint", "retain"
    ]
    signer: bytes
    others: tuple[bytes, ...]
    request: bytes | None
    receipt: Receipt


class Terms(NamedTuple):
    """The state of the chain, as far as it bears on one party."""

    authority: bytes
    standby: bytes
    retention_s: int
    lost_records: bool
    forgotten_height: int
    """Up to here, acts that shared this party's keys may be gone."""
    forgotten_generation: int
    """The latest that those named. It may still have records."""
    standings: dict[bytes, bytes]

    def is_registered(self, pseudonym: bytes) -> bool:
        return self.standings[pseudonym][:1] in (VEHICLE, CLOUD)


class Published(NamedTuple):
    model: Model
    height: int
    since: int


class Party:
    """An identity that talks to a chain's RSUs."""

    def __init__(self, roadside: Roadside, identity: Identity) -> None:
        self.pseudonym = identity.pseudonym
        self._roadside = roadside
        self._keys = Keys(identity, roadside.genesis.chain_id)
        self._deeds: dict[bytes, Deed] = {}
        self._proven: dict[bytes, Proven] = {}
        self._trail_cursor = 0
        self._kept_height = 0

    async def trail(self) -> list[Event]:
        """The registrations, requests, grants and revocations that concern this party.

        Each has a receipt, so those of pruned blocks are missing.
        """
        await self._read_trail()
        in_order = sorted(self._proven.values(), key=lambda proven: proven.cursor)
        pairs = ((proven, self._deeds[proven.receipt.id]) for proven in in_order)
        return [_event(proven, deed.act) for proven, deed in pairs if not deed.moves_keys]

    async def requests(self) -> list[DataRequest]:
        """Those that this party made or received, oldest first."""
        return list((await self._history()).requests.values())

    async def model(self) -> Model | None:
        """The latest model that a cloud has published."""
        published = await self._published()
        return published.model if published else None

    async def _published(self) -> Published | None:
        latest = None
        async for page in self._roadside.read("model", pack):
            for transaction, receipt in page.items:
                if transaction[1] == Action.MODEL:
                    latest = receipt.height, transaction
        if self._prunes:
            # One RSU may prove an old model, where the others have pruned the latest.
            kept = await self._roadside._agreed("kept-model", pack())
            latest = kept if kept and (not latest or kept[0] > latest[0]) else latest
        if latest is None:
            return None
        act = read_act(latest[1])
        assert isinstance(act, Publish)
        return Published(act.model, latest[0], rider_of(latest[1]).since)

    @property
    def _prunes(self) -> bool:
        return window.prunes(self._roadside.epochs.current)

    async def _history(self) -> History:
        await self._read_trail()
        if self._prunes:
            await self._read_kept()
        return History(self.pseudonym, self._deeds.values())

    async def _read_trail(self) -> None:
        pages = self._roadside.read(
            "trail", lambda cursor: pack(cursor, self.pseudonym), self._trail_cursor
        )
        async for page in pages:
            for proven in page.items:
                if self.pseudonym in parties(proven.transaction):
                    self._proven[proven.receipt.id] = proven
                    self._remember(proven.receipt.height, proven.transaction)
            self._trail_cursor = page.cursor

    async def _read_kept(self) -> None:
        last, start = await self._roadside._latest_height(), number(self._kept_height + 1)
        while start is not None:
            acts, start = await self._roadside._agreed("kept", pack(self.pseudonym, start, last))
            for height, transaction in acts:
                self._remember(height, transaction)
        self._kept_height = max(self._kept_height, last)

    def _remember(self, height: int, transaction: bytes) -> None:
        if (id_ := hashlib.sha256(transaction).digest()) not in self._deeds:
            order, signer = (height, transaction[1]), transaction[SIGNER]
            self._deeds[id_] = Deed(
                order, id_, signer, read_act(transaction), rider_of(transaction)
            )

    async def _terms(self, others: Iterable[bytes] = ()) -> Terms:
        names, standings = sorted({self.pseudonym, *others}), dict[bytes, bytes]()
        for at in range(0, len(names), PAGE_ITEMS):
            some = names[at : at + PAGE_ITEMS]
            try:
                *terms, found = await self._roadside._agreed("terms", pack(self.pseudonym, some))
            except Refused as error:
                if not is_from_first_release(error):
                    raise
                terms = [authority_of(self._roadside.genesis), NOBODY, 0, False, 0, 0]
                found = [await self._standing_in_trail(each) for each in some]
            standings.update(zip(some, found, strict=True))
        return Terms._make((*terms, standings))

    async def _standing_in_trail(self, pseudonym: bytes) -> bytes:
        standing = b""
        async for page in self._roadside.read("trail", lambda cursor: pack(cursor, pseudonym)):
            for transaction, _ in page.items:
                match read_act(transaction) if pseudonym in parties(transaction) else None:
                    case Register(names, cloud) if pseudonym in names:
                        standing = CLOUD if cloud else VEHICLE
                    case Expel(names) if pseudonym in names:
                        standing = EXPELLED
        return standing

    async def _act(self, acts: Sequence[Act]) -> list[Receipt]:
        return await self._act_with([(act, NO_RIDER) for act in acts])

    async def _act_with(self, acts: Sequence[tuple[Act, Rider]]) -> list[Receipt]:
        """An act that lapsed before it was final is signed again, and only such a one."""
        roadside, done = self._roadside, dict[int, Receipt]()
        for attempt in range(ATTEMPTS):
            seen = await roadside._latest_height() if self._prunes else 0
            left = {
                sign_act(self._keys, act, rider._replace(seen=seen)): at
                for at, (act, rider) in enumerate(acts)
                if at not in done
            }
            try:
                _, receipts = await roadside.submit(list(left))
            except Refused as error:
                if LAPSED not in str(error) or attempt == ATTEMPTS - 1:
                    raise
                found = await roadside._find(list(left))
                done |= {left[each]: receipt for each, (_, receipt) in found.items()}
            else:
                done |= zip(left.values(), receipts, strict=True)
                break
        return [done[at] for at in range(len(acts))]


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
        case Rotate():
            return Event("rotate", signer, others, None, receipt)
        case Appoint():
            return Event("appoint", signer, others, None, receipt)
        case Retain():
            return Event("retain", signer, others, None, receipt)
        case _:
            return Event("request", signer, others, receipt.id, receipt)
