"""How a question to the RSUs can fail, and the words for it."""

from collections.abc import Sequence
from typing import Any, Final

from wrbft.core import Rejected
from wrbft.errors import WrbftError
from wrbft.sharing.formats.wire import unpack

_REASON_LETTERS: Final = 300


class Refused(WrbftError):
    """The chain's rules forbid it, by a receipt or by the word of enough groups."""


class Unavailable(WrbftError):
    """Too few RSUs gave a usable answer in time. Trying again is safe."""


class BadAnswer(WrbftError):
    """One RSU's answer is malformed or does not prove what it says."""


def values_of(answer: bytes) -> tuple[Any, ...]:
    try:
        return unpack(answer)
    except Rejected as error:
        raise BadAnswer(f"its answer is unreadable: {error}") from None


def some_troubles(troubles: dict[str, str]) -> str:
    shown = [f"{safe(node)}: {why}" for node, why in list(troubles.items())[:2]]
    return "; ".join(shown + ["..."] * (len(troubles) > 2))


def some_nodes(nodes: Sequence[str]) -> str:
    return safe(", ".join(nodes[:6]) + (f" and {len(nodes) - 6} more" if len(nodes) > 6 else ""))


def safe(text: object) -> str:
    """An RSU's words end up in error messages, and so on terminals."""
    return "".join(c if c.isprintable() else "?" for c in str(text)[:_REASON_LETTERS])
