"""The cloud layer: it reads what it was granted, and gives back a model."""

import logging
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path

from wrbft.core import Receipt, Rejected
from wrbft.sharing.chain.queries import FETCHED_GRANTS
from wrbft.sharing.client.requester import Requester, Stored
from wrbft.sharing.client.roadside import Roadside
from wrbft.sharing.client.rsus import Refused
from wrbft.sharing.formats.acts import Publish
from wrbft.sharing.formats.contents import check_content
from wrbft.sharing.formats.identity import Identity
from wrbft.sharing.formats.model import Model
from wrbft.sharing.formats.scope import Scope
from wrbft.sharing.formats.sealed import Label
from wrbft.sharing.learning.samples import SampleStore
from wrbft.sharing.learning.training import Sample, train

_log = logging.getLogger(__name__)
_SPEEDS = Scope(("speed",))


class Cloud(Requester):
    """`state` is a file in which it keeps its cursors and samples; by default, memory."""

    def __init__(
        self, roadside: Roadside, identity: Identity, state: str | Path | None = None
    ) -> None:
        super().__init__(roadside, identity)
        self._store = SampleStore(state, roadside.genesis.chain_id + identity.pseudonym)
        self.read = 0
        """Speeds that this object has added to the state."""
        self.unusable = 0
        """Records that were read and left out: their content was malformed or implausible."""

    def close(self) -> None:
        self._store.close()

    async def ask_owners(self, scope: Scope = _SPEEDS, purpose: str = "") -> list[bytes]:
        """Ask everyone who has records in the scope, and return the new requests' ids.

        An owner is asked again only once its grant has expired: a refusal stands.
        """
        await self._require_registration()
        settled = {
            each.owner
            for each in await self.requests()
            if each.requester == self.pseudonym and (each.status != "granted" or each.in_force())
        }
        owners = {stored.owner async for stored in self.search(scope)} - settled
        requests: list[bytes] = []

        async def ask(some: Sequence[bytes]) -> None:
            requests.extend(await self.request_all(some, scope, purpose))

        await _in_batches(sorted(owners), ask)
        return requests

    async def sync(self) -> int:
        """Read on from the cursor of each grant in force. Returns how many speeds are new."""
        await self._require_registration()
        cursors, before = self._store.cursors(), self.read
        by_cursor: dict[int, list[bytes]] = {}
        for each in await self.requests():
            if each.requester == self.pseudonym and each.in_force() and "speed" in each.scope.kinds:
                by_cursor.setdefault(cursors.get(each.id, 0), []).append(each.id)
        for cursor, requests in by_cursor.items():
            await _in_batches(requests, partial(self._follow, start=cursor))
        return self.read - before

    def train(self) -> Model:
        """Fit a model to all that has been read. Raises `TooFewRecords`."""
        return train(self._store.samples)

    async def publish(self, model: Model) -> Receipt:
        """Put the model on the chain, where every RSU and vehicle finds it."""
        return (await self._act([Publish(model)]))[0]

    async def _require_registration(self) -> None:
        """After this, a refusal is about one owner or one grant, and not about the cloud."""
        actions = {event.action for event in await self.trail()}
        if "expel" in actions:
            raise Refused("the cloud has been revoked")
        if "register" not in actions:
            raise Refused("the cloud is not registered")

    async def _follow(self, requests: Sequence[bytes], start: int) -> None:
        async for records, cursor in self._fetch(requests, start):
            samples = {each.address: s for each in records if (s := self._sample(each))}
            self.read += self._store.add(samples, requests, cursor)

    def _sample(self, stored: Stored) -> Sample | None:
        if "speed" not in stored.kinds:
            return None
        try:
            if stored.record is None or stored.record.speed is None:
                raise Rejected("unreadable")
            check_content(stored.record, Label(stored.owner, stored.area, stored.hour, ()))
        except Rejected:
            self.unusable += 1
            return None
        return Sample(stored.area, stored.hour % 24, stored.record.speed)


async def _in_batches(
    items: Sequence[bytes], work: Callable[[Sequence[bytes]], Awaitable[None]]
) -> None:
    """One revoked owner or ended grant gets its whole batch refused. Then go one by one."""
    for at in range(0, len(items), FETCHED_GRANTS):
        batch = items[at : at + FETCHED_GRANTS]
        try:
            await work(batch)
        except Refused:
            for item in batch:
                try:
                    await work([item])
                except Refused as error:
                    _log.info("passing over %s: %s", item.hex(), error)
