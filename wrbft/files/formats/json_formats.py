"""GeoJSON, JSON Lines and plain JSON lists of objects."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

from wrbft.files.base.names import candidates
from wrbft.files.base.rows import Damaged, Row, Source, Unusable
from wrbft.files.base.text import TextFile
from wrbft.files.formats.json_stream import MAX_VALUE_SIZE, JsonStream, cause, decode

_LISTS = {"features", "records", "sites", "data", "items", "results", "rows", "points", "elements"}


def json_source(file: TextFile) -> Source:
    if _is_lines(file):
        return Source("JSON Lines", partial(_line_rows, file), typed=True)
    outer: dict[str, Any] = {}
    # A collection's own properties can follow its features, so they take a pass of their own.
    for _ in _objects(file, outer):
        if "features" not in outer or "properties" in outer:
            break
    shared = _collection_vehicle(outer.get("properties"))
    name = "GeoJSON" if "features" in outer else "JSON"
    return Source(name, partial(_document_rows, file, shared), typed=True)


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
    return '"features"' not in head[0] and head[0].endswith("}")


def _line_rows(file: TextFile) -> Iterator[Row]:
    for number, line in _lines(file):
        place = f"line {number}"
        try:
            value, end = decode(line)
            if line[end:] not in ("", ","):
                raise ValueError("there is more after the object")
        except ValueError as error:
            yield Row.failed(place, Damaged("broken JSON", cause(error)))
        else:
            yield from _object_rows(place, value, {})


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
                    if all(isinstance(item, dict) for item in outer[key].values()):
                        listed = True
                        yield from ((line, {"id": k, **item}) for k, item in outer[key].items())
                else:
                    outer[key] = stream.value()
            if not listed:
                yield from ((line, item) for item in _unwrapped(outer))


def _unwrapped(document: dict[str, Any]) -> list[Any]:
    """A document that is no row itself may hold its rows under a name of its own."""
    cells = dict(_flatten({k: v for k, v in document.items() if not isinstance(v, list)}))
    lists = [v for v in document.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    placed = any(candidates(cells, role) for role in ("lat", "x", "point"))
    return lists[0] if len(lists) == 1 and not placed else [dict(document)]


def _document_rows(file: TextFile, shared: Mapping[str, object]) -> Iterator[Row]:
    for count, (line, value) in enumerate(_objects(file, {}), 1):
        yield from _object_rows(f"item {count} (line {line})", value, shared)


def _collection_vehicle(properties: object) -> dict[str, object]:
    """A track may name its vehicle once. Its features' own ids then only number the points."""
    cells = dict(_flatten(properties)) if isinstance(properties, dict) else {}
    for name in ("sensor.properties.id", "sensor.id", "vehicle.id", "vehicle_id", "vehicle"):
        if name in cells:
            return {"collection vehicle": cells[name]}
    return {}


def _object_rows(place: str, value: object, shared: Mapping[str, object]) -> Iterator[Row]:
    if not isinstance(value, dict):
        yield Row.failed(place, Damaged("not an object", "is not a JSON object with named values"))
    elif "geometry" in value and ("properties" in value or value.get("type") == "Feature"):
        yield from _feature_rows(place, value, shared)
    else:
        yield Row(place, dict(_flatten(value)), value)


def _feature_rows(
    place: str, feature: Mapping[str, Any], shared: Mapping[str, object]
) -> Iterator[Row]:
    properties, geometry = (
        dict(part) if isinstance(part, dict) else {}
        for part in (feature.get("properties"), feature["geometry"])
    )
    shape, points = geometry.get("type", "Point"), geometry.get("coordinates")
    if "id" in feature:
        shared = {**shared, "feature id": feature["id"]}
    if shape == "MultiPoint" and isinstance(points, list) and len(points) == 1:
        shape, points = "Point", points[0]
    if shape == "Point":
        cells = {**shared, **dict(_flatten(properties)), "geometry": points or None}
        yield Row(place, cells, properties)
        return
    times = properties.pop("coordTimes", None) or properties.pop("times", None)
    if isinstance(points, list) and isinstance(times, list) and len(times) == len(points):
        cells = {**shared, **dict(_flatten(properties))}
        for point, time in zip(points, times, strict=True):
            yield Row(place, {**cells, "geometry": point, "timestamp": time}, properties)
    else:
        yield Row.failed(place, Unusable("not a point"))


def _flatten(members: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Nested values as "outer.inner", and {"value": 5, "unit": "km/h"} as "name (km/h)"."""
    for key, value in members.items():
        if not isinstance(value, dict):
            if not isinstance(value, list) or key == "coordinates":
                yield prefix + key, value
        elif "value" in value and "unit" in value:
            yield f"{prefix}{key} ({value['unit']})", value["value"]
        else:
            yield from _flatten(value, f"{prefix}{key}.")
