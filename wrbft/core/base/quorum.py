"""How many voices each layer needs."""

from collections.abc import Sequence


def majority(members: int) -> int:
    """The members that elect a group's leader and commit its log."""
    return members // 2 + 1


def faulty_seats(groups: int) -> int:
    """f: the Byzantine seats that K groups tolerate."""
    return (groups - 1) // 3


def quorum(groups: int) -> int:
    """The distinct groups that make a certificate: ceil((K + f + 1) / 2).

    The familiar 2f+1 is right only at K = 3f+1. At K=5 two sets of three seats may share just
    the Byzantine one, and each would certify a block of its own.
    """
    return (groups + faulty_seats(groups)) // 2 + 1


def crashes_survived(sizes: Sequence[int]) -> int:
    """The crashes that leave a quorum of groups a majority each, wherever they fall."""
    fatal = sorted(size - majority(size) + 1 for size in sizes)
    return sum(fatal[: len(sizes) - quorum(len(sizes)) + 1]) - 1
