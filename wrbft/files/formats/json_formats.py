"""GeoJSON, JSON Lines and plain JSON lists of objects."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

from wrbft.files.base.names import candidates
from wrbft.files.base.rows import Damaged, Row, Source
from wrbft.files.base.text import TextFile
from wrbft.files.formats import geojson
from wrbft.files.formats.json_stream import (
    MAX_VALUE_SIZE,
    JsonStream,
    cause,
    decode,
    flatten,
    lowered,
)

_LISTS = {"features", "records", "sites", "data", "items", "results", "rows", "points", "elements"}


def json_source(file: TextFile, kind: str) -> Source:
    if _is_lines(file):
        return Source("JSON Lines", partial(_line_rows, file, kind), typed=True)
    outer: dict[str, Any] = {}
    # A collection's properties and grid can follow its features, so they take a pass of their own.
    for _ in _objects(file, outer):
        if "features" not in outer or {"properties", "crs"} <= outer.keys():
            break
    shared = _collection_vehicle(lowered(outer).get("properties"))
    name = "GeoJSON" if "features" in outer else "JSON"
    rows = partial(_document_rows, file, shared, kind)
    return Source(name, rows, typed=True, grid=geojson.grid_name(outer))


def _lines(file: TextFile) -> Iterator[tuple[int, str]]:
    with file.open() as text:
        for number, line in enumerate(iter(partial(text.readline, MAX_VALUE_SIZE), ""), 1):
            if line := line.strip().lstrip("\ufeff"):
                yield number, line


def _is_lines(file: TextFile) -> bool:
    """Whether each line is an object, so that one broken line need not spoil the rest."""
    with file.open() as text:
        head = [line.strip() for line in text.read(1 << 20).split("\n") if line.strip()]
    if len(head) < 2 or not all(line.startswith("{") for line in islice(head, 2)):
        return False
    return '"features"' not in head[0].lower() and head[0].endswith("}")


def _line_rows(file: TextFile, kind: str) -> Iterator[Row]:
    for count, (number, line) in enumerate(_lines(file), 1):
        place = f"line {number}"
        try:
            value, end = decode(line)
            if line[end:] not in ("", ","):
                raise ValueError("there is more after the object")
        except ValueError as error:
            yield Row.failed(place, Damaged("broken JSON", cause(error)))
        else:
            yield from _object_rows(place, value, {}, kind, count)


def _objects(file: TextFile, outer: dict[str, Any]) -> Iterator[tuple[int, Any]]:
    """Each document's list, item by item, or else the document. The rest goes in `outer`."""
    with file.open() as text:
        stream = JsonStream(file, text)
        while opening := stream.peek():
            if opening == "[":
                yield from ((stream.line, stream.value()) for _ in stream.items())
                continue
            line, listed = stream.line, False
            outer.clear()
            for key in stream.members():
                if key.lower() in _LISTS and stream.peek() == "[":
                    listed, outer[key.lower()] = True, None
                    yield from ((stream.line, stream.value()) for _ in stream.items())
                elif key.lower() in _LISTS and stream.peek() == "{":
                    outer[key] = stream.value()
                    by_id = all(isinstance(item, dict) for item in outer[key].values())
                    if by_id and "coredata" not in lowered(outer[key]):
                        listed = True
                        yield from ((line, {"id": k, **item}) for k, item in outer[key].items())
                else:
                    outer[key] = stream.value()
            if not listed:
                yield from ((line, item) for item in _unwrapped(outer))


def _unwrapped(document: dict[str, Any]) -> list[Any]:
    """A document that is no row itself may hold its rows under a name of its own."""
    cells = dict(flatten({k: v for k, v in document.items() if not isinstance(v, list)}))
    lists = [v for v in document.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    placed = any(candidates(cells, role) for role in ("lat", "x", "point"))
    return lists[0] if len(lists) == 1 and not placed else [dict(document)]


def _document_rows(file: TextFile, shared: Mapping[str, object], kind: str) -> Iterator[Row]:
    for count, (line, value) in enumerate(_objects(file, {}), 1):
        yield from _object_rows(f"item {count} (line {line})", value, shared, kind, count)


def _collection_vehicle(properties: object) -> dict[str, object]:
    """A track may name its vehicle once. Its features' own ids then only number the points."""
    cells = dict(flatten(properties)) if isinstance(properties, dict) else {}
    for name in ("sensor.properties.id", "sensor.id", "vehicle.id", "vehicle_id", "vehicle"):
        if name in cells:
            return {"collection vehicle": cells[name]}
    return {}


def _object_rows(
    place: str, value: object, shared: Mapping[str, object], kind: str, count: int
) -> Iterator[Row]:
    if not isinstance(value, dict):
        yield Row.failed(place, Damaged("not an object", "is not a JSON object with named values"))
    elif geojson.is_feature(value):
        track = f"track-{count}" if kind == "records" else None
        yield from geojson.feature_rows(place, value, shared, track)
    else:
        yield Row(place, dict(flatten(value)), value)
