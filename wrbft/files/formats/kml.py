"""KML: points as sites; tracks, or else points with a time, as records."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from xml.etree.ElementTree import Element

from wrbft.files.base.names import TRACK, joined
from wrbft.files.base.rows import SAMPLE_ROWS, Damaged, Row, Source, Unusable
from wrbft.files.base.text import TextFile
from wrbft.files.formats.xml_stream import elements, text_of

_WHOLE = ("placemark", "networklink")


def kml_source(file: TextFile, kind: str) -> Source:
    if kind == "sites":
        rows = partial(_point_rows, file, kind, None)
    elif any(element.tag == "track" for _, element, _ in elements(file, "start")):
        rows = partial(_track_rows, file)
    else:
        # A name that repeats is a vehicle's. One that does not only labels its point.
        names = [cells.get("name") for _, _, cells in islice(_placemarks(file), SAMPLE_ROWS)]
        shared = all(names) and len(set(names)) < len(names)
        rows = partial(_point_rows, file, kind, "name" if shared else "folder")
    return Source("KML", rows, coordinates="degrees")


def _placemarks(file: TextFile) -> Iterator[tuple[str, Element, dict[str, str]]]:
    """Each with its place, and what it and its innermost folder say of it."""
    count = 0
    for line, element, ancestors in elements(file, "end", _WHOLE):
        if element.tag == "name" and ancestors[-1].tag == "folder":
            ancestors[-1].set("name", text_of(element))
        elif element.tag in _WHOLE:
            count += 1
            cells = {
                "placemark": element.get("id", ""),
                "name": text_of(element.find("name")),
                "description": text_of(element.find("description")),
                "folder": next((a.get("name", "") for a in ancestors[::-1] if a.get("name")), ""),
            }
            for data in element.iterfind("extendeddata//*[@name]"):
                value = data.find("value") if data.tag == "data" else data
                cells[data.attrib["name"]] = text_of(value) or cells.get(data.attrib["name"], "")
            yield f"placemark {count} (line {line})", element, {k: v for k, v in cells.items() if v}


def _point_rows(file: TextFile, kind: str, vehicle: str | None) -> Iterator[Row]:
    for place, placemark, cells in _placemarks(file):
        points = placemark.findall(".//point")
        if len(points) != 1:
            yield Row.failed(place, _no_point(placemark, kind))
            continue
        when = text_of(placemark.find("timestamp/when")) or text_of(placemark.find("*/begin"))
        tuples = re.sub(r"\s*,\s*", ",", " ".join(text_of(points[0].find("coordinates")).split()))
        track = cells.get(vehicle, "track-1") if vehicle else None
        yield _row(place, cells, re.split("[, ]", tuples), when, track)


def _no_point(placemark: Element, kind: str) -> Unusable:
    if placemark.tag == "networklink":
        return Unusable("a link to another file")
    if kind == "records" and placemark.find(".//linestring") is not None:
        return Unusable("a line without times")
    return Unusable("not a point")


def _track_rows(file: TextFile) -> Iterator[Row]:
    count = 0
    for place, placemark, cells in _placemarks(file):
        tracks = placemark.findall(".//track")
        if not tracks:
            yield Row.failed(place, Unusable("not a track"))
            continue
        count += 1
        name = cells.pop("name", f"track-{count}")
        for track in tracks:
            times, points = track.findall("when"), track.findall("coord")
            if len(times) != len(points):
                cause = f"the track has {len(times)} times for {len(points)} positions"
                yield Row.failed(place, Damaged("times and positions differ in number", cause))
                continue
            arrays = {
                array.attrib["name"]: [text_of(value) for value in array]
                for array in track.iterfind(".//simplearraydata[@name]")
                if len(array) == len(points)
            }
            for i, (when, point) in enumerate(zip(times, points, strict=True)):
                own = cells | {key: values[i] for key, values in arrays.items()}
                position = text_of(point).replace(",", " ").split()
                yield _row(f"point {i + 1} of {place}", own, position, text_of(when), name)


def _row(
    place: str, data: Mapping[str, str], position: list[str], when: str, track: str | None
) -> Row:
    """The geometry and its time outrank the copies that exports leave among the data."""
    east, north, *_ = (*position, "", "")
    own = {"longitude": east, "latitude": north} | ({"timestamp": when} if when else {})
    fields = {name: value for name, value in data.items() if joined(name) not in own}
    return Row(place, fields | own | ({TRACK: track} if track else {}), fields)
