"""Keeping sites apart by a column, such as their operator: no group mixes two of its values."""

import difflib
import heapq
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Final

from wrbft.core.base.quorum import faulty_seats, quorum
from wrbft.errors import InputError
from wrbft.files import Site

_NAMED: Final = 12
_NAME_SIZE: Final = 60


def value_of(site: Site, column: str) -> str:
    """As text, which is empty where the site has none."""
    value = site.column(column)
    if value is None or isinstance(value, str):
        return (value or "").strip()
    return json.dumps(value, sort_keys=True, ensure_ascii=False)


def split_by(sites: Sequence[Site], column: str | None) -> dict[str, list[Site]]:
    """The sites of each value, sorted by value. Those without one stay among themselves."""
    if column is None:
        return {"": list(sites)}
    parts: dict[str, list[Site]] = {}
    for site in sites:
        parts.setdefault(value_of(site, column), []).append(site)
    if not any(parts):
        raise InputError(f"no site has a value in a column {column!r}{_hint(sites, column)}")
    return dict(sorted(parts.items()))


def share_out(groups: int, sizes: Sequence[int]) -> list[int]:
    """How many of the groups each part gets: one, and then always the part with the largest.

    There must be a group for each part, and a site for each group.
    """
    counts = [1] * len(sizes)
    largest = [(-float(size), part) for part, size in enumerate(sizes)]
    heapq.heapify(largest)
    for _ in range(groups - len(sizes)):
        part = largest[0][1]
        counts[part] += 1
        heapq.heapreplace(largest, (-sizes[part] / counts[part], part))
    return counts


def power_warnings(column: str, held: Mapping[str, int]) -> Iterator[str]:
    """Given each value's groups: who could fork or stop the chain alone."""
    groups = sum(held.values())
    value, most = max(held.items(), key=lambda item: item[1])
    if most > faulty_seats(groups):
        whose = f"with {column} {value[:_NAME_SIZE]!r}" if value else f"without {column}"
        harm = "fork or stop" if most > groups - quorum(groups) else "fork"
        yield (
            f"the sites {whose} form {most} of {groups} groups: "
            f"if they all lie, they can {harm} the chain"
        )


def _hint(sites: Sequence[Site], column: str) -> str:
    names = sorted({name for site in sites for name in site.fields})
    if close := difflib.get_close_matches(column.lower(), names, 1):
        return f"; did you mean {close[0]}?"
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return f"; there are {', '.join(names[:_NAMED])}{more}" if names else ""
