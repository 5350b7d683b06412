"""SAE J2735 basic safety messages, in XML or JSON, decoded or in the standard's own steps."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from wrbft.files.base.names import joined
from wrbft.files.base.rows import Damaged, Row, RowError, Source, Unusable
from wrbft.files.base.text import TextFile
from wrbft.files.base.values import any_number, identifier, is_missing, unreadable
from wrbft.files.formats.xml_stream import elements, text_of

TAGS = ("messageframe", "basicsafetymessage")
CLOCK = "sec_mark"
"""Seconds within the minute: the only time that a message itself carries."""

# Each cell's paths under coreData, its steps to the unit, and the steps that say "unavailable".
# Paths are whole because `lat` and `long` come again under accelSet, as accelerations.
_MEASURES = {
    "latitude": ("lat latitude positionlat positionlatitude", 10**7, 900000001),
    "longitude": ("long lon longitude positionlong positionlongitude", 10**7, 1800000001),
    "speed (m/s)": ("speed", 50, 8191),
    "heading": ("heading", 80, 28800),
    "elevation": ("elev elevation positionelevation", 10, -4096),
    CLOCK: ("secmark", 1000, 65535),
    "acceleration": ("accelsetlong accelsetaccellong", 100, 2001),
    "width": ("sizewidth", 100, 0),
    "length": ("sizelength", 100, 0),
}
_LEAST_STEPS = 1000
_NEVER_DECODED = (CLOCK, "width", "length")
_ROLES = {"vehicle": "temporary id", "lat": "latitude", "lon": "longitude", "speed": "speed (m/s)"}
_LOGGED = "logged at"
_LOG_TIMES = ("recordgeneratedat", "odereceivedat", "timestamp", "time")
_OPENING = re.compile("|".join(TAGS), re.IGNORECASE)


def is_message(cell: str) -> bool:
    return cell.startswith("<") and _OPENING.search(cell) is not None


def logged_row(place: str, xml: str, beside: Mapping[str, object]) -> Row:
    """The row for a message that a log holds as text, beside such things as its time."""
    try:
        return _xml_row(place, fromstring(xml, forbid_dtd=True), beside)
    except (ParseError, DefusedXmlException) as error:
        raise Damaged("broken XML", f"the J2735 message is not sound XML ({error})") from None


def xml_source(file: TextFile) -> Source:
    return Source("J2735", partial(_xml_rows, file), roles=_ROLES)


def in_cells(file: TextFile, source: Source, sample: list[Row]) -> Source | None:
    """Messages that came as JSON, or as a table with a column for each part of coreData."""
    names = {name for row in sample for name in row.cells}
    if not any(_core_path(name) in _MEASURES["latitude"][0].split() for name in names):
        if not any(map(_is_bare_core, sample)):
            return None
        source = replace(source, rows=partial(_wrapped_rows, source))
    dated = any(joined(name).endswith(("generatedat", "odereceivedat")) for name in names)
    roles = _ROLES | ({"time": _LOGGED} if dated else {})
    rows = partial(_cell_rows, file, source)
    return replace(source, format=f"J2735 in {source.format}", rows=rows, roles=roles)


def _is_bare_core(row: Row) -> bool:
    """Whether it has coreData's members, in steps, without that name. Decoded, it is any table."""
    cells = {joined(name): value for name, value in row.cells.items()}
    return "secmark" in cells and abs(any_number(cells.get("lat")) or 0) >= _LEAST_STEPS


def _wrapped_rows(source: Source) -> Iterator[Row]:
    paths = {"id", *(path for each, _, _ in _MEASURES.values() for path in each.split())}

    def wrapped(cells: Mapping[str, object]) -> dict[str, object]:
        return {f"coreData.{n}" if joined(n) in paths else n: v for n, v in cells.items()}

    for row in source.rows():
        yield replace(row, cells=wrapped(row.cells), fields=wrapped(row.fields))


def _xml_rows(file: TextFile) -> Iterator[Row]:
    """A message's time is what the log put before it, or on an element around it."""
    count = 0
    logged: dict[str, object] = {}
    for line, element, ancestors in elements(file, "end", TAGS):
        if element.tag in _LOG_TIMES:
            logged[element.tag] = text_of(element)
        elif element.tag in TAGS:
            count += 1
            place = f"message {count} (line {line})"
            for holder in (*ancestors, element):
                logged |= {k: v for k, v in holder.attrib.items() if k in _LOG_TIMES}
            try:
                yield _xml_row(place, element, logged)
            except RowError as error:
                yield Row.failed(place, error)
            logged = {}


def _xml_row(place: str, message: Element, beside: Mapping[str, object]) -> Row:
    core: dict[str, object] = {}
    for part in next((each for each in message.iter() if _tag(each) == "coredata"), ()):
        core[_tag(part)] = text_of(part)
        core |= {_tag(part) + _tag(inner): text_of(inner) for inner in part}
    cells = {**beside, **_measures(core)[0]}
    return Row(place, cells, cells)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


@lru_cache(maxsize=4096)
def _core_path(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower()).partition("coredata")[2]


def _cell_rows(file: TextFile, source: Source) -> Iterator[Row]:
    for row in source.rows():
        try:
            yield row if row.error else _cell_row(file, row)
        except RowError as error:
            yield Row.failed(row.place, error)


def _cell_row(file: TextFile, row: Row) -> Row:
    """The rest of a log's object describes the receiver, or repeats the message: it is not kept."""
    own, decoded = _measures({_core_path(n): v for n, v in row.cells.items() if _core_path(n)})
    if own["latitude"]:
        units = "decoded, in degrees and m/s" if decoded else "in J2735's steps, and was converted"
        file.notice(f"going by its positions, coreData is {units}")
    for ending in ("generatedat", "odereceivedat"):
        times = [
            v for n, v in row.cells.items() if joined(n).endswith(ending) and not is_missing(v)
        ]
        if times:
            own[_LOGGED] = times[0]
            if ending == "odereceivedat":
                file.notice("messages with no recordGeneratedAt have the time of odeReceivedAt")
            break
    beside = {
        name: value
        for name, value in row.fields.items()
        if not (isinstance(value, dict | list) or _core_path(name))
    }
    return Row(row.place, {**row.cells, **own}, beside | own)


def _measures(core: Mapping[str, object]) -> tuple[dict[str, object], bool]:
    """A message's cells, and whether it was decoded: in steps, only 0, 0 is as small as degrees."""
    if not core:
        raise Unusable("not a basic safety message")
    numbers: dict[str, float] = {}
    for name, (paths, _, _) in _MEASURES.items():
        value = next((core[path] for path in paths.split() if path in core), None)
        if (number := any_number(value)) is not None:
            numbers[name] = number
        elif not is_missing(value):
            raise unreadable(name, value, "a number")
    decoded = all(abs(numbers.get(name, 0)) < _LEAST_STEPS for name in ("latitude", "longitude"))
    cells: dict[str, object] = {"temporary id": "".join(identifier(core.get("id")).split())}
    for name, (_, steps, unavailable) in _MEASURES.items():
        number = numbers.get(name)
        if number is not None and (not decoded or name in _NEVER_DECODED):
            number /= steps
        cells[name] = None if number == unavailable / steps else number
    return cells, decoded
