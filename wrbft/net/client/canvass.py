"""One request, put to node after node until an answer can be believed."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Hashable
from typing import Any, Final, Generic, TypeVar

from wrbft.net.client.choice import Contact, Contacts
from wrbft.net.client.client import ClientError, Refused, Unavailable

T = TypeVar("T")
Question = Callable[[Contact], Coroutine[Any, Any, T]]

_APPLICATION_FAILED: Final = 500
_PRUNED: Final = 410
_REASON_LETTERS: Final = 200


class Canvass(Generic[T]):
    """A slow node is not given up: the next is asked as well, and the first good answer wins.

    That is safe for a submission, because a transaction takes effect once. A refusal has no proof,
    so with `doubts` it counts only when enough groups have made the same one.
    """

    def __init__(
        self, contacts: Contacts, question: Question[T], doubts: bool, patience_s: float
    ) -> None:
        self._contacts, self._question, self._patience_s = contacts, question, patience_s
        self._doubts = doubts
        self._asked: dict[asyncio.Task[T], Contact] = {}
        self._awaited: tuple[Contact, float] | None = None
        """The latest node asked, and when it will have taken too long."""
        self._refusals: dict[Hashable, ClientError] = {}
        self._pruned: dict[Contact, ClientError] = {}
        self._busy: set[Contact] = set()
        """Those whose last answer was to come back later."""
        self.troubles: dict[Contact, str] = {}

    async def run(self, timeout_s: float) -> tuple[T, Contact]:
        """The answer and who gave it. Raises the refusal, or `Unavailable`."""
        try:
            async with asyncio.timeout(timeout_s):
                while True:
                    wait_s = await self._ask_if_due()
                    for task in await self._finished(wait_s):
                        contact = self._asked.pop(task)
                        if self._awaited and self._awaited[0] is contact:
                            self._awaited = None
                        try:
                            answer = task.result()
                        except ClientError as error:
                            self._note(contact, error)
                        else:
                            contact.succeed()
                            return answer, contact
        except TimeoutError:
            raise self._unavailable(timeout_s) from None
        finally:
            for task in self._asked:
                task.cancel()
            await asyncio.gather(*self._asked, return_exceptions=True)

    async def _ask_if_due(self) -> float | None:
        """Returns how long to wait for answers before coming back, or None for any time."""
        if self._awaited:
            contact, late_s = self._awaited
            if (left_s := late_s - time.monotonic()) > 0:
                return left_s
            await self._contacts.survey()
            self.troubles[contact], self._awaited = "no answer in time", None
            contact.fail()
        heard = self.troubles.keys() - self._busy
        if self._pruned and not self._asked and heard >= set(self._contacts.all):
            refusal, witnesses = self._commonest_refusal()
            if witnesses >= self._needed:
                raise refusal
        others = self._contacts.in_order(besides={*self._asked.values(), *self._pruned})
        others = [each for each in others if each.witness not in self._refusals]
        now_s = time.monotonic()
        for contact in others:
            if contact.rested_s <= now_s:
                self._asked[asyncio.create_task(self._question(contact))] = contact
                self._awaited = contact, now_s + self._patience_s
                return self._patience_s
        if not others and not self._asked:
            raise self._commonest_refusal()[0]
        return min(each.rested_s for each in others) - now_s if others else None

    async def _finished(self, wait_s: float | None) -> set[asyncio.Task[T]]:
        if not self._asked:
            await asyncio.sleep(wait_s or 0)
            return set()
        done, _ = await asyncio.wait(self._asked, timeout=wait_s, return_when="FIRST_COMPLETED")
        return done

    def _note(self, contact: Contact, error: ClientError) -> None:
        self.troubles[contact] = str(error)
        self._busy.discard(contact)
        if isinstance(error, Unavailable) and error.retry_after_s is not None:
            self._busy.add(contact)
        if error.status == _PRUNED:  # another node may be an archive
            self._pruned[contact] = error
        elif isinstance(error, Refused) or error.status == _APPLICATION_FAILED:
            self._refusals[contact.witness] = error
            if sum(_gist(each) == _gist(error) for each in self._refusals.values()) >= self._needed:
                raise error
        else:
            contact.fail(error)

    @property
    def _needed(self) -> int:
        return self._contacts.witnesses if self._doubts else 1

    def _commonest_refusal(self) -> tuple[ClientError, int]:
        """And how many groups have made it."""
        pruned = {contact.witness: error for contact, error in self._pruned.items()}
        errors = [*pruned.values(), *self._refusals.values()]
        counts = Counter(map(_gist, errors))
        error = max(errors, key=lambda each: counts[_gist(each)])
        return error, counts[_gist(error)]

    def _unavailable(self, timeout_s: float) -> Unavailable:
        troubles = dict.fromkeys(self._asked.values(), "no answer in time") | self.troubles
        # A refusal that too few could confirm is likelier to be the cause than a node's silence.
        ranked = sorted(troubles, key=lambda each: each.witness not in self._refusals)
        causes = [f"{each.client.url}: {_printable(troubles[each])}" for each in ranked[:3]]
        shown = "; ".join([*causes, "..."] if len(ranked) > 3 else causes)
        error = Unavailable(
            f"no node gave a usable answer in {timeout_s:g} s ({shown or 'all asked for a rest'})"
        )
        rest_s = min(each.rested_s for each in self._contacts.all) - time.monotonic()
        error.retry_after_s = rest_s if rest_s > 0 else None
        return error


def _gist(error: ClientError) -> tuple[int | None, int | None]:
    """What a caller acts on: it drops the transaction at that position, for one."""
    return error.status, error.position


def _printable(text: str) -> str:
    """A node's words end up on terminals."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:_REASON_LETTERS])
