"""Which node to ask next, given what each has done lately."""

import asyncio
import math
import random
import time
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Final

from wrbft.core import Genesis
from wrbft.errors import InputError
from wrbft.net.client.client import Client, ClientError, Unavailable

_GRUDGE_S: Final = 60
"""A failure is forgotten after this, so a client returns to the node that it prefers."""
_FIRST_REST_S: Final = 0.1
_REST_DOUBLINGS: Final = 5
_LONGEST_RETRY_AFTER_S: Final = 600
_SURVEY_S: Final = 1


@dataclass(eq=False, slots=True)
class Contact:
    """One node, as a client knows it."""

    client: Client
    group: int | None = None
    """By the roster, so None for a URL that it does not list."""
    claimed_group: int | None = None
    """By the node's own word. It orders the contacts, and never counts towards a refusal."""
    is_surveyed: bool = False
    failures: int = 0
    failed_s: float = -math.inf
    rested_s: float = -math.inf
    """It is not asked before this."""
    excused_s: float = -math.inf
    """The part of its rest that it asked for itself."""

    @property
    def witness(self) -> Hashable:
        """Contacts with the same one may lie together."""
        return self if self.group is None else self.group

    @property
    def fate(self) -> Hashable:
        """Contacts with the same one stall together."""
        return self.witness if self.claimed_group is None else self.claimed_group

    def fail(self, error: ClientError | None = None) -> None:
        retry_after_s = error.retry_after_s if isinstance(error, Unavailable) else None
        self.failed_s = time.monotonic()
        rest_s = _FIRST_REST_S * 2 ** min(self.failures, _REST_DOUBLINGS)
        rest_s = max(rest_s, min(retry_after_s or 0, _LONGEST_RETRY_AFTER_S))
        # A random part keeps the clients that one node turned away from all returning at once.
        self.rested_s = max(self.rested_s, self.failed_s + rest_s * random.uniform(1, 1.25))
        self.failures += 1
        if retry_after_s:
            self.excused_s = self.rested_s

    def succeed(self) -> None:
        """One that was only late is the best to ask again."""
        self.failures, self.failed_s, self.rested_s = 0, -math.inf, self.excused_s


class Contacts:
    """The URLs given, in their order, or else the members of the latest roster, shuffled."""

    def __init__(
        self, urls: Iterable[str] | None, roster: Genesis | None, timeout_s: float
    ) -> None:
        self._is_fixed, self._timeout_s = urls is not None, timeout_s
        self._known: dict[str, Contact] = {}
        self._faulty_groups = 0
        self.all = list(dict.fromkeys(map(self._contact, urls or ())))
        if roster:
            self.take(roster)
        if not self.all:
            raise InputError("give at least one URL, or a genesis whose nodes have HTTP addresses")

    @property
    def witnesses(self) -> int:
        """How many groups it takes for one to be honest, or all in reach if they are fewer."""
        return min(self._faulty_groups + 1, len({each.witness for each in self.all}))

    def take(self, roster: Genesis) -> None:
        self._faulty_groups, listed = roster.faulty_seats, {}
        for member in roster.members:
            if member.group >= 0:
                with suppress(InputError):
                    listed[self._contact(member.http)] = member.group
        if listed and not self._is_fixed:
            staying = [each for each in self.all if each in listed]
            coming = list(listed.keys() - staying)
            self.all = staying + random.sample(coming, len(coming))
        for contact in self.all:
            contact.group, contact.claimed_group = listed.get(contact), None
            contact.is_surveyed = False

    def in_order(self, besides: Collection[Contact] = ()) -> list[Contact]:
        """Groups that have not failed lately come first, and then those that failed longest ago."""
        forgotten_s = time.monotonic() - _GRUDGE_S
        group_failed_s: dict[Hashable, float] = {}
        for each in self.all:
            group_failed_s[each.fate] = max(
                group_failed_s.get(each.fate, forgotten_s), each.failed_s
            )
        return sorted(
            (each for each in self.all if each not in besides),
            key=lambda each: (group_failed_s[each.fate], max(each.failed_s, forgotten_s)),
        )

    async def survey(self) -> None:
        """Ask the nodes that no roster lists for their groups, once."""

        async def ask(contact: Contact) -> None:
            contact.is_surveyed = True
            with suppress(ClientError, TimeoutError):
                async with asyncio.timeout(_SURVEY_S):
                    group = (await contact.client.status()).get("group")
                contact.claimed_group = group if type(group) is int else None

        if len(self.all) > 2:
            now_s = time.monotonic()
            unknown = (each for each in self.all if each.group is None and not each.is_surveyed)
            await asyncio.gather(*(ask(each) for each in unknown if each.rested_s <= now_s))

    async def close(self) -> None:
        for contact in self._known.values():
            await contact.client.close()

    def _contact(self, url: str) -> Contact:
        client = Client(url, timeout_s=self._timeout_s)
        return self._known.setdefault(client.url, Contact(client))
