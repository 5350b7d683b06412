"""A GeoJSON feature as rows: one for a point, and one for each point of a track."""

from collections.abc import Iterator, Mapping
from typing import Any

from wrbft.files.base.names import TRACK
from wrbft.files.base.rows import Row, Unusable
from wrbft.files.base.values import identifier
from wrbft.files.formats.json_stream import flatten, lowered

_TIMES = ("coordtimes", "times", "timestamps", "time", "timestamp", "datetimes")
_LINES = ("linestring", "multilinestring", "multipoint")
_SINGULAR = {"speeds": "speed", "courses": "course"}


def is_feature(value: Mapping[str, Any]) -> bool:
    members = lowered(value)
    typed = str(members.get("type")).lower() == "feature"
    return _is_bare_line(members) or ("geometry" in members and ("properties" in members or typed))


def _is_bare_line(members: Mapping[str, Any]) -> bool:
    return str(members.get("type")).lower() in _LINES[:2] and "coordinates" in members


def feature_rows(
    place: str, feature: Mapping[str, Any], shared: Mapping[str, object], track: str | None
) -> Iterator[Row]:
    """`track` is what to call a track that has no name, or None if only points are wanted."""
    feature = lowered(feature)
    properties = dict(given) if isinstance(given := feature.get("properties"), dict) else {}
    shape, points = _shape(feature.get("geometry", feature))
    if "id" in feature:
        shared = {**shared, "feature id": feature["id"]}
    if shape == "point":
        cells = {**shared, **dict(flatten(properties)), "geometry": points or None}
        yield Row(place, cells, properties)
    elif track and shape in _LINES and isinstance(points, list):
        name = identifier(lowered(properties).get("name")) or track
        points = _chained(points) if shape == "multilinestring" else points
        yield from _track_rows(place, points, properties, {**shared, TRACK: name})
    else:
        yield Row.failed(place, Unusable("not a point"))


def _shape(geometry: object) -> tuple[str, Any]:
    """The type and coordinates. A collection of lines, or of one point, is what it collects."""
    members = lowered(geometry)
    shape, points = str(members.get("type", "point")).lower(), members.get("coordinates")
    if shape == "multipoint" and isinstance(points, list) and len(points) == 1:
        return "point", points[0]
    if isinstance(members.get("geometries"), list):
        parts = [_shape(part) for part in members["geometries"]]
        if len(parts) == 1:
            return parts[0]
        if all(each == "linestring" for each, _ in parts):
            return "multilinestring", [line for _, line in parts]
    return shape, points


def _chained(parts: list[Any]) -> list[Any]:
    """One list, whether or not there was one for each part of a track."""
    return [item for part in parts for item in (part if isinstance(part, list) else [part])]


def _track_rows(
    place: str, points: list[Any], properties: dict[str, Any], shared: Mapping[str, object]
) -> Iterator[Row]:
    lists: dict[str, list[Any]] = {}
    for key, value in list(properties.items()):
        if key.lower() == "coordinateproperties":
            lists |= {k: v for k, v in lowered(properties.pop(key)).items() if isinstance(v, list)}
        elif key.lower() in (*_TIMES, *_SINGULAR) and isinstance(value, list):
            lists[key.lower()] = properties.pop(key)
    lists = {_SINGULAR.get(key, key): _chained(values) for key, values in lists.items()}
    times = next(filter(None, [lists.pop(key, None) for key in _TIMES]), None)
    if not times and points and all(isinstance(p, list) and len(p) == 4 for p in points):
        times = [point[3] for point in points]
    if not times or len(times) != len(points):
        cause = "a line with more or fewer times than points" if times else "a line without times"
        yield Row.failed(place, Unusable(cause))
        return
    cells = {**shared, **dict(flatten(properties))}
    cells = {name: value for name, value in cells.items() if name.lower() != "timestamp"}
    for i, (point, time) in enumerate(zip(points, times, strict=True)):
        own = {key: values[i] for key, values in lists.items() if len(values) == len(points)}
        row = {**cells, **own, "geometry": point, "timestamp": time}
        yield Row(f"point {i + 1} of {place}", row, properties | own)


def grid_name(document: Mapping[str, Any]) -> str | None:
    """What GeoJSON's "crs" or Esri's "spatialReference" says."""
    members = lowered(document)
    esri = lowered(members.get("spatialreference"))
    stated = lowered(lowered(members.get("crs")).get("properties"))
    names = (stated.get("name"), stated.get("code"), esri.get("latestwkid"), esri.get("wkt"))
    if name := next(filter(None, names), None):
        return identifier(name)
    if code := identifier(esri.get("wkid")):
        return f"ESRI:{code}" if len(code) == 6 else code
    return members["crs"] if isinstance(members.get("crs"), str) else None
