"""Storing a vehicle's records: each once, and under keys that only its grants in force have."""

from collections.abc import Iterable, Mapping, Sequence

from wrbft.sharing.chain.rules import LAPSED, why_unregistered
from wrbft.sharing.client import keying, window
from wrbft.sharing.client.failures import Refused
from wrbft.sharing.client.history import History
from wrbft.sharing.client.outbox import Draft, routes
from wrbft.sharing.client.party import ATTEMPTS, Party, Terms
from wrbft.sharing.client.results import Upload
from wrbft.sharing.client.rsus import together
from wrbft.sharing.formats.contents import as_first_release
from wrbft.sharing.formats.sealed import Encrypted, encrypt, seal


class Errand:
    """Some records on their way. They are known by their place among `drafts`."""

    def __init__(self, owner: Party, drafts: Sequence[Draft], inspect: bool, any_rsu: bool) -> None:
        self._owner, self._keys, self._roadside = owner, owner._keys, owner._roadside
        self._drafts, self._inspect, self._any_rsu = drafts, inspect, any_rsu
        self._encrypted: dict[int, Encrypted] = {}
        self._sent: set[bytes] = set()
        self._done: dict[int, Upload] = {}

    async def run(self) -> list[Upload]:
        for _ in range(ATTEMPTS - 1):
            try:
                return await self._attempt()
            except Refused as error:
                if LAPSED not in str(error):
                    raise
        return await self._attempt()

    async def _attempt(self) -> list[Upload]:
        history, epochs = await self._owner._history(), self._roadside.epochs
        stamps = window.stamps(epochs, self._roadside._rsus.height)
        granted = keying.granted_by(self._keys.pseudonym, history)
        terms = await self._owner._terms(each.requester for each in granted)
        generations = history.generations | {terms.forgotten_generation}
        await together(self._look_up(*each, generations, stamps) for each in self._by_route())
        if left := self._by_route():
            generation = await self._choose_keys(history, terms)
            await together(self._send(*each, generation) for each in left)
        return [self._done[at] for at in range(len(self._drafts))]

    def _by_route(self) -> list[tuple[Sequence[str], list[int]]]:
        """The records that are left, by the RSU to try first."""
        left = [at for at in range(len(self._drafts)) if at not in self._done]
        roster, batches = (
            self._roadside.epochs.current,
            dict[str, tuple[Sequence[str], list[int]]](),
        )
        orders = routes(roster, (self._drafts[at] for at in left), self._any_rsu)
        for at, order in zip(left, orders, strict=True):
            batches.setdefault(order[0], (order, []))[1].append(at)
        return list(batches.values())

    async def _look_up(
        self,
        route: Sequence[str],
        places: Sequence[int],
        generations: Iterable[int],
        stamps: Sequence[int],
    ) -> None:
        """Under other keys, or at another height, a stored record is another transaction."""
        for generation in sorted(generations, reverse=True):
            for seen in stamps:
                left = (at for at in places if at not in self._done)
                await self._find(route, {self._sealed(at, generation, seen): at for at in left})
        if self._roadside.genesis.application_version == 1:
            forms = {}
            for at in places:
                area, hour, contents, copy, _ = self._drafts[at]
                if at not in self._done and (earlier := as_first_release(contents)) != contents:
                    forms[seal(self._keys, area, hour, earlier, copy)] = at
            await self._find(route, forms)

    async def _find(self, route: Sequence[str], forms: Mapping[bytes, int]) -> None:
        for transaction, (rsu, receipt) in (await self._roadside._find(list(forms), route)).items():
            self._done[forms[transaction]] = Upload(rsu, receipt, None, transaction in self._sent)

    async def _choose_keys(self, history: History, terms: Terms) -> int:
        left = (each for at, each in enumerate(self._drafts) if at not in self._done)
        labels = {(each.area, each.hour, tuple(each.contents)) for each in left}
        height = self._roadside._rsus.height
        generation, acts = keying.plan(self._keys, history, terms, labels, height)
        if acts:
            # Its records would be refused too, but these acts would be for another reason.
            if reason := why_unregistered(terms.standings[self._keys.pseudonym], "the vehicle"):
                raise Refused(reason)
            await keying.hand_over(self._owner, acts)
        return generation

    async def _send(self, route: Sequence[str], places: Sequence[int], generation: int) -> None:
        roadside = self._roadside
        height = await roadside._latest_height() if self._owner._prunes else 0
        seen = window.stamp(roadside.epochs, height)
        if self._inspect:
            shown = [self._sealed(at, generation, seen) for at in places]
            verdicts = await roadside.inspect(shown, self._keys.tree_of(generation), route)
            for at, (rsu, fault) in zip(places, verdicts, strict=True):
                if fault:
                    self._done[at] = Upload(rsu, None, fault)
        forms = {self._sealed(at, generation, seen): at for at in places if at not in self._done}
        self._sent.update(forms)
        rsus, receipts = await roadside.submit(list(forms), route)
        for at, rsu, receipt in zip(forms.values(), rsus, receipts, strict=True):
            self._done[at] = Upload(rsu, receipt, None)

    def _sealed(self, at: int, generation: int, seen: int) -> bytes:
        known = self._encrypted.get(at)
        if known is None or known.generation != generation:
            area, hour, contents, copy, _ = self._drafts[at]
            known = self._encrypted[at] = encrypt(
                self._keys, area, hour, contents, copy, generation
            )
        return known.signed(self._keys, seen)
