"""A change of roster: what it alters, and whose approval it needs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from wrbft.core import codec, limits
from wrbft.core.base.quorum import majority
from wrbft.core.base.signing import LastingVerifier, Verifier
from wrbft.core.codec import Hash
from wrbft.core.epochs.genesis import RETIRED, Epoch, Genesis, Member
from wrbft.crypto import Certificate
from wrbft.errors import InputError


@dataclass(frozen=True, slots=True)
class Move:
    node: int
    group: int


@dataclass(frozen=True, slots=True)
class Change:
    """What ends one epoch and makes the roster of the next. Make one with `Change.of`."""

    epoch: int
    """The one that it ends, so it can take effect only once."""
    added: tuple[Member, ...]
    removed: tuple[int, ...]
    moved: tuple[Move, ...]
    groups: int
    application_version: int
    block_transactions: int
    empty_block_ms: int
    keep_blocks: int
    time_ms: int | None
    """Sets the chain's time back to this, should it have run away."""
    roster: Hash
    """The digest of the next roster."""

    @classmethod
    def of(
        cls,
        roster: Genesis,
        *,
        add: Sequence[Member] = (),
        remove: Collection[int] = (),
        move: Mapping[int, int] | None = None,
        groups: int | None = None,
        application_version: int | None = None,
        block_transactions: int | None = None,
        empty_block_ms: int | None = None,
        keep_blocks: int | None = None,
        time_ms: int | None = None,
    ) -> Self:
        """`move` gives new groups by node number, and `groups` their count if that changes.

        What is not given stays. Raises `InputError` if the result would be no roster.
        """
        change = cls(
            roster.epoch,
            tuple(map(_with_floats, add)),
            tuple(sorted(set(remove))),
            tuple(Move(*each) for each in sorted((move or {}).items())),
            len(roster.groups) if groups is None else groups,
            roster.application_version if application_version is None else application_version,
            roster.block_transactions if block_transactions is None else block_transactions,
            roster.empty_block_ms if empty_block_ms is None else empty_block_ms,
            roster.keep_blocks if keep_blocks is None else keep_blocks,
            time_ms,
            bytes(32),
        )
        change = replace(change, roster=change._next(roster, 0).digest)
        try:
            return codec.unpack(cls, codec.pack(change))
        except (codec.CodecError, OverflowError) as error:
            raise InputError(f"the change holds a value that cannot be sent: {error}") from None

    def applied_to(self, roster: Genesis, first_height: int = 0) -> Epoch:
        """The next roster. Raises `InputError`, naming the cause, if there is none."""
        after = self._next(roster, first_height)
        if after.digest != self.roster:
            raise InputError("the change was made for another roster, or has been altered")
        return after

    def statement(self, roster: Genesis) -> bytes:
        """What an approval signs, with the signer's key as the *next* roster lists it."""
        return codec.pack((roster.chain_id, roster.epoch, "change", roster.digest, self))

    def lacks(self, roster: Genesis, signers: Collection[int]) -> list[str]:
        """In words, the approvals that are needed beside those of these nodes."""
        after, signed = self.applied_to(roster), set(signers)
        lacking = []
        for name, each in ("today's", roster), ("the new", after):
            agreed = sum(len(signed & set(group)) >= majority(len(group)) for group in each.groups)
            if agreed < each.quorum:
                lacking.append(
                    f"a majority in {each.quorum} of {name} {len(each.groups)} groups "
                    f"({agreed} so far)"
                )
        newcomers = enumerate(self.added, len(roster.members))
        return lacking + [f"newcomer {m.id!r}" for node, m in newcomers if node not in signed]

    def _next(self, roster: Genesis, first_height: int) -> Epoch:
        if self.epoch != roster.epoch:
            raise InputError(
                f"the change ends epoch {self.epoch}, but the chain is in epoch {roster.epoch}"
            )
        if self.application_version < roster.application_version:
            raise InputError(f"the application's version is {roster.application_version} already")
        if len(codec.pack(self)) > limits.CHANGE_BYTES:
            raise InputError(f"a change is at most {limits.CHANGE_BYTES} bytes: make several")
        members = list(roster.members)
        moves = [*((node, RETIRED) for node in self.removed), *map(_pair, self.moved)]
        for node, group in moves:
            if not 0 <= node < len(members) or members[node].group == RETIRED:
                raise InputError(f"node number {node} is not in the roster")
            members[node] = replace(members[node], group=group)
        members += self.added
        used = {member.group for member in members} - {RETIRED}
        if not 1 <= self.groups <= len(members):
            raise InputError(f"cannot make {self.groups} groups of these nodes")
        if empty := set(range(self.groups)) - used:
            raise InputError(f"the change leaves group {min(empty)} empty")
        if len(used) > self.groups:
            raise InputError(f"groups are numbered from 0 to {self.groups - 1}, not {max(used)}")
        return Epoch(
            members=tuple(members),
            application=roster.application,
            application_version=self.application_version,
            application_settings=roster.application_settings,
            name=roster.name,
            epoch=roster.epoch + 1,
            block_transactions=self.block_transactions,
            empty_block_ms=self.empty_block_ms,
            keep_blocks=self.keep_blocks,
            previous=roster,
            first_height=first_height,
        )


@dataclass(frozen=True, slots=True)
class Handover:
    """A change, and its approvals as one signature."""

    change: Change
    approvals: Certificate

    @classmethod
    def of(
        cls,
        roster: Genesis,
        change: Change,
        shares: Mapping[int, bytes],
        verifier: Verifier | None = None,
    ) -> Self:
        """Join signatures on `change.statement`, by node number. Raises `InputError`."""
        _refuse_unless_approved(change, roster, shares)
        after = verifier_of(change.applied_to(roster), verifier)
        approvals = after.certify(change.statement(roster), shares)
        if approvals is None:
            raise InputError("an approval of the change is false")
        return cls(change, approvals)

    def __bytes__(self) -> bytes:
        return _FORMAT.encode(self)

    @staticmethod
    def from_bytes(data: bytes) -> "Handover":
        return _FORMAT.decode(data)

    def check(self, roster: Genesis, verifier: Verifier | None = None) -> None:
        """Raise `InputError` unless this may end the roster's epoch."""
        after = self.change.applied_to(roster)
        if len(self.approvals.signers) != (len(after.members) + 7) // 8:
            raise InputError("the approvals are not those of this change")
        _refuse_unless_approved(self.change, roster, self.approvals.indices())
        statement = self.change.statement(roster)
        if not verifier_of(after, verifier).verify_certificate(statement, self.approvals):
            raise InputError("an approval of the change is false")


_FORMAT = codec.Envelope("handover", 1, {0: Handover})


def verifier_of(roster: Genesis, earlier: Verifier | None) -> Verifier:
    """The verifier of a roster's keys, of the same scheme as an earlier one."""
    if not isinstance(earlier, LastingVerifier):
        return roster.roster
    try:
        return earlier.with_keys([member.public_key for member in roster.members])
    except ValueError as error:
        raise InputError(f"the roster holds an unusable key: {error}") from None


def _refuse_unless_approved(change: Change, roster: Genesis, signers: Collection[int]) -> None:
    if lacking := change.lacks(roster, signers):
        raise InputError(f"the change is not yet approved by {', nor by '.join(lacking)}")


def _pair(move: Move) -> tuple[int, int]:
    return move.node, move.group


def _with_floats(member: Member) -> Member:
    lat, lon = (None if each is None else float(each) for each in (member.lat, member.lon))
    return replace(member, weight=float(member.weight), lat=lat, lon=lon)
