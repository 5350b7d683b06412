"""The genesis: who the nodes are, how they are grouped, and what the chain runs."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Final

from wrbft.core import codec, limits
from wrbft.core.base.quorum import faulty_seats, quorum
from wrbft.crypto import Roster
from wrbft.errors import InputError

RETIRED: Final = -1
"""The group of a node that has left. Its number and its keys are never used again."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Member:
    """One node. Everywhere else in the core it is known by its index in `Genesis.members`."""

    id: str
    group: int
    public_key: bytes
    """BLS, 96 bytes: votes, batches, blocks and tickets."""
    tls_certificate: bytes = b""
    """DER: the identity of its TCP links."""
    box_key: bytes = b""
    """X25519, 32 bytes: for whatever is encrypted to this node."""
    weight: float = 0.5
    """From 0 to 1. The heavier a node, the sooner it stands for election."""
    lat: float | None = None
    lon: float | None = None
    address: str = ""
    """host:port, where other nodes reach it."""
    http: str = ""
    """The base URL where clients reach it."""


@dataclass(frozen=True, kw_only=True)
class Genesis:
    """What every node and client of one chain must agree on before it starts.

    It is also the first roster. Each later one is an `Epoch`, which reads the same way.
    """

    members: tuple[Member, ...]
    application: str = "log"
    application_version: int = 1
    application_settings: Mapping[str, str] = field(default_factory=dict)
    name: str = ""
    """Tells apart chains that would otherwise have the same genesis."""
    epoch: int = 0
    block_transactions: int = 2000
    empty_block_ms: int = 0
    """An idle chain makes an empty block this often; 0 means never, and makes them invalid."""
    keep_blocks: int = 0
    """A transaction is a duplicate only of one in this many latest blocks; 0 means in any."""

    def __post_init__(self) -> None:
        if not 1 <= len(self.members) <= limits.ARRAY_ITEMS:
            raise InputError(f"a genesis has from 1 to {limits.ARRAY_ITEMS} nodes")
        if not 1 <= self.block_transactions <= limits.ARRAY_ITEMS:
            raise InputError(f"block_transactions must be from 1 to {limits.ARRAY_ITEMS}")
        for name in ("application_version", "epoch", "empty_block_ms", "keep_blocks"):
            if not 0 <= getattr(self, name) < limits.INTEGER:
                raise InputError(f"{name} is out of range")
        numbers = {member.group for member in self._seated()}
        if numbers != set(range(len(numbers))):
            raise InputError("groups must be numbered from 0 without gaps")
        for member in self.members:
            if not 0 <= member.weight <= 1:
                raise InputError(f"node {member.id!r}: weight must be from 0 to 1")
        self._refuse_repeats("id", self._seated())
        for name in ("public_key", "tls_certificate", "box_key"):
            self._refuse_repeats(name, self.members)

    def _seated(self) -> Sequence[Member]:
        return self.members

    @staticmethod
    def _refuse_repeats(name: str, members: Sequence[Member]) -> None:
        owners: dict[object, Member] = {}
        for member in members:
            value = getattr(member, name)
            if value != b"" and value in owners:
                raise InputError(
                    f"nodes {owners[value].id!r} and {member.id!r} have the same {name}"
                )
            owners[value] = member

    @cached_property
    def chain_id(self) -> bytes:
        """The fingerprint that every signature binds.

        Addresses, positions and weights are left out: a node may move without a new chain.
        """
        return self.digest

    @cached_property
    def digest(self) -> bytes:
        """The hash of this roster. That of the first is the chain id."""
        agreed = (
            "wrbft genesis",
            self.name,
            self.epoch,
            self.application,
            self.application_version,
            sorted(self.application_settings.items()),
            self.block_transactions,
            self.empty_block_ms,
            [(m.id, m.group, m.public_key, m.tls_certificate, m.box_key) for m in self.members],
            *([self.keep_blocks] if self.keep_blocks else []),
        )
        return hashlib.sha256(codec.pack(agreed)).digest()

    @cached_property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """Each group's nodes, by index."""
        groups: dict[int, list[int]] = {}
        for index, member in enumerate(self.members):
            if member.group != RETIRED:
                groups.setdefault(member.group, []).append(index)
        return tuple(tuple(groups[number]) for number in sorted(groups))

    @cached_property
    def roster(self) -> Roster:
        try:
            return Roster([member.public_key for member in self.members])
        except ValueError as error:
            raise InputError(f"the genesis holds an unusable key: {error}") from None

    @property
    def faulty_seats(self) -> int:
        return faulty_seats(len(self.groups))

    @property
    def quorum(self) -> int:
        return quorum(len(self.groups))

    def index_of(self, node_id: str) -> int:
        """The number of the node with this id: the latest, if one replaced another."""
        for index in reversed(range(len(self.members))):
            if self.members[index].id == node_id:
                return index
        raise InputError(f"node {node_id!r} is not in the genesis")

    def group_of(self, index: int) -> int | None:
        """A node's group, or None for an index that names no node, or one that has left."""
        group = self.members[index].group if 0 <= index < len(self.members) else RETIRED
        return None if group == RETIRED else group


@dataclass(frozen=True, kw_only=True)
class Epoch(Genesis):
    """A later roster. `members` has every node there ever was, those that left in group -1."""

    previous: Genesis = field(repr=False, compare=False)
    first_height: int = 0
    """Of the blocks that it certifies. 0 while it is only proposed."""

    def _seated(self) -> Sequence[Member]:
        return [member for member in self.members if member.group != RETIRED]

    @cached_property
    def chain_id(self) -> bytes:
        """That of the genesis, for ever: vehicles' keys and links derive from it."""
        return roster_at(self, 0).chain_id


def roster_at(roster: Genesis, height: int) -> Genesis:
    """This roster or an earlier one, whichever certifies a height."""
    while isinstance(roster, Epoch) and height < max(1, roster.first_height):
        roster = roster.previous
    return roster
