"""The application's state, key by key.

    v pseudonym             its standing
    q request               owner, requester, status and, once granted, scope and expiry
    r height label          the block has records with this label
    t pseudonym height      the block has something for this party's audit trail
    m                       the height of the latest model

The ledger holds the transactions themselves, so the indexes only say which blocks to open. A
record costs at most one write, at the end of the `r` keys.

The second version of the rules puts the block's time in the value of an `r` key, keeps what must
outlive its block, and notes when to forget it:

    p                       the `Policy`
    a id                    a request, an answer to one, or a delivery of keys
    t pseudonym height id   that act concerns this party
    k request               when it ends, then the height and id of each of its acts
    e time request          the requests in the order in which they end
    f pseudonym             the height of the last act that shared this owner's keys and is gone,
                            then the latest generation that such an act named
    M                       the latest model, after its height
    s                       how far forgetting has come: one write a block
"""

import struct
from dataclasses import dataclass
from typing import Final, Literal, NamedTuple

from wrbft.core import Rejected, StateView
from wrbft.sharing.formats.scope import Scope
from wrbft.sharing.formats.wire import KEY_BYTES, pack, unpack

STANDING: Final = b"v"
CONSENT: Final = b"q"
RECORDS: Final = b"r"
TRAIL: Final = b"t"
LATEST_MODEL: Final = b"m"
POLICY: Final = b"p"
ACT: Final = b"a"
DOSSIER: Final = b"k"
ENDING: Final = b"e"
FORGOTTEN: Final = b"f"
KEPT_MODEL: Final = b"M"
SWEEP: Final = b"s"

NUMBER_BYTES: Final = 8
"""Of a height or a time."""
PLACE_BYTES: Final = NUMBER_BYTES + KEY_BYTES
"""An act's height and id."""

VEHICLE: Final = b"v"
CLOUD: Final = b"c"
"""Either is followed, in a key that succeeded another, by how many came before it."""
EXPELLED: Final = b"x"
ROTATED: Final = b">"
"""Either is followed by the key's successor, if it has one."""

NOBODY: Final = bytes(KEY_BYTES)

Status = Literal["pending", "granted", "declined", "revoked"]
Changes = dict[bytes, bytes | None]

_POLICY: Final = struct.Struct(f">{KEY_BYTES}s{KEY_BYTES}sQQQ")


def number(value: int) -> bytes:
    return value.to_bytes(NUMBER_BYTES)


def number_in(data: bytes | None, at: int = 0) -> int:
    return int.from_bytes((data or b"")[at : at + NUMBER_BYTES])


def successor_in(standing: bytes) -> bytes:
    """Empty if the key has none."""
    return standing[1:] if standing[:1] in (EXPELLED, ROTATED) else b""


def has_second_rules(state: StateView) -> bool:
    """The first rules are unsafe without every block, so a chain that prunes leaves them too."""
    return state.version >= 2 or state.oldest_height > 1


class Policy(NamedTuple):
    """What the authority has decided, and the block in which the second rules first applied."""

    authority: bytes
    standby: bytes
    retention_s: int
    first_height: int
    first_ms: int

    def __bytes__(self) -> bytes:
        return _POLICY.pack(*self)

    @staticmethod
    def read(state: StateView, founder: bytes) -> "Policy":
        """`founder` is the authority that the genesis names."""
        if stored := state.get(POLICY):
            return Policy._make(_POLICY.unpack(stored))
        return Policy(founder, NOBODY, 0, state.height, state.time_ms)

    def has_expired(self, stored: bytes, now_ms: int) -> bool:
        """By the value of an `r` key. Records of the first rules count from the upgrade."""
        stored_ms = number_in(stored) or self.first_ms
        return self.retention_s > 0 and 0 < stored_ms <= now_ms - 1000 * self.retention_s


@dataclass(frozen=True, slots=True)
class Consent:
    """Where a request stands. Once it is granted, `scope` is the grant's."""

    owner: bytes
    requester: bytes
    scope: Scope
    status: Status = "pending"
    expires_s: int = 0

    def __bytes__(self) -> bytes:
        return pack(self.owner, self.requester, self.scope.to_wire(), self.status, self.expires_s)

    @staticmethod
    def read(state: StateView, request: bytes) -> "Consent":
        if (stored := state.get(CONSENT + request)) is None:
            forgets = Policy.read(state, NOBODY).retention_s
            raise Rejected("there is no such request" + (", or it has expired" if forgets else ""))
        owner, requester, scope, status, expires_s = unpack(stored)
        return Consent(owner, requester, Scope.from_wire(scope), status, expires_s)
