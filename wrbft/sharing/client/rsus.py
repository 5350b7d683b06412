"""Choosing among RSUs, any of which may be down, busy, behind or lying."""

import asyncio
import math
import random
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Final, TypeVar

import wrbft.net as net
from wrbft.core import Genesis, Member
from wrbft.errors import InputError, WrbftError

T = TypeVar("T")
Question = Callable[[Member, net.Client], Awaitable[T]]

BUSY_PENDING: Final = 2000
"""An RSU with this many transactions waiting is passed over while another will do."""
_STATUS_FRESH_S: Final = 0.5
_STATUS_TIMEOUT_S: Final = 2
_FIRST_TIMEOUT_S: Final = 5
_AVOID_S: Final = 3
_PAUSE_S: Final = 0.05
_PAUSE_DOUBLINGS: Final = 4
_REASON_LETTERS: Final = 300


class Refused(WrbftError):
    """The chain's rules forbid it, by a receipt or by the word of enough groups."""


class Unavailable(WrbftError):
    """Too few RSUs gave a usable answer in time. Trying again is safe."""


class BadAnswer(WrbftError):
    """One RSU's answer is malformed or does not prove what it says."""


class _NotNow(Exception):
    """An RSU is busy or behind, which is no fault."""


@dataclass(slots=True)
class _Rsu:
    member: Member
    client: net.Client
    height: int = 0
    pending: int = 0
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
            case _:
                raise BadAnswer("its status is malformed")


class Rsus:
    """The RSUs in reach: all of the genesis, or those whose ids are given.

    `witnesses` is how many groups must answer a question, or refuse it, before that is believed:
    one more than may be Byzantine, if so many are in reach.
    """

    def __init__(self, genesis: Genesis, only: Iterable[str] = (), timeout_s: float = 30) -> None:
        named = [genesis.members[genesis.index_of(node)] for node in only]
        members = [member for member in named or genesis.members if member.http]
        if not members:
            raise InputError("the genesis gives no HTTP address for the RSUs")
        if not 0 < timeout_s < math.inf:
            raise InputError("a timeout must be a positive number of seconds")
        self._rsus = {member.id: _Rsu(member, net.Client(member.http)) for member in members}
        self._chain_id, self._timeout_s = genesis.chain_id, timeout_s
        self.witnesses = min(genesis.faulty_seats + 1, len({member.group for member in members}))
        self.height = 0
        """The highest block that this client has seen proof of. An RSU below it is behind."""

    async def close(self) -> None:
        for rsu in self._rsus.values():
            await rsu.client.close()

    async def send(self, task: Question[T], nearest: Sequence[str] = ()) -> T:
        """Have one RSU do something: the first in the order `nearest` that is up and not busy."""
        return (await self._canvass(task, nearest, 1, current=False))[0]

    async def consult(self, question: Question[T]) -> list[T]:
        """Get an answer from each of `witnesses` groups, none from an RSU that is behind."""
        return await self._canvass(question, (), self.witnesses, current=True)

    async def _canvass(
        self, question: Question[T], nearest: Sequence[str], answers: int, current: bool
    ) -> list[T]:
        answered: dict[int, T] = {}
        refusals: dict[int, str] = {}
        troubles: dict[str, str] = {}
        deadline_s, attempt = time.monotonic() + self._timeout_s, 0
        while time.monotonic() < deadline_s:
            slow: set[int] = set()
            for rsu in self._in_order(nearest):
                node, group, left_s = rsu.member.id, rsu.member.group, deadline_s - time.monotonic()
                if group in answered or group in refusals or group in slow or left_s <= 0:
                    continue
                try:
                    async with asyncio.timeout(min(left_s, _FIRST_TIMEOUT_S * (attempt + 1))):
                        answered[group] = await self._put(question, rsu, current, attempt == 0)
                except net.Refused as error:
                    refusals[group] = troubles[node] = _safe(error)
                except _NotNow as error:
                    troubles[node] = str(error)
                except (net.ClientError, BadAnswer, TimeoutError) as error:
                    rsu.failed_s, rsu.seen_s = time.monotonic(), -math.inf
                    troubles[node] = _safe(error) or "no answer in time"
                    if isinstance(error, TimeoutError):
                        # It is there, so its group may have lost its majority: try another.
                        slow.add(group)
                if len(answered) >= answers:
                    return list(answered.values())
                if len(refusals) >= self.witnesses:
                    raise Refused("; or: ".join(dict.fromkeys(refusals.values())))
            await asyncio.sleep(_PAUSE_S * 2 ** min(attempt, _PAUSE_DOUBLINGS))
            attempt += 1
        shown = "; ".join(f"{_safe(node)}: {why}" for node, why in list(troubles.items())[:2])
        raise Unavailable(
            f"{len(answered)} of the {answers} groups needed answered in {self._timeout_s:g} s "
            f"({shown}{'; ...' if len(troubles) > 2 else ''})"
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
            await rsu.refresh(self._chain_id)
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


def _safe(text: object) -> str:
    """An RSU's words end up in error messages, and so on terminals."""
    return "".join(c if c.isprintable() else "?" for c in str(text)[:_REASON_LETTERS])
