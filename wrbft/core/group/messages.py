"""What the members of a group say to each other. The link authenticates it."""

from dataclasses import dataclass

from wrbft.core import codec
from wrbft.core.codec import later
from wrbft.core.group.records import Entry, Snapshot


@dataclass(frozen=True, slots=True)
class PreVoteRequest:
    """Would you vote for me in `term`? Nobody's state changes on either side."""

    term: int
    last_index: int
    last_term: int


@dataclass(frozen=True, slots=True)
class PreVoteReply:
    term: int
    """The term asked about if granted, otherwise the sender's own."""
    granted: bool


@dataclass(frozen=True, slots=True)
class VoteRequest:
    term: int
    last_index: int
    last_term: int


@dataclass(frozen=True, slots=True)
class VoteReply:
    term: int
    granted: bool
    last_index: int = later(0)
    last_term: int = later(0)
    """The request's."""


@dataclass(frozen=True, slots=True)
class Append:
    """Entries, or with none a heartbeat and a probe."""

    term: int
    previous_index: int
    previous_term: int
    entries: tuple[Entry, ...]
    commit: int
    heartbeat_ms: int = codec.later(330)
    """The leader's setting, so that a follower with shorter timers does not give it up."""


@dataclass(frozen=True, slots=True)
class AppendReply:
    term: int
    accepted: bool
    index: int
    """If accepted, how far the logs match. If not, the `previous_index` that did not."""
    hint: int
    """If not accepted, the highest index at which they still might."""
    weight: float
    """Negative if the sender is unfit to lead."""
    nonce: int
    """Not 0 while the sender is recovering; its replies then count towards nothing."""


@dataclass(frozen=True, slots=True)
class InstallSnapshot:
    term: int
    snapshot: Snapshot


@dataclass(frozen=True, slots=True)
class TimeoutNow:
    """Take over: you hold my whole log, which ends at `last_index`."""

    term: int
    last_index: int


@dataclass(frozen=True, slots=True)
class Refilled:
    """Since you named this nonce, a majority without you has committed up to `index`."""

    term: int
    nonce: int
    index: int


GroupMessage = (
    PreVoteRequest
    | PreVoteReply
    | VoteRequest
    | VoteReply
    | Append
    | AppendReply
    | InstallSnapshot
    | TimeoutNow
    | Refilled
)
