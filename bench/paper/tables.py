"""Rows of results: means with their confidence intervals, and CSV."""

import csv
import math
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Final

from scipy import stats

from wrbft.errors import InputError

Row = dict[str, Any]
Tables = Mapping[str, list[Row]]

CI: Final = "_ci95"
"""Ends the name of a column that holds half the width of another's 95% confidence interval."""


def summarise(results: Sequence[Mapping[str, float]]) -> Row:
    """Student's interval over independent runs. Rounds of one run share a layout, so are not."""
    row: Row = {}
    t = float(stats.t.ppf(0.975, len(results) - 1))
    for name in results[0]:
        values = [result[name] for result in results]
        row[name] = statistics.fmean(values)
        row[name + CI] = t * statistics.stdev(values) / math.sqrt(len(values))
    return row


def select(rows: Sequence[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def distinct(rows: Sequence[Row], column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))


def write_table(path: Path, rows: Sequence[Row]) -> None:
    """No cell holds a user's text, so none can be taken for a formula."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            {name: float(f"{v:.6g}") if isinstance(v, float) else v for name, v in row.items()}
            for row in rows
        )


def read_table(path: Path) -> list[Row]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            return [{k: _parse(v) for k, v in row.items()} for row in csv.DictReader(file)]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _parse(cell: str) -> object:
    for kind in (int, float):
        try:
            return kind(cell)
        except ValueError:
            continue
    return cell
