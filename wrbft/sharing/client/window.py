"""Which height a transaction names as seen, on a chain that prunes.

The rules take a transaction only while every block after that height is kept. It is rounded down
to a step, so that a record sealed again is one of a few transactions, which can be looked up.
"""

from collections.abc import Iterator
from typing import Final

from wrbft.core import Epoch, Epochs, Genesis

_STEPS: Final = 4
"""In a window. A transaction has all but one of them to become final."""


def prunes(roster: Genesis) -> bool:
    """Whether this roster or an earlier one lets blocks go."""
    return any(each.keep_blocks for each in _back_from(roster))


def stamp(epochs: Epochs, height: int) -> int:
    """What to name, by one who has seen this height."""
    roster = epochs.at(height + 1)
    if not prunes(roster):
        return 0
    rounded = height - height % _step(roster) if roster.keep_blocks else 0
    return max(rounded, _last_before(roster))


def stamps(epochs: Epochs, height: int) -> list[int]:
    """All that a transaction in a block still kept may have named, the latest first."""
    found, last, edge = {0, stamp(epochs, height)}, height, oldest(epochs, height)
    for roster in _back_from(epochs.current):
        # A transaction was signed a little before its block was made.
        start = max(_last_before(roster), edge - _step(roster) - 1)
        if last >= start:
            step = _step(roster) if roster.keep_blocks else last - start + 1
            found |= {stamp(epochs, at) for at in (start, *range(last, start, -step))}
        last = _last_before(roster) - 1
    return sorted(found, reverse=True)


def oldest(epochs: Epochs, height: int) -> int:
    """The lowest block that is still kept at this height."""
    edge = 1
    for roster in _back_from(epochs.current):
        if roster.keep_blocks and height > _last_before(roster):
            edge = max(edge, height - roster.keep_blocks + 1)
        height = min(height, _last_before(roster))
    return edge


def _step(roster: Genesis) -> int:
    return max(1, roster.keep_blocks // _STEPS)


def _last_before(roster: Genesis) -> int:
    return roster.first_height - 1 if isinstance(roster, Epoch) else 0


def _back_from(roster: Genesis) -> Iterator[Genesis]:
    yield roster
    while isinstance(roster, Epoch):
        yield (roster := roster.previous)
