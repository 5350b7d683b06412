"""GPX, SUMO floating-car data and J2735 messages, streamed an element at a time."""

import re
from collections.abc import Collection, Iterator
from functools import partial
from itertools import chain, islice
from typing import cast
from xml.etree.ElementTree import Element, ParseError, XMLPullParser
from xml.parsers.expat import ErrorString

from wrbft.files.base.rows import Row, RowError, Source, Unusable
from wrbft.files.base.text import CHUNK_SIZE, TextFile
from wrbft.files.formats import j2735

_DECLARATION = re.compile(r"<\?xml\s[^>]*\?>|<!DOCTYPE[^>\[]*>")
_SUMO_GEO = re.compile(r"<fcd-output\.geo\s+value=[\"'](true|1|on|yes)", re.IGNORECASE)
_GPX_POINTS = {"trkpt": "a track point", "rtept": "a route point", "wpt": "a waypoint"}
_LOG_TIMES = ("recordGeneratedAt", "odeReceivedAt", "timestamp", "time")
_MAX_DEPTH = 100


def xml_source(file: TextFile, kind: str) -> Source:
    for _, element, _ in islice(_elements(file, "start"), 1000):
        if element.tag == "gpx":
            return Source("GPX", partial(_gpx_rows, file, _gpx_wanted(file, kind)))
        if element.tag in ("fcd-export", "timestep"):
            return Source("SUMO", partial(_sumo_rows, file), coordinates=_sumo_unit(file))
        if element.tag in j2735.TAGS:
            return Source("J2735", partial(_message_rows, file))
    raise file.error("is XML, but not GPX, SUMO floating-car data or J2735 safety messages")


def _elements(
    file: TextFile, when: str, whole: Collection[str] = ()
) -> Iterator[tuple[int, Element, list[Element]]]:
    """Each element at its "start" or "end", with its line and its ancestors.

    Only those named in `whole` keep their children: the rest is dropped as it passes. The text
    is parsed inside a root of our own. That lets a log hold one document after another, and makes
    a DTD, and with it every entity, a syntax error.
    """
    parser: XMLPullParser[Element] = XMLPullParser(("start", "end"))
    ancestors: list[Element] = []
    line, open_wholes = 1, 0
    with file.open() as text:
        for piece in chain(["<file>"], iter(partial(text.readline, CHUNK_SIZE), ""), [""]):
            try:
                if piece:
                    parser.feed(_DECLARATION.sub("", piece))
                elif len(ancestors) > 1:
                    raise file.error(f"ends inside <{ancestors[-1].tag}>", f"line {line}")
                else:
                    parser.feed("</file>")
                    parser.close()
                for event, element in cast(Iterator[tuple[str, Element]], parser.read_events()):
                    if event == "start":
                        element.tag = element.tag.rpartition("}")[2]
                    else:
                        ancestors.pop()
                        open_wholes -= element.tag in whole
                    if event == when and not open_wholes:
                        yield line, element, ancestors
                    if event == "start":
                        ancestors.append(element)
                        open_wholes += element.tag in whole
                        if len(ancestors) > _MAX_DEPTH:
                            raise file.error("the XML is nested too deeply", f"line {line}")
                    elif ancestors and not open_wholes:
                        ancestors[-1].remove(element)
            except ParseError as error:
                cause = "a DTD is not allowed" if "<!DOCTYPE" in piece else ErrorString(error.code)
                raise file.error(f"broken XML: {cause}", f"line {error.position[0]}") from None
            line += piece.endswith("\n")


def _gpx_wanted(file: TextFile, kind: str) -> str:
    """Sites are waypoints and records are track points, unless the file has only the other."""
    liked = list(_GPX_POINTS) if kind == "records" else list(reversed(_GPX_POINTS))
    seen = set()
    for _, element, _ in _elements(file, "start"):
        if element.tag == liked[0]:
            return element.tag
        seen.add(element.tag)
    return next((tag for tag in liked if tag in seen), liked[0])


def _gpx_rows(file: TextFile, wanted: str) -> Iterator[Row]:
    points, tracks, name = 0, 1, ""
    for line, element, ancestors in _elements(file, "end", _GPX_POINTS):
        if element.tag == "name" and ancestors[-1].tag in ("trk", "rte"):
            name = (element.text or "").strip()
        elif element.tag in ("trk", "rte"):
            tracks, name = tracks + 1, ""
        elif element.tag in _GPX_POINTS:
            points += 1
            place = f"point {points} (line {line})"
            if element.tag != wanted:
                yield Row.failed(place, Unusable(_GPX_POINTS[element.tag]))
                continue
            cells = {leaf.tag: leaf.text.strip() for leaf in element.iter() if leaf.text}
            if "speed" in cells:
                cells["speed (m/s)"] = cells.pop("speed")
            if "time" in cells:
                cells["time (utc)"] = cells.pop("time")
            cells |= {"lat": element.get("lat", ""), "lon": element.get("lon", "")}
            yield Row(place, {**cells, "vehicle": name or f"track-{tracks}"}, cells)


def _sumo_unit(file: TextFile) -> str | None:
    """SUMO opens its output with a comment that holds the configuration it ran with."""
    with file.open() as text:
        head = text.read(CHUNK_SIZE)
    if _SUMO_GEO.search(head):
        return "degrees"
    return "metres" if "<fcd-output " in head else None


def _sumo_rows(file: TextFile) -> Iterator[Row]:
    for line, element, ancestors in _elements(file, "start"):
        if not ancestors or ancestors[-1].tag != "timestep":
            continue
        if element.tag != "vehicle":
            yield Row.failed(f"line {line}", Unusable("not a vehicle"))
            continue
        cells = {**element.attrib, "time (s)": ancestors[-1].get("time", "")}
        if "speed" in cells:
            cells["speed (m/s)"] = cells.pop("speed")
        yield Row(f"line {line}", cells, cells)


def _message_rows(file: TextFile) -> Iterator[Row]:
    """A message's time is what the log put before it, or on an element around it."""
    count = 0
    logged: dict[str, object] = {}
    for line, element, ancestors in _elements(file, "end", j2735.TAGS):
        if element.tag in _LOG_TIMES:
            logged[element.tag] = (element.text or "").strip()
        elif element.tag in j2735.TAGS:
            count += 1
            place = f"message {count} (line {line})"
            for holder in (*ancestors, element):
                logged |= {k: v for k, v in holder.attrib.items() if k in _LOG_TIMES}
            try:
                yield j2735.message_row(place, element, logged)
            except RowError as error:
                yield Row.failed(place, error)
            logged = {}
