"""Who speaks for each of the other groups."""

import math
from dataclasses import dataclass
from typing import Final

from wrbft.core.base.clock import Clock
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.sync.messages import Presence

_LIKELY_LEADERS: Final = 3


@dataclass(slots=True)
class _Listing:
    leader: int
    term: int = 0
    heard_ms: float = -math.inf
    """When the listed leader itself last said anything."""
    asked: int = 0
    greeted_ms: float = -math.inf


class Directory:
    """A routing hint, nothing more. A node is believed about its own group only."""

    def __init__(self, genesis: Genesis, clock: Clock, patience_ms: float) -> None:
        self._genesis = genesis
        self._clock = clock
        self._floor_ms = patience_ms
        self._listings: dict[int, _Listing] = {}
        self._changed: dict[int, _Listing] = {}

    def leader(self, group: int) -> int:
        return self._listing(group).leader

    def known_leader(self, group: int) -> int | None:
        listing = self._listing(group)
        return listing.leader if listing.term else None

    def likely_leaders(self, group: int) -> list[int]:
        """The listed one, and the heaviest few."""
        members = self._genesis.members
        by_weight = sorted(self._genesis.groups[group], key=lambda index: -members[index].weight)
        return list(dict.fromkeys([self.leader(group), *by_weight[:_LIKELY_LEADERS]]))

    def heard_from(self, sender: int) -> None:
        listing = self._listing(self._genesis.members[sender].group)
        if listing.leader == sender:
            listing.heard_ms = self._clock.now_ms

    def update(self, sender: int, presence: Presence) -> None:
        group = self._genesis.members[sender].group
        listing, leader = self._listing(group), presence.leader
        if leader is None or self._genesis.group_of(leader) != group:
            return
        # Terms start again in a group that lost every store, so a silent listing yields to any.
        is_news = (
            presence.term >= listing.term or sender == listing.leader or self._is_silent(listing)
        )
        if is_news and (leader, presence.term) != (listing.leader, listing.term):
            listing.leader, listing.term = leader, presence.term
            listing.heard_ms = self._clock.now_ms
            self._changed[group] = listing

    def take_changes(self) -> list[int]:
        """The groups with a new leader, each no more often than anything else is repeated.

        A new leader is sent everything again. Two members of a Byzantine group, each pointing at
        the other, would otherwise keep an honest seat sending as fast as it can.
        """
        due = [
            group
            for group, listing in self._changed.items()
            if self._clock.reached(listing.greeted_ms + self._patience_ms)
        ]
        for group in due:
            self._changed.pop(group).greeted_ms = self._clock.now_ms
        return due

    def whom_to_ask(self, group: int) -> int | None:
        """The group's members in turn, while its listed leader is silent."""
        listing, members = self._listing(group), self._genesis.groups[group]
        if not self._is_silent(listing):
            return None
        listing.asked += 1
        return members[listing.asked % len(members)]

    @property
    def _patience_ms(self) -> float:
        return max(self._floor_ms, 2 * self._clock.pace.round_trip_ms)

    def _is_silent(self, listing: _Listing) -> bool:
        return self._clock.now_ms - listing.heard_ms >= self._patience_ms

    def _listing(self, group: int) -> _Listing:
        if group not in self._listings:
            members = self._genesis.members
            heaviest = max(self._genesis.groups[group], key=lambda index: members[index].weight)
            self._listings[group] = _Listing(heaviest)
        return self._listings[group]
