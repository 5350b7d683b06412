"""A vehicle: a provider of its own data, and a requester of other vehicles'."""

import itertools
import math
import time
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Final

from wrbft.core import Receipt
from wrbft.errors import InputError
from wrbft.files import Record
from wrbft.sharing.client.party import DataRequest
from wrbft.sharing.client.requester import Requester, Stored, opened
from wrbft.sharing.client.rsus import Refused, together
from wrbft.sharing.formats.acts import LAST_EXPIRY_S, Decline, Grant, Revoke
from wrbft.sharing.formats.identity import seal_to
from wrbft.sharing.formats.scope import Scope, hour_of

_RECORDS_AT_ONCE: Final = 1000
_EVERYTHING: Final = Scope()


@dataclass(frozen=True, slots=True)
class Upload:
    """What became of one record."""

    rsu: str
    receipt: Receipt | None
    """Checked against the genesis. None if the RSU's inspection kept the record back."""
    reason: str | None
    """What the inspection found wrong, or None if the record was stored."""

    @property
    def address(self) -> bytes | None:
        """The storage address, which is the transaction's id. Every RSU can serve it."""
        return self.receipt.id if self.receipt else None


class Vehicle(Requester):
    async def upload(self, records: Iterable[Record], *, inspect: bool = False) -> list[Upload]:
        """Sign, encrypt and store records. Uploading the same ones again changes nothing.

        With `inspect`, the nearest RSU that answers is allowed to open and check each first.
        Raises `Refused` if the vehicle is not registered, or has been revoked.
        """
        return [upload async for upload in self.uploading(records, inspect=inspect)]

    async def uploading(
        self, records: Iterable[Record], *, inspect: bool = False
    ) -> AsyncIterator[Upload]:
        """`upload` for more records than fit in memory.

        Unless `records` is an iterator it is read twice, first for the extent of any positions
        in metres, so a file with a bad row fails before anything is sent.
        """
        # Only uploads need the geometry, and with it numpy.
        from wrbft.sharing.client.outbox import by_nearest, locator_of, seal_all

        extent = () if isinstance(records, Iterator) else records
        outgoing = seal_all(self._keys, records, locator_of(self._roadside.genesis, extent))
        while chunk := list(itertools.islice(outgoing, _RECORDS_AT_ONCE)):
            by_rsu = by_nearest(chunk)
            results = await together(self._store(*each, inspect) for each in by_rsu.values())
            uploads = dict(zip(by_rsu, map(iter, results), strict=True))
            for _, nearest in chunk:
                yield next(uploads[nearest[0]])

    async def own(self, scope: Scope = _EVERYTHING) -> AsyncIterator[Stored]:
        """Read this vehicle's records back."""
        async for proven in self._search(scope, self.pseudonym):
            yield opened(proven, [self._keys.tree])

    async def grant(
        self, request: bytes, *, valid_for_s: float, scope: Scope | None = None
    ) -> DataRequest:
        """Hand the requester the keys to `scope`, by default the one it asked for.

        Keys cannot be taken back, so the scope is cut off at the end of the hour of expiry.
        """
        asked = await self.received(request)
        if asked.status != "pending":
            # Even a grant that the chain refuses would show its keys to an RSU.
            raise Refused(f"the request is {asked.status} already")
        if not 0 < valid_for_s < LAST_EXPIRY_S - time.time() - 1:
            raise InputError("a grant must expire in the future, and before the year 10000")
        expires_s = math.ceil(time.time() + valid_for_s)
        scope = scope or asked.scope
        if scope.start_hour > hour_of(expires_s):
            raise InputError("the grant would expire before its scope starts")
        scope = replace(scope, end_hour=min(scope.end_hour, hour_of(expires_s) + 1))
        keys = seal_to(asked.requester, self._keys.tree.export(scope))
        await self._act([Grant(request, asked.requester, scope, expires_s, keys)])
        return replace(asked, status="granted", scope=scope, expires_s=expires_s)

    async def decline(self, request: bytes) -> DataRequest:
        asked = await self.received(request)
        await self._act([Decline(request, asked.requester)])
        return replace(asked, status="declined")

    async def revoke(self, request: bytes) -> DataRequest:
        """End a grant: honest RSUs stop serving it. The requester keeps the scope's keys."""
        asked = await self.received(request)
        await self._act([Revoke(request, asked.requester)])
        return replace(asked, status="revoked")

    async def received(self, request: bytes) -> DataRequest:
        """A request that was made to this vehicle, as the chain has it."""
        for each in await self.requests():
            if each.id == request and each.owner == self.pseudonym:
                return each
        raise Refused("this vehicle has received no such request")

    async def _store(
        self, nearest: Sequence[str], transactions: Sequence[bytes], inspect: bool
    ) -> list[Upload]:
        uploads = {}
        if inspect:
            verdicts = await self._roadside.inspect(transactions, self._keys.tree, nearest)
            for transaction, (rsu, fault) in zip(transactions, verdicts, strict=True):
                if fault:
                    uploads[transaction] = Upload(rsu, None, fault)
        sound = [each for each in transactions if each not in uploads]
        rsus, receipts = await self._roadside.submit(sound, nearest)
        for transaction, rsu, receipt in zip(sound, rsus, receipts, strict=True):
            uploads[transaction] = Upload(rsu, receipt, None)
        return [uploads[each] for each in transactions]
