"""What the core hands back to its host."""

from collections.abc import Sequence
from dataclasses import dataclass

from wrbft.core.base.notice import Notice
from wrbft.core.member.pool import Settled
from wrbft.core.member.skips import Abandoned
from wrbft.core.messages import Message
from wrbft.core.storage import Writes
from wrbft.core.trace import Step


@dataclass(frozen=True, slots=True)
class Output:
    """One batch of work, to be done in the order of the fields.

    Everything after `writes` takes them as stored: a message may be a vote, and a settled
    transaction is a promise to a client.
    """

    writes: Writes
    messages: Sequence[tuple[int, Message]]
    """Each with the index of the node to send it to. They may be lost, repeated or reordered."""
    settled: Sequence[Settled]
    """Transactions submitted here that are now final. `writes.commits` has the whole blocks."""
    steps: Sequence[Step]
    """Empty unless the core was asked to trace."""
    wake_ms: float
    """Poll again at this time, unless something arrives before."""
    abandoned: Sequence[Abandoned] = ()
    """Transactions submitted here that will never come back in `settled`."""
    notices: Sequence[Notice] = ()
    """For the host's log. Others can provoke them, so it should not log every one."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    role: str
    """`leader`, `follower`, `candidate`, or `observer` while the roster does not name it."""
    term: int
    recovering: bool
    """The store was lost, and the group has yet to refill it."""
    height: int
    head: bytes
    transactions: int
    pending: int
    """Submitted here and not yet final."""
    view: int
    """The seat's, at the next height."""
    primary: int | None
    """The group expected to propose in that view. Only a leader knows."""
    leaders: Sequence[int | None]
    """By group, the last leader this node heard of."""
    epoch: int = 0
    oldest_height: int = 1
    """The lower edge of the window in which the chain knows a transaction for a duplicate."""
    trouble: str | None = None
    """Why this node refuses the blocks of the next height, if it lies with the application."""
