"""What the core, which cannot log, wants its operator to know."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Notice:
    topic: str
    """`application`, `slow`, `disagreement`, `time` or `roster`."""
    text: str
    error: BaseException | None = None
    """What the application raised, for its traceback."""
