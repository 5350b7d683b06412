"""The sharing application's story, from registration to the cloud's model. Each step is checked."""

import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import closing
from pathlib import Path

from wrbft.core import Genesis, Receipt
from wrbft.demo.workload import TIMEOUT_S, Say
from wrbft.errors import InputError, WrbftError
from wrbft.files import Record
from wrbft.sharing import (
    Authority,
    Cloud,
    Identity,
    Refused,
    Roadside,
    Scope,
    Stored,
    TooFewRecords,
    Vehicle,
    hour_of,
)
from wrbft.sharing.client.outbox import Outgoing, locator_of, seal_all
from wrbft.sharing.client.rsus import together
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.formats.sealed import SealedRecord
from wrbft.sharing.setup import AUTHORITY_FILE

_GRANT_S = 3600


class SharingWorkload:
    """Every vehicle of the file gets a key of its own, made for this run."""

    def __init__(self, genesis: Genesis, records: Sequence[Record], folder: Path, say: Say) -> None:
        self._records, self._say = records, say
        by_vehicle: dict[str, list[Record]] = {}
        for record in records:
            by_vehicle.setdefault(record.vehicle, []).append(record)
        identities = {name: Identity() for name in by_vehicle}
        keys = {name: Keys(identity, genesis.chain_id) for name, identity in identities.items()}
        locator, sealed = locator_of(genesis, records), {}
        for name, own in by_vehicle.items():
            try:
                sealed[name] = iter(list(seal_all(keys[name], own, locator)))
            except InputError as error:
                raise InputError(f"vehicle {name!r}, {error}") from None
        self.outgoing: Sequence[Outgoing] = [next(sealed[record.vehicle]) for record in records]
        self._first_tree = keys[records[0].vehicle].tree

        self._roadside = roadside = Roadside(genesis, timeout_s=TIMEOUT_S)
        self._authority = Authority(roadside, Identity.load(folder / AUTHORITY_FILE))
        self._fleet = {each.pseudonym: Vehicle(roadside, each) for each in identities.values()}
        self._visitor = Vehicle(roadside, Identity())
        self._cloud = Identity()
        self._receipt_bytes = 0
        self._refusals: dict[str, str] = {}

    async def before(self) -> None:
        await together(
            [
                self._authority.register([*self._fleet, self._visitor.pseudonym]),
                self._authority.register([self._cloud.pseudonym], cloud=True),
            ]
        )
        self._say(f"The authority registered {len(self._fleet):,} providers, a requester, a cloud")
        stranger = Vehicle(self._roadside, Identity())
        await self._refused("a stranger's upload", stranger.upload(self._records[:1]))
        self._say("The providers sign, encrypt and upload their records, and check each receipt")

    async def send(self, transactions: Sequence[bytes], nearest: Sequence[str]) -> Sequence[str]:
        rsus, receipts = await self._roadside.submit(transactions, nearest)
        self._receipt_bytes = max(self._receipt_bytes, len(bytes(receipts[-1])))
        return rsus

    async def after(self) -> dict[str, object]:
        await self._inspect_and_replay()
        shared = await self._share()
        model = await self._train()
        await self._authority.revoke([self._visitor.pseudonym])
        self._say("The authority revoked the requester")
        await self._refused("a revoked vehicle's upload", self._visitor.upload(self._records[:1]))
        return {
            "vehicles": len(self._fleet),
            "receipt_bytes": self._receipt_bytes,
            "shared": shared,
            "refused": self._refusals,
            "model": model,
        }

    async def aclose(self) -> None:
        await self._roadside.close()

    async def _inspect_and_replay(self) -> None:
        transaction, nearest = self.outgoing[0]
        [(rsu, fault)] = await self._roadside.inspect([transaction], self._first_tree, nearest)
        self._say(f"A provider let {rsu} open and check one record: {fault or 'it is sound'}")
        _, [receipt] = await self._roadside.submit([transaction], nearest[::-1])
        encoded = bytes(receipt)
        _require(Receipt.from_bytes(encoded).verify(self._roadside.genesis), "a receipt is invalid")
        self._say(
            f"  uploaded again elsewhere, it got its old receipt, of block {receipt.height}: "
            f"{len(encoded)} bytes that the genesis alone verifies"
        )

    async def _share(self) -> int:
        """A requester is granted one kind in one area, is declined the rest, then loses it."""
        visitor, label = self._visitor, SealedRecord(self.outgoing[0].transaction).label
        kind = "speed" if "speed" in label.kinds else "position"
        scope = Scope((kind,), (label.area,))
        found = await _listed(
            visitor.search(Scope((kind,), scope.areas, label.hour, label.hour + 1))
        )
        owners = {each.owner for each in found}
        _require(label.owner in owners, "a search missed a record")
        self._say(
            f"The requester searched for {kind} in area {label.area} in one hour: "
            f"{len(found):,} records of {len(owners):,} owners"
        )
        owner = self._fleet[label.owner]
        request = await visitor.request(label.owner, scope, "the demo")
        granted = await owner.grant(request, valid_for_s=_GRANT_S)
        read = await _listed(visitor.fetch(request))
        expected = Counter(
            _view(record, kind)
            for record, each in zip(self._records, self.outgoing, strict=True)
            if (its := SealedRecord(each.transaction).label).owner == label.owner
            and granted.scope.covers(*its[1:])
        )
        seen = Counter(each.record and _values(each.record) for each in read)
        _require(seen == expected, "what was fetched is not what was uploaded and granted")
        self._say(f"  one granted it that area: it decrypted {len(read):,} records, {kind} alone")

        greedy = await visitor.request(label.owner, Scope(), "everything")
        await owner.decline(greedy)
        await self._refused("a fetch on a declined request", _listed(visitor.fetch(greedy)))
        await owner.revoke(request)
        await self._refused("a fetch on a revoked grant", _listed(visitor.fetch(request)))
        return len(read)

    async def _train(self) -> dict[str, object] | None:
        with closing(Cloud(self._roadside, self._cloud)) as cloud:
            await cloud.ask_owners(purpose="a model of speed")
            asked = await cloud.requests()
            # A grant stops at its expiry, so records dated later than now may be out of it.
            now = hour_of(time.time())
            await together(self._fleet[r.owner].grant(r.id, valid_for_s=_GRANT_S) for r in asked)
            read = await cloud.sync()
            due = sum(r.speed is not None and hour_of(r.time_s) <= now for r in self._records)
            _require(read + cloud.unusable >= due, "the cloud missed records that it was granted")
            self._say(f"{len(asked):,} providers granted the cloud their speeds: it read {read:,}")
            try:
                model = cloud.train()
            except TooFewRecords as error:
                self._say(f"  no model: {error}")
                return None
            receipt = await cloud.publish(model)
        _require(await self._visitor.model() == model, "a vehicle was given another model")
        self._say(f"  it published its model in block {receipt.height}, and a vehicle read it back")
        return model.summary()

    async def _refused(self, what: str, attempt: Awaitable[object]) -> None:
        try:
            await attempt
        except Refused as error:
            self._refusals[what] = str(error)
            self._say(f"  refused, as it should be: {what} ({error})")
        else:
            raise WrbftError(f"{what} was not refused")


def _values(record: Record) -> tuple[object, ...]:
    place = record.lat, record.lon, record.x, record.y
    return record.time_s, record.speed, place, record.vehicle, len(record.fields)


def _view(record: Record, kind: str) -> tuple[object, ...]:
    """What a holder of one kind's keys should see of a record."""
    if kind == "speed":
        return _values(Record("", record.time, speed=record.speed))
    return _values(Record("", record.time, record.lat, record.lon, record.x, record.y))


async def _listed(records: AsyncIterator[Stored]) -> list[Stored]:
    return [each async for each in records]


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise WrbftError(otherwise)
