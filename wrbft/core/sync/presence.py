"""Telling other nodes how far this one is, and knowing the same of the group's members."""

from collections.abc import Callable, Iterator
from random import Random
from typing import Final

from wrbft.core.chain.chain import Chain
from wrbft.core.group.raft import Raft
from wrbft.core.sync.directory import Directory
from wrbft.core.sync.messages import Presence, SyncMessage

_UNANSWERED_ROUNDS: Final = 3
_CONTACTS: Final = 3
_ROUNDS_A_CONTACT: Final = 16


class Beacon:
    def __init__(
        self,
        raft: Raft,
        chain: Chain,
        directory: Directory,
        random: Random,
        send: Callable[[int, SyncMessage], None],
    ) -> None:
        self._raft = raft
        self._chain = chain
        self._directory = directory
        self._random = random
        self._send = send
        self._clock, self._settings = raft.member.clock, raft.member.settings
        self._group = chain.genesis.members[raft.member.me].group
        self._member_heights = dict.fromkeys(raft.member.peers, 0)
        self._held_height = 0
        self._told: tuple[int, int, int | None] | None = None
        self._round_ms = self._clock.after(random.random() * self._settings.status_ms)
        self._nudge_ms: float | None = None
        self._unanswered = self._rounds = 0

    def tell(self, node: int, *, wants_reply: bool = False) -> None:
        raft = self._raft
        self._send(node, Presence(self._chain.head.height, raft.term, raft.leader_id, wants_reply))

    def announce_office(self) -> None:
        """Tell those in each other group who lead it or are likely to. Others will ask."""
        for group in range(len(self._chain.genesis.groups)):
            if group != self._group:
                nodes = self._directory.likely_leaders(group)
                for node in nodes:
                    self.tell(node, wants_reply=node == nodes[0] and len(nodes) > 1)

    def seek_leaders(self) -> None:
        for group in range(len(self._chain.genesis.groups)):
            if group != self._group and (node := self._directory.whom_to_ask(group)) is not None:
                self.tell(node, wants_reply=True)

    def answered_from_outside(self) -> None:
        self._unanswered, self._raft.member.is_fit = 0, True

    def member_holds(self, member: int, height: int) -> None:
        before, self._member_heights[member] = self._member_heights[member], height
        if height > self._held_height or height < before:
            others = self._raft.member.majority - 1
            self._held_height = sorted(self._member_heights.values())[-others]

    def held_height(self) -> int:
        """The height that a majority of the group has stored, this node among them."""
        height = self._chain.head.height
        return min(height, self._held_height) if self._member_heights else height

    def tick(self) -> None:
        raft, height = self._raft, self._chain.head.height
        leader = None if raft.leader else raft.leader_id
        if self._clock.reached(self._round_ms):
            self._round_ms = self._clock.after(self._settings.status_ms)
            self._compare_heights(leader)
        if self._chain.is_frozen or len(self._chain.genesis.groups) == 1:
            raft.member.is_fit = not self._chain.is_frozen
        if self._told != (height, raft.term, leader):
            self._told = height, raft.term, leader
            if leader is not None:
                self.tell(leader)
        patience_ms = max(self._settings.heartbeat_ms, self._clock.pace.spread_ms)
        if not raft.leader or self.held_height() == height:
            self._nudge_ms = None
        elif self._nudge_ms is None:
            self._nudge_ms = self._clock.after(patience_ms)
        elif self._clock.reached(self._nudge_ms):
            self._nudge_ms = self._clock.after(patience_ms)
            for member, held in self._member_heights.items():
                if held < height:
                    self.tell(member, wants_reply=True)

    def _compare_heights(self, leader: int | None) -> None:
        """Ask outside the group too: a node's own leader may be starving it.

        A node whose backhaul is down still wins its group's elections, and would leave the seat
        mute. When no other group answers, it is unfit to lead, and hands over if it does.
        """
        member, groups = self._raft.member, self._chain.genesis.groups
        if leader is not None:
            self.tell(leader, wants_reply=True)
        elif member.peers:
            self.tell(self._random.choice(member.peers), wants_reply=True)
        if len(groups) > 1:
            member.is_fit = self._unanswered < _UNANSWERED_ROUNDS
            self._unanswered = min(self._unanswered + 1, _UNANSWERED_ROUNDS)
            others = min(len(groups) - 1, 2 * self._unanswered - 1)
            self._rounds += 1
            for node in self._contacts(others):
                self.tell(node, wants_reply=True)

    def _contacts(self, count: int) -> Iterator[int]:
        """The same few nodes in turn, which keeps few links open. Slowly, they become others.

        They are drawn at random only when answers fail.
        """
        groups, me = self._chain.genesis.groups, self._raft.member.me
        if count > 1 or self._unanswered > 1:
            for offset in self._random.sample(range(1, len(groups)), count):
                yield self._random.choice(groups[(self._group + offset) % len(groups)])
            return
        turn = self._rounds // _ROUNDS_A_CONTACT + self._rounds % min(_CONTACTS, len(groups) - 1)
        laps, offset = divmod(turn, len(groups) - 1)
        group = groups[(self._group + 1 + offset) % len(groups)]
        yield group[(groups[self._group].index(me) + laps) % len(group)]
