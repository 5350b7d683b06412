"""A vehicle: a provider of its own data, and a requester of other vehicles'."""

import itertools
import math
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import replace
from typing import Final

from wrbft.errors import InputError
from wrbft.files import Record
from wrbft.sharing.chain.rules import why_unregistered
from wrbft.sharing.client import keying
from wrbft.sharing.client.failures import Refused
from wrbft.sharing.client.history import DataRequest, History
from wrbft.sharing.client.party import Terms
from wrbft.sharing.client.requester import Requester, opened
from wrbft.sharing.client.results import Opening, Stored, Upload
from wrbft.sharing.formats.acts import LAST_EXPIRY_S, Decline, Grant, Revoke, Rider
from wrbft.sharing.formats.scope import KINDS, Scope, hour_of
from wrbft.sharing.formats.sealed import SealedRecord

_RECORDS_AT_ONCE: Final = 1000
_EVERYTHING: Final = Scope()


class Vehicle(Requester):
    any_rsu = False
    """Set it to upload through any RSU of a record's area. The chain shows which group took a
    record, so the nearest RSU tells everyone more of the position than the area does."""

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
        from wrbft.sharing.client.outbox import draft_all, locator_of
        from wrbft.sharing.client.uploading import Errand

        # Metres fall where the genesis puts them, or a new roster would make them new records.
        extent = () if isinstance(records, Iterator) else records
        drafts = draft_all(records, locator_of(self._roadside.genesis, extent))
        while chunk := list(itertools.islice(drafts, _RECORDS_AT_ONCE)):
            for upload in await Errand(self, chunk, inspect, self.any_rsu).run():
                yield upload

    async def own(self, scope: Scope = _EVERYTHING) -> AsyncIterator[Stored]:
        """Read this vehicle's records back."""
        async for proven in self._search(scope, self.pseudonym):
            yield opened(proven, [self._keys.tree_of(SealedRecord(proven.transaction).generation)])

    async def preview(
        self,
        request: bytes,
        *,
        valid_for_s: float,
        scope: Scope | None = None,
        from_now: bool = False,
    ) -> Opening:
        """What `grant`, or `grant_from_now`, would open. It changes nothing."""
        grant = _offer(await self.received(request), valid_for_s, scope, from_now)
        await self._terms_of(grant)
        count, kinds, hours = 0, set[str](), set[int]()
        if not from_now:
            async for stored in self.search(grant.scope, self.pseudonym):
                count += 1
                kinds.update(stored.kinds)
                hours.add(stored.hour)
        opens = tuple(kind for kind in KINDS if kind in kinds and kind in grant.scope.kinds)
        return Opening(grant, count, opens, (min(hours), max(hours)) if hours else None)

    async def grant(
        self, request: bytes, *, valid_for_s: float, scope: Scope | None = None
    ) -> DataRequest:
        """Hand the requester the keys to `scope`, by default the one it asked for.

        They open every record in it, however old: `valid_for_s` says only when the grant ends.
        The scope is cut off at the end of the hour of expiry.
        """
        history = await self._history()
        grant = _offer(self._among(history, request), valid_for_s, scope, from_now=False)
        generations = history.generations
        if (await self._terms_of(grant)).forgotten_height:
            # Records may outlast the act that began their generation.
            found = self._search(grant.scope, self.pseudonym)
            used = {SealedRecord(each.transaction).generation async for each in found}
            generations = used | {max(generations)}
        return await self._grant(grant, 0, sorted(generations - {0}))

    async def grant_from_now(
        self, request: bytes, *, valid_for_s: float, scope: Scope | None = None
    ) -> DataRequest:
        """`grant`, for what is uploaded afterwards and was measured in this hour or later."""
        history = await self._history()
        grant = _offer(self._among(history, request), valid_for_s, scope, from_now=True)
        since = keying.fresh(history, await self._terms_of(grant), self._roadside._rsus.height)
        granted = await self._grant(grant, since, ())
        await self._roadside._rsus.spread()
        return granted

    async def _terms_of(self, grant: DataRequest) -> Terms:
        """Raises `Refused` before any key is shown, if either party's registration has ended."""
        terms = await self._terms([grant.requester])
        for party, who in (self.pseudonym, "the owner"), (grant.requester, "the requester"):
            if reason := why_unregistered(terms.standings[party], who):
                raise Refused(reason)
        return terms

    async def _grant(self, grant: DataRequest, since: int, later: Iterable[int]) -> DataRequest:
        keys = keying.sealed_keys(self._keys, grant, since)
        act = Grant(grant.id, grant.requester, grant.scope, grant.expires_s or 0, keys)
        deliveries = [keying.delivery(self._keys, grant, each) for each in later]
        await keying.hand_over(self, [(act, Rider(since=since)), *deliveries])
        return grant

    async def decline(self, request: bytes) -> DataRequest:
        asked = await self.received(request)
        await self._act([Decline(request, asked.requester)])
        return replace(asked, status="declined")

    async def revoke(self, request: bytes) -> DataRequest:
        """End a grant: RSUs stop serving it, and later uploads go under keys that it lacks.

        The requester keeps the keys to what has been uploaded so far.
        """
        asked = await self.received(request)
        await self._act([Revoke(request, asked.requester)])
        # The next upload may come from a process that has not seen this block.
        await self._roadside._rsus.spread()
        return replace(asked, status="revoked")

    async def received(self, request: bytes) -> DataRequest:
        """A request that was made to this vehicle, as the chain has it."""
        return self._among(await self._history(), request)

    def _among(self, history: History, request: bytes) -> DataRequest:
        found = history.requests.get(request)
        if found is None or found.owner != self.pseudonym:
            raise Refused("this vehicle has received no such request")
        return found


def _offer(
    asked: DataRequest, valid_for_s: float, scope: Scope | None, from_now: bool
) -> DataRequest:
    """The request as it would stand once granted."""
    if asked.status != "pending":
        # Even a grant that the chain refuses would show its keys to an RSU.
        raise Refused(f"the request is {asked.status} already")
    if not 0 < valid_for_s < LAST_EXPIRY_S - time.time() - 1:
        raise InputError("a grant must expire in the future, and before the year 10000")
    expires_s, scope = math.ceil(time.time() + valid_for_s), scope or asked.scope
    start = max(scope.start_hour, hour_of(time.time()) if from_now else 0)
    if start > hour_of(expires_s):
        raise InputError("the grant would expire before its scope starts")
    if start >= scope.end_hour:
        raise InputError("the scope ends in the past, so from now on it opens nothing")
    scope = replace(scope, start_hour=start, end_hour=min(scope.end_hour, hour_of(expires_s) + 1))
    return replace(asked, status="granted", scope=scope, expires_s=expires_s)
