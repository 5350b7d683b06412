"""Choosing among RSUs, any of which may be down, busy, behind or lying."""

import asyncio
import math
import random
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Final, TypeVar

import wrbft.net as net
from wrbft.core import Epoch, Epochs, Genesis, Member
from wrbft.errors import InputError
from wrbft.sharing.client.failures import (
    BadAnswer,
    Refused,
    Unavailable,
    safe,
    some_nodes,
    some_troubles,
    values_of,
)
from wrbft.sharing.formats.wire import all_of, pack

T = TypeVar("T")
H = TypeVar("H", bound=Hashable)
Question = Callable[[Member, net.Client], Awaitable[T]]

BUSY_PENDING: Final = 2000
"""An RSU with this many transactions waiting is passed over while another will do."""
_STATUS_FRESH_S: Final = 0.5
_STATUS_TIMEOUT_S: Final = 2
_FIRST_TIMEOUT_S: Final = 5
_AVOID_S: Final = 3
_PAUSE_S: Final = 0.05
_PAUSE_DOUBLINGS: Final = 4
_NOT_FINAL_IN_TIME: Final = 504
_CANNOT_TAKE_MORE: Final = (429, 503)


class _NotNow(Exception):
    """An RSU is busy or behind, which is no fault."""


@dataclass(slots=True)
class _Rsu:
    member: Member
    client: net.Client
    height: int = 0
    pending: int = 0
    epoch: int = 0
    seen_s: float = -math.inf
    failed_s: float = -math.inf

    async def refresh(self, chain_id: bytes) -> None:
        try:
            async with asyncio.timeout(_STATUS_TIMEOUT_S):
                status = await self.client.status()
        except TimeoutError:
            raise BadAnswer("no answer in time") from None
        if status.get("chain_id") != chain_id.hex():
            raise BadAnswer("it runs a chain with another genesis")
        match status:
            case {"height": int(height), "pending": int(pending)}:
                self.height, self.pending, self.seen_s = height, pending, time.monotonic()
                self.epoch = epoch if isinstance(epoch := status.get("epoch"), int) else 0
            case _:
                raise BadAnswer("its status is malformed")


@dataclass(slots=True)
class _Tally:
    """What has gone wrong with one question, by RSU or by group."""

    refusals: dict[int, str] = field(default_factory=dict)
    troubles: dict[str, str] = field(default_factory=dict)
    waited: dict[str, int] = field(default_factory=dict)
    """Those that could not make transactions final, with the height they had."""


class Rsus:
    """The RSUs in reach: all of the latest roster that is known, or those whose ids are given."""

    def __init__(self, genesis: Genesis, only: Iterable[str] = (), timeout_s: float = 30) -> None:
        if not 0 < timeout_s < math.inf:
            raise InputError("a timeout must be a positive number of seconds")
        self._genesis, self._timeout_s = genesis, timeout_s
        self.epochs = Epochs(genesis)
        self.height = 0
        """The highest block that this client has seen proof of. An RSU below it is behind."""
        self._met: dict[bytes, _Rsu] = {}
        self.keep_to(only)

    def keep_to(self, only: Iterable[str]) -> None:
        self._only = tuple(only)
        for node in self._only:
            self.epochs.current.index_of(node)
        self._seat()
        if not self._rsus and not self.epochs.proofs:
            raise InputError("the genesis gives no HTTP address for the RSUs")

    @property
    def witnesses(self) -> int:
        """How many groups must answer a question, or refuse it, before that is believed.

        It is one more than may be Byzantine, if so many are in reach.
        """
        groups = {rsu.member.group for rsu in self._rsus.values()}
        return min(self.epochs.current.faulty_seats + 1, len(groups) or 1)

    async def close(self) -> None:
        for rsu in self._met.values():
            await rsu.client.close()

    def learn(self, proofs: Iterable[bytes]) -> None:
        """Raises `InputError` at a false proof. Those before it still count."""
        try:
            self.epochs.learn(proofs)
        finally:
            if isinstance(roster := self.epochs.current, Epoch):
                self.height = max(self.height, roster.first_height - 1)
                self._seat()

    async def learn_from(self, client: net.Client) -> None:
        """Follow the proofs of a node, which need not be honest nor in any roster."""
        while proofs := values_of(await client.query("epochs", pack(len(self.epochs.proofs)))):
            before = self.epochs.current
            try:
                self.learn(proofs if all_of(bytes, proofs) else [b""])
            except InputError as error:
                raise BadAnswer(str(error)) from None
            if self.epochs.current is before:
                return

    async def send(self, task: Question[T], nearest: Sequence[str] = ()) -> T:
        """Have one RSU do something: the first in the order `nearest` that is up and not busy."""
        return (await self._canvass(task, nearest, list, current=False))[0]

    async def ask(self, question: Question[T], nearest: Sequence[str] = ()) -> T:
        """`send`, to an RSU that is not behind."""
        return (await self._canvass(question, nearest, list, current=True))[0]

    async def consult(self, question: Question[T]) -> list[T]:
        """Get an answer from each of `witnesses` groups, none from an RSU that is behind."""
        return await self._canvass(
            question, (), lambda all_: all_ if len(all_) >= self.witnesses else [], current=True
        )

    async def agree(self, question: Question[H]) -> H:
        """Get an answer that nothing proves, by asking until `witnesses` groups give the same."""

        def agreed(answers: list[H]) -> list[H]:
            return [each for each, count in Counter(answers).items() if count >= self.witnesses]

        return (await self._canvass(question, (), agreed, current=True))[0]

    async def spread(self) -> None:
        """Wait briefly until every RSU that answers has the height that this client has seen."""

        async def wait(rsu: _Rsu) -> None:
            with suppress(net.ClientError, BadAnswer):
                while rsu.height < height:
                    await rsu.refresh(self._genesis.chain_id)
                    await asyncio.sleep(_PAUSE_S if rsu.height < height else 0)

        height = self.height
        with suppress(TimeoutError):
            async with asyncio.timeout(_STATUS_TIMEOUT_S):
                await asyncio.gather(*map(wait, self._rsus.values()))

    def _seat(self) -> None:
        roster = self.epochs.current
        self._rsus: dict[str, _Rsu] = {}
        for member in (roster.members[node] for group in roster.groups for node in group):
            if member.http and (not self._only or member.id in self._only):
                if member.public_key not in self._met:
                    self._met[member.public_key] = _Rsu(member, net.Client(member.http))
                rsu = self._rsus[member.id] = self._met[member.public_key]
                rsu.member = member

    async def _canvass(
        self,
        question: Question[T],
        nearest: Sequence[str],
        settle: Callable[[list[T]], list[T]],
        current: bool,
    ) -> list[T]:
        """`settle` is given each group's answer so far, and gives nothing if it needs more."""
        answered: dict[int, T] = {}
        tally, roster = _Tally(), self.epochs.current
        deadline_s, attempt = time.monotonic() + self._timeout_s, 0
        while time.monotonic() < deadline_s:
            if not self._rsus:
                raise Unavailable(f"none of the RSUs in reach is in epoch {roster.epoch}'s roster")
            slow: set[int] = set()
            for rsu in self._in_order(nearest):
                node, group, left_s = rsu.member.id, rsu.member.group, deadline_s - time.monotonic()
                if group in answered or group in tally.refusals or group in slow or left_s <= 0:
                    continue
                try:
                    async with asyncio.timeout(min(left_s, _FIRST_TIMEOUT_S * (attempt + 1))):
                        answered[group] = await self._put(question, rsu, current, attempt == 0)
                    tally.troubles.pop(node, None)
                except net.Refused as error:
                    tally.refusals[group] = tally.troubles[node] = safe(error)
                except _NotNow as error:
                    tally.troubles[node] = str(error)
                except (net.ClientError, BadAnswer, TimeoutError) as error:
                    status = getattr(error, "status", None)
                    if isinstance(error, TimeoutError) or status == _NOT_FINAL_IN_TIME:
                        # It is there, so its group may have lost its majority: try another.
                        slow.add(group)
                    if not current and (group in slow or status in _CANNOT_TAKE_MORE):
                        tally.waited.setdefault(node, rsu.height)
                    rsu.failed_s, rsu.seen_s = time.monotonic(), -math.inf
                    tally.troubles[node] = safe(error) or "no answer in time"
                if roster is not self.epochs.current:
                    if group in answered and settle is list:
                        return [answered[group]]
                    # Groups are counted within one roster.
                    answered, tally, roster = {}, _Tally(), self.epochs.current
                    break
                if settled := settle(list(answered.values())):
                    return settled
                if len(tally.refusals) >= self.witnesses:
                    raise Refused("; or: ".join(dict.fromkeys(tally.refusals.values())))
            if len(answered) >= self.witnesses:
                tally.troubles = {"those that answered": "they disagree"} | tally.troubles
                answered.clear()
            await asyncio.sleep(_PAUSE_S * 2 ** min(attempt, _PAUSE_DOUBLINGS))
            attempt += 1
        needed = 1 if settle is list else self.witnesses
        raise Unavailable(
            await self._stuck(tally.waited)
            or f"{len(answered)} of the {needed} groups needed answered in {self._timeout_s:g} s "
            f"({some_troubles(tally.troubles)})"
        )

    async def _stuck(self, waited: dict[str, int]) -> str | None:
        """If the chain has not moved, then RSUs that took transactions are not to blame."""
        if not waited:
            return None
        silent: dict[str, str] = {}

        async def look(rsu: _Rsu) -> None:
            try:
                await rsu.refresh(self._genesis.chain_id)
            except (net.ClientError, BadAnswer) as error:
                silent[rsu.member.id] = safe(error)

        await asyncio.gather(*map(look, self._rsus.values()))
        height = max(waited.values())
        up = [rsu for node, rsu in self._rsus.items() if node not in silent]
        if waited.keys() <= silent.keys() or any(rsu.height > height for rsu in up):
            return None
        down = f"; no answer from {some_nodes(sorted(silent))}" if silent else ""
        return (
            f"the chain seems stuck at height {height}: it made no block in {self._timeout_s:g} s"
            f"{down}. What was sent may still become final; `wrbft status` says what is missing"
        )

    def _in_order(self, nearest: Sequence[str]) -> list[_Rsu]:
        """Those not named follow in random order, and those that failed lately come last."""
        others = random.sample(list(self._rsus), len(self._rsus))
        rsus = [self._rsus[n] for n in dict.fromkeys([*nearest, *others]) if n in self._rsus]
        now_s = time.monotonic()
        return sorted(rsus, key=lambda rsu: now_s - rsu.failed_s < _AVOID_S)

    async def _put(self, question: Question[T], rsu: _Rsu, current: bool, fussy: bool) -> T:
        """The status comes first: an RSU that is behind refuses what has since become allowed."""
        height = self.height
        if time.monotonic() - rsu.seen_s > _STATUS_FRESH_S or (current and rsu.height < height):
            await rsu.refresh(self._genesis.chain_id)
        if rsu.epoch > self.epochs.current.epoch:
            await self.learn_from(rsu.client)
            if rsu.epoch > self.epochs.current.epoch:
                raise BadAnswer("it has no proof of the epoch that it claims")
            raise _NotNow("it told of a new roster")
        behind = rsu.height < height
        if fussy and rsu.pending >= BUSY_PENDING:
            raise _NotNow("busy")
        if not (behind and current):
            try:
                return await question(rsu.member, rsu.client)
            except net.Refused:
                if not behind:
                    raise
                rsu.seen_s = -math.inf
        raise _NotNow(f"not yet at height {height}")


async def together(jobs: Iterable[Coroutine[Any, Any, T]], at_once: int = 32) -> list[T]:
    """Run jobs, a few at a time. The first to fail stops the rest, and its error is raised."""
    results: dict[int, T] = {}
    numbered = enumerate(jobs)

    async def work() -> None:
        for number, job in numbered:
            results[number] = await job

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(at_once):
                group.create_task(work())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return [results[number] for number in range(len(results))]
