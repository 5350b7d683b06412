"""What a node knows of its links with each of the others, and which links it has use for.

It keeps links with its group, and with one member of each other group, whose pulses say which of
its group-mates are up and which leads. So a node can tell who is reachable without a link to
everyone. Whom nobody vouches for, it tries itself.
"""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final

from wrbft.core import Member
from wrbft.net import limits
from wrbft.net.links.link import Link

_PROBES_A_GROUP: Final = 2
_PROBE_S: Final = 1.0
"""A dial that takes longer does not keep the group's other members waiting."""
_LEADER_BYTES: Final = 2
_LIVES: Final = 4
_TWIN_S: Final = 30.0
"""For how long after its last call a twin is taken to be running."""


@dataclass(eq=False)
class Peer:
    number: int
    member: Member
    is_kept: bool = False
    """Its links stay open, whether or not they are used."""
    outgoing: Link | None = None
    incoming: Link | None = None
    held: list[bytes] = field(default_factory=list)
    """Messages that wait for the link to open."""
    held_bytes: int = 0
    used_s: float = -math.inf
    dialler: asyncio.Task[None] | None = None
    dialling_s: float = -math.inf
    """When the dial that is under way began."""
    failures: int = 0
    """Dials that failed and links that broke, since a link last opened."""
    probe_s: float = -math.inf
    called: asyncio.Event = field(default_factory=asyncio.Event)
    vouched: frozenset[int] = frozenset()
    """The group-mates that it says it has links with."""
    leader: int | None = None
    """Of its group, by its word."""
    told: bytes = b""
    """What it was last told of ours."""
    lives: dict[bytes, str] = field(default_factory=dict)
    """The processes that greeted under its certificate, the latest last, with their hosts."""
    twin_s: float = -math.inf

    @property
    def is_linked(self) -> bool:
        if self.outgoing is None or self.outgoing.is_parting:
            return False
        return self.incoming is not None or not self.is_kept

    @property
    def has_twin(self) -> bool:
        return time.monotonic() < self.twin_s + _TWIN_S

    def hold(self, message: bytes) -> None:
        if self.held_bytes < limits.DIALLING_QUEUE_BYTES:
            self.held.append(message)
            self.held_bytes += len(message)

    def take_held(self) -> list[bytes]:
        held, self.held, self.held_bytes = self.held, [], 0
        return held

    def note_life(self, link: Link) -> bool:
        """Whether this greeting shows a twin: a restarted node never goes back to an older life."""
        is_back = link.life in list(self.lives)[:-1]
        self.lives.pop(link.life, None)
        self.lives = dict([*self.lives.items(), (link.life, link.host)][-_LIVES:])
        if is_back:
            self.twin_s = time.monotonic()
        return is_back


class Peers(dict[int, Peer]):
    """By number. It has every node that a roster ever named, but this one."""

    def __init__(self, certificate: bytes) -> None:
        super().__init__()
        self.me: int | None = None
        self.pins: dict[bytes, int] = {}
        self._certificate = certificate
        self._groups: dict[int, list[Peer]] = {}
        """The peers in force by group, or none if this node is not in force itself."""
        self._group = -1

    @property
    def is_in_force(self) -> bool:
        """Whether the roster gives this node a group."""
        return self._group >= 0

    def follow(self, members: tuple[Member, ...]) -> None:
        for number, member in enumerate(members):
            if member.tls_certificate == self._certificate:
                self.me, self._group = number, member.group
            else:
                self.setdefault(number, Peer(number, member)).member = member
                self.pins[member.tls_certificate] = number
        serving = [peer for peer in self.values() if min(peer.member.group, self._group) >= 0]
        self._groups = {}
        for peer in self.values():
            peer.is_kept = False
        for peer in serving:
            peer.is_kept = peer.member.group == self._group or len(serving) <= limits.KEPT_PEERS
            self._groups.setdefault(peer.member.group, []).append(peer)
        for group, peers in self._groups.items():
            # Each node starts with another member, so that none is called by all.
            at = (self.me or 0) % len(peers)
            self._groups[group] = peers[at:] + peers[:at]

    def reachable(self) -> set[int]:
        return {number for peers in self._groups.values() for number in _reachable(peers)}

    def leaders(self) -> dict[int, int]:
        """By group, the member that most of those linked there say is leading."""
        found = {}
        for group, peers in self._groups.items():
            members = {peer.number for peer in peers}
            named = Counter(p.leader for p in peers if p.is_linked and p.leader in members)
            if named and (leader := named.most_common(1)[0][0]) is not None:
                found[group] = leader
        return found

    def pulse(self, leader: int | None) -> bytes:
        mates = self._groups.get(self._group, ())
        bitmap = sum(1 << peer.number for peer in mates if peer.is_linked)
        number = (0 if leader is None else leader + 1).to_bytes(_LEADER_BYTES)
        return number + bitmap.to_bytes(bitmap.bit_length() // 8 + 1, "little")

    def hear_pulse(self, peer: Peer, content: bytes) -> None:
        bitmap, before = int.from_bytes(content[_LEADER_BYTES:], "little"), peer.vouched
        number = int.from_bytes(content[:_LEADER_BYTES])
        peer.leader = number - 1 if number else None
        peer.vouched = frozenset(number for number in self if bitmap >> number & 1)
        for number in peer.vouched - before:
            self[number].probe_s = -math.inf

    def to_probe(self) -> Iterator[Peer]:
        """A few in each group of those that are not known to be reachable, the untried first."""
        now_s = time.monotonic()
        for peers in self._groups.values():
            known = _reachable(peers)
            unknown = [peer for peer in peers if not peer.is_kept and peer.number not in known]
            if unknown:
                room = _PROBES_A_GROUP - sum(p.dialling_s > now_s - _PROBE_S for p in unknown)
                due = [peer for peer in unknown if not peer.dialler and peer.probe_s <= now_s]
                yield from sorted(due, key=lambda peer: peer.failures)[: max(room, 0)]

    def is_spare(self, peer: Peer) -> bool:
        """Whether the link to a peer is idle, and tells nothing that others do not."""
        if peer.is_kept or time.monotonic() < peer.used_s + limits.IDLE_LINK_S:
            return False
        peers = self._groups.get(peer.member.group, [])
        return _reachable(peers, without=peer) == _reachable(peers)


def _reachable(group: list[Peer], without: Peer | None = None) -> set[int]:
    """What this node has seen for itself counts before what it is told."""
    linked = [peer for peer in group if peer.is_linked and peer is not without]
    vouched = frozenset().union(*(peer.vouched for peer in linked))
    heard_of = (p for p in group if p.number in vouched and not p.is_kept and not p.failures)
    return {peer.number for peer in (*linked, *heard_of)}
