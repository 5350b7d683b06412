"""GPX: track points as records, waypoints as sites."""

from collections.abc import Iterator
from functools import partial

from wrbft.files.base.rows import Row, Source, Unusable
from wrbft.files.base.text import TextFile
from wrbft.files.formats.xml_stream import elements, text_of

_POINTS = {"trkpt": "a track point", "rtept": "a route point", "wpt": "a waypoint"}


def gpx_source(file: TextFile, kind: str) -> Source:
    return Source(
        "GPX", partial(_rows, file, kind, _wanted(file, kind)), roles={"vehicle": "vehicle"}
    )


def _wanted(file: TextFile, kind: str) -> str:
    """Sites are waypoints and records are track points, unless the file has only the other."""
    liked = list(_POINTS) if kind == "records" else list(reversed(_POINTS))
    seen = set()
    for _, element, _ in elements(file, "start"):
        if element.tag == liked[0]:
            return element.tag
        seen.add(element.tag)
    return next((tag for tag in liked if tag in seen), liked[0])


def _rows(file: TextFile, kind: str, wanted: str) -> Iterator[Row]:
    points, tracks, name = 0, 1, ""
    for line, element, ancestors in elements(file, "end", _POINTS):
        if element.tag == "name" and ancestors[-1].tag in ("trk", "rte"):
            name = text_of(element)
        elif element.tag in ("trk", "rte"):
            tracks, name = tracks + 1, ""
        elif element.tag in _POINTS:
            points += 1
            place = f"point {points} (line {line})"
            if element.tag != wanted:
                yield Row.failed(place, Unusable(_POINTS[element.tag]))
                continue
            cells = {leaf.tag: text for leaf in element.iter() if (text := text_of(leaf))}
            if "speed" in cells:
                cells["speed (m/s)"] = cells.pop("speed")
            if "time" in cells:
                cells["time (utc)"] = cells.pop("time")
            cells |= {"lat": element.get("lat", ""), "lon": element.get("lon", "")}
            track = {"vehicle": name or f"track-{tracks}"} if kind == "records" else {}
            yield Row(place, cells | track, cells)
