"""CSV and its kin: finding the delimiter and the header, then streaming the rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import dropwhile, islice

from wrbft.errors import InputError
from wrbft.files.base.names import candidates, field_name, is_loose, known_unit, unit_of
from wrbft.files.base.rows import SAMPLE_ROWS, Damaged, Row, RowError, Source, Unusable
from wrbft.files.base.text import TextFile
from wrbft.files.base.values import as_number, as_point
from wrbft.files.formats import j2735

_MAX_LINE_SIZE = 1 << 20
_FORMATS = {"\t": "TSV", ";": "CSV (semicolons)", "|": "CSV (bars)", ",": "CSV"}
_TOTALS = {"total", "totals", "grand_total", "sum", "summe", "gesamt", "average", "mean"}
_SEPARATOR_LINE = re.compile(r"\"?sep=(.)\"?\n", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class _Line:
    number: int
    cells: list[str]
    ended: bool = True
    """False for a last line with no line end."""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def delimited_source(file: TextFile) -> Source:
    delimiter = file.options.delimiter or find_delimiter(file)
    head = _head(file, delimiter)
    if not head:
        raise file.error("has no rows")
    header = _find_header(file, head)
    if header:
        body = [line for line in head if line.number > header.number]
        cells = header.cells
        if body and _is_units(body[0], cells):
            units = dict(enumerate(body.pop(0).cells))
            cells = [_with_unit(name, units.get(i, "")) for i, name in enumerate(cells)]
    else:
        width = _usual_width(head)[0]
        body = list(dropwhile(lambda line: _is_title(line, width), head)) or head
        cells = [""] * width
    first = header or body[0]
    if first is not head[0]:
        file.notice(f"the text above line {first.number} is not part of the table")
    skip = body[0].number - 1 if body else head[-1].number
    return Source(
        _FORMATS.get(delimiter, "delimited text"),
        partial(_rows, file, delimiter, _distinct(cells), header, skip),
        numbered=header is None,
        decimal="." if delimiter == "," else None,
        title=" ".join(cell for line in head if line.number < first.number for cell in line.filled),
    )


def text_lines(file: TextFile) -> Iterator[str]:
    with file.open() as text:
        for number, line in enumerate(iter(partial(text.readline, _MAX_LINE_SIZE), ""), 1):
            if len(line) == _MAX_LINE_SIZE:
                raise file.error(f"is longer than {_MAX_LINE_SIZE:,} characters", f"line {number}")
            yield line


def lines(file: TextFile, delimiter: str) -> Iterator[_Line]:
    """The rows that are not empty. Strict, or one stray quote would swallow the rows after it."""
    number, ended = 1, True

    def trimmed() -> Iterator[str]:
        nonlocal ended
        for line in text_lines(file):
            ended = line.endswith("\n")
            hint = number == 1 and _SEPARATOR_LINE.fullmatch(line)
            yield "\n" if hint else line.rstrip(" \n") + "\n"

    reader = csv.reader(trimmed(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for raw in reader:
            cells = [cell.strip().strip("\ufeff\0") for cell in raw]
            if any(cells):
                yield _Line(number, cells, ended)
            number = reader.line_num + 1
    except csv.Error as error:
        cause = f"a quote is stray or never closed, or a cell is too long ({error})"
        raise file.error(cause, f"line {number}") from None


def _head(file: TextFile, delimiter: str) -> list[_Line]:
    """The first rows, up to any that cannot be split: reading the whole file reports that one."""
    head: list[_Line] = []
    try:
        for line in islice(lines(file, delimiter), SAMPLE_ROWS + (file.options.header_line or 0)):
            head.append(line)
    except InputError:
        if len(head) < 2:
            raise
    return head


def _usual_width(head: Sequence[_Line]) -> tuple[int, int]:
    """The commonest number of cells, other than one, and how many rows have it."""
    widths = Counter(len(line.cells) for line in head if len(line.cells) > 1)
    return max(widths.items(), key=lambda entry: entry[::-1], default=(1, 0))


def find_delimiter(file: TextFile) -> str:
    """The one that shows a header, or else splits the most rows evenly. Commas lose ties, as
    they may be decimal marks."""
    if stated := _SEPARATOR_LINE.fullmatch(next(text_lines(file), "")):
        return stated[1]
    scores, failures = {}, []
    for delimiter in (*_FORMATS, " "):
        try:
            head = _head(file, delimiter)
        except InputError as failure:
            failures.append(failure)
            continue
        if even_rows := _usual_width(head)[1]:
            named = any(_names_position(file, line) for line in head)
            scores[delimiter] = (delimiter != " ", named, even_rows)
        elif delimiter == "," and any(as_point(line.cells[0]) for line in head):
            return delimiter
    best = max(scores, key=scores.__getitem__, default=",")
    if failures and best == " ":
        raise failures[0]
    return best


def _is_data(line: _Line) -> bool:
    numbers = sum(as_number(cell) is not None for cell in line.cells)
    return numbers >= 2 or any(as_point(cell) or j2735.is_message(cell) for cell in line.cells)


def _is_title(line: _Line, width: int) -> bool:
    """A row that lacks its position is not one: it is as wide as the table and has a number."""
    numbered = any(as_number(cell) is not None for cell in line.cells)
    return not (_is_data(line) or (numbered and len(line.cells) == width))


def _names_position(file: TextFile, line: _Line) -> bool:
    names = [cell for cell in line.filled if len(cell) < 80]
    chosen = {field_name(name) for name in file.options.columns.values() if not name.isdigit()}
    if chosen and chosen <= set(map(field_name, names)):
        return True
    if _is_data(line):  # A header may have years for names, but a row may also say "Long Lane".
        return all(any(not is_loose(n, r) for n in candidates(names, r)) for r in ("lat", "lon"))
    pairs = [(candidates(names, a), candidates(names, b)) for a, b in (("lat", "lon"), ("y", "x"))]
    return any(north and east and north[0] != east[0] for north, east in pairs)


def _find_header(file: TextFile, head: Sequence[_Line]) -> _Line | None:
    stated = file.options.header_line
    if stated is not None:
        header = next((line for line in head if line.number == stated), None)
        if stated and not header:
            raise file.error(f"{file.flag('header-line')}: no row starts on line {stated}")
        return header
    width = _usual_width(head)[0]
    named = [line for line in head if _names_position(file, line)]
    if named:
        return max(named, key=lambda line: len(line.filled))
    start = next((i for i, line in enumerate(head) if _is_data(line)), None)
    above = [
        line
        for line in head[: 1 if start is None else start]
        if len(line.filled) * 2 > width and all(as_number(cell) is None for cell in line.cells)
    ]
    return max(above, key=lambda line: len(line.filled), default=None)


def _is_units(line: _Line, names: Sequence[str]) -> bool:
    return (
        not _is_data(line)
        and len(line.cells) <= len(names)
        and all(as_number(cell) is None for cell in line.cells)
        and any(known_unit(cell) for cell in line.cells)
    )


def _with_unit(name: str, unit: str) -> str:
    """Only the units that are converted join a name, so further fields keep theirs."""
    converted = any(candidates([name], role) for role in ("speed", "time", "snr", "x", "y"))
    if converted and not unit_of(name) and (known_unit(unit) or "/" in unit):
        return f"{name} ({unit.strip('()[]')})"
    return name


def _distinct(cells: Sequence[str]) -> list[str]:
    """A column with no name is called by its number, and a repeated name is marked with it."""
    names: dict[str, None] = {}
    for number, cell in enumerate(cells, 1):
        name = cell or str(number)
        while name in names:
            name += f"#{number}"
        names[name] = None
    return list(names)


def _rows(
    file: TextFile, delimiter: str, names: Sequence[str], header: _Line | None, skip: int
) -> Iterator[Row]:
    short_seen = False
    for line in lines(file, delimiter):
        if line.number <= skip:
            continue
        if header and _is_new_header(file, line, header):
            header, names = line, _distinct(line.cells)
        place, short = f"line {line.number}", 1 < len(line.cells) < len(names)
        try:
            row = _row(place, line.cells, names, header)
            if short and not (line.ended or short_seen):
                raise Damaged("cut short", "the file ends in the middle of this row")
        except RowError as error:
            row = Row.failed(place, error)
        if short and not (short_seen or row.error):
            short_seen = True
            file.notice(f"rows short of cells, first {place}, were read as ending in empty ones")
        yield row


def _is_new_header(file: TextFile, line: _Line, header: _Line) -> bool:
    """A logger that starts again writes its header again, with whatever it then measures."""
    starts_alike = line.cells[:2] == header.cells[:2] and line.cells != header.cells
    return starts_alike and not _is_data(line) and _names_position(file, line)


def _row(place: str, values: list[str], names: Sequence[str], header: _Line | None) -> Row:
    if header and values == header.cells:
        raise Unusable("a repeated header")
    if len(values[0]) < 16 and field_name(values[0]) in _TOTALS:
        raise Unusable("a row of totals")
    if values[0].startswith("#") and not _is_data(_Line(0, values)):
        raise Unusable("a comment")
    if any(values[len(names) :]):
        raise Damaged(
            "too many cells",
            f"has {len(values)} cells where the table has {len(names)}: "
            "a value that holds the delimiter needs quotes",
        )
    cells: dict[str, object] = dict.fromkeys(names, "")
    cells.update(zip(names, values, strict=False))
    for name, value in zip(names, values, strict=False):
        if j2735.is_message(value):
            del cells[name]
            return j2735.logged_row(place, value, cells)
    return Row(place, cells, cells)
