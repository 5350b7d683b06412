"""The cloud layer: it reads what it was granted, and gives back a model."""

import logging
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path

from wrbft.core import Receipt, Rejected
from wrbft.errors import InputError
from wrbft.sharing.chain.layout import successor_in
from wrbft.sharing.chain.queries import FETCHED_GRANTS
from wrbft.sharing.chain.rules import ROTATIONS, why_unregistered
from wrbft.sharing.client.failures import Refused
from wrbft.sharing.client.party import Published
from wrbft.sharing.client.requester import Requester
from wrbft.sharing.client.results import Stored
from wrbft.sharing.client.roadside import Roadside
from wrbft.sharing.formats.acts import Publish, Rider
from wrbft.sharing.formats.contents import check_content
from wrbft.sharing.formats.identity import Identity
from wrbft.sharing.formats.model import Model
from wrbft.sharing.formats.scope import Scope
from wrbft.sharing.formats.sealed import Label
from wrbft.sharing.learning.cohorts import LEAST_OWNERS, Cohort, Sample, cohorts
from wrbft.sharing.learning.samples import SampleStore
from wrbft.sharing.learning.training import TooFewRecords, extends, train

_log = logging.getLogger(__name__)
_SPEEDS = Scope(("speed",))
_ANY_HEIGHT = 2**62

_Granted = dict[bytes, list[tuple[int, Scope]]]
"""By owner, the height and the scope of each grant."""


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
        self.least_owners = LEAST_OWNERS
        """In a cohort: the speeds of one area and hour of the day that enter a model together."""
        self._standing: Published | None = None
        self._complete_height = _ANY_HEIGHT
        self._latest_sample_height = 0
        self._since = 0
        self._successors: dict[bytes, bytes] = {}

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
        before = self.read
        self._standing = await self._published()
        for _ in range(2):
            # Above this height one grant may have been read further than another.
            self._complete_height = await self._roadside._latest_height()
            await self._read_grants()
            if self._latest_sample_height <= self._complete_height:
                break
        await self._learn_successors()
        return self.read - before

    def train(self) -> Model:
        """Fit a model to what has been read. Raises `TooFewRecords`.

        Set beside the model that `sync` found on the chain, it shows no single owner: it adds whole
        cohorts to that model's or, where those cannot be made again, uses only later speeds. If
        there are too few of those, it is that model.
        """
        if self.least_owners < 1:
            raise InputError("a cohort has at least one owner")
        standing = self._standing
        self._since = standing.since if standing else 0
        found = self._cohorts(self._since)
        if standing and not extends(found, standing.model):
            if not (found := self._cohorts(standing.height)):
                return standing.model
            self._since = standing.height
        if not found:
            raise TooFewRecords(
                f"a model needs speeds of {self.least_owners} owners in one area and one hour of "
                "the day, so that it shows no single driver"
            )
        return train(found)

    async def publish(self, model: Model) -> Receipt:
        """Put the model on the chain, where every RSU and vehicle finds it."""
        [receipt] = await self._act_with([(Publish(model), Rider(since=self._since))])
        self._standing = Published(model, receipt.height, self._since)
        return receipt

    def _cohorts(self, after_height: int) -> list[Cohort]:
        samples = self._store.samples(after_height, self._complete_height)
        merged = (each._replace(owner=self._last_key(each.owner)) for each in samples)
        return list(cohorts(merged, self.least_owners))

    def _last_key(self, pseudonym: bytes) -> bytes:
        """A driver who has rotated its key is still one owner."""
        while pseudonym in self._successors:
            pseudonym = self._successors[pseudonym]
        return pseudonym

    async def _learn_successors(self) -> None:
        if self._roadside.epochs.current.application_version == 1 and not self._prunes:
            return
        keys = set(map(self._last_key, self._store.owners()))
        for _ in range(ROTATIONS):
            standings = (await self._terms(keys)).standings if keys else {}
            found = {key: new for key in keys if (new := successor_in(standings[key]))}
            for key, new in found.items():
                if self._last_key(new) != key:  # Only a lying RSU could close a circle.
                    self._successors[key] = new
            keys = set(map(self._last_key, found.values()))

    async def _require_registration(self) -> None:
        """After this, a refusal is about one owner or one grant, and not about the cloud."""
        if reason := why_unregistered((await self._terms()).standings[self.pseudonym], "the cloud"):
            raise Refused(reason)

    async def _read_grants(self) -> None:
        history, cursors = await self._history(), self._store.cursors()
        by_cursor: dict[int, list[bytes]] = {}
        granted: _Granted = {}
        for each in history.requests.values():
            if each.requester == self.pseudonym and each.in_force() and "speed" in each.scope.kinds:
                by_cursor.setdefault(cursors.get(each.id, 0), []).append(each.id)
                height = history.grants[each.id].order[0]
                granted.setdefault(each.owner, []).append((height, each.scope))
        for cursor, requests in by_cursor.items():
            await _in_batches(requests, partial(self._follow, start=cursor, granted=granted))

    async def _follow(self, requests: Sequence[bytes], start: int, granted: _Granted) -> None:
        async for records, cursor in self._fetch(requests, start):
            samples = {each.address: s for each in records if (s := self._sample(each, granted))}
            self.read += self._store.add(samples, requests, cursor)

    def _sample(self, stored: Stored, granted: _Granted) -> Sample | None:
        if "speed" not in stored.kinds:
            return None
        try:
            if stored.record is None or stored.record.speed is None:
                raise Rejected("unreadable")
            check_content(stored.record, Label(stored.owner, stored.area, stored.hour, ()))
        except Rejected:
            self.unusable += 1
            return None
        label = stored.area, stored.hour, stored.kinds
        grant_height = min(at for at, scope in granted[stored.owner] if scope.covers(*label))
        height = max(stored.receipt.height, grant_height)
        self._latest_sample_height = max(self._latest_sample_height, height)
        speed = stored.area, stored.hour % 24, stored.record.speed
        return Sample(*speed, stored.owner, height, stored.receipt.height)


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
