"""Telling a file's format by its content: names and extensions are often wrong."""

import re
from contextlib import suppress
from itertools import islice

from wrbft.errors import InputError
from wrbft.files.base.rows import SAMPLE_ROWS, Row, Source
from wrbft.files.base.text import CHUNK_SIZE, TextFile
from wrbft.files.formats import datasets, j2735, sumo
from wrbft.files.formats.delimited import delimited_source
from wrbft.files.formats.gpx import gpx_source
from wrbft.files.formats.json_formats import json_source
from wrbft.files.formats.kml import kml_source
from wrbft.files.formats.nmea import is_nmea, nmea_source
from wrbft.files.formats.xml_stream import elements

_JSON_START = re.compile(r"\{|\[\s*[\[\]{\"\d]")
_NS2 = re.compile(r'^[ \t]*\$(node_\(\d+\) set [XYZ]_|ns_ at \S+ "\\?\$node_)', re.I | re.M)
_OTHER_XML = {
    "routes": "SUMO's routes, which hold no positions: those are in its --fcd-output",
    "tripinfos": "SUMO's trip summaries, which hold no positions: those are in its --fcd-output",
    "osm": "OpenStreetMap XML, which is not read: export its points as GeoJSON",
    "trainingcenterdatabase": "TCX, which is not read: export it as GPX",
}


def source_of(file: TextFile, kind: str) -> Source:
    with file.open() as text:
        head = text.read(CHUNK_SIZE).lstrip()
    if not head:
        raise file.error("is empty")
    if head.startswith("```"):
        raise file.error("starts with a Markdown code fence: remove the ``` lines", "line 1")
    if head.startswith(("//", "/*")):
        raise file.error("starts with a comment, which JSON does not allow", "line 1")
    if head.startswith("<"):
        return _xml_source(file, kind)
    if _JSON_START.match(head) and not (head.startswith("[") and is_nmea(head[:4096])):
        return _refined(file, json_source(file, kind))
    if _NS2.search(head):
        raise file.error(
            "is an ns-2 mobility script, a format that is not read: it says where nodes head for, "
            "not where they are. If SUMO made it, its floating-car data can be read"
        )
    if file.options.header_line is None:
        if datasets.is_geolife(head):
            return datasets.geolife_source(file)
        if is_nmea(head):
            return nmea_source(file)
    return _refined(file, delimited_source(file))


def _refined(file: TextFile, source: Source) -> Source:
    sample: list[Row] = []
    with suppress(InputError):  # Reading the rows for good reports it.
        sample.extend(row for row in islice(source.rows(), SAMPLE_ROWS) if not row.error)
    return (
        j2735.in_cells(file, source, sample) or datasets.recognised(file, source, sample) or source
    )


def _xml_source(file: TextFile, kind: str) -> Source:
    for _, element, ancestors in islice(elements(file, "start"), 1000):
        if element.tag == "gpx":
            return gpx_source(file, kind)
        if element.tag in ("kml", "placemark"):
            return kml_source(file, kind)
        if element.tag in sumo.TRACE_TAGS:
            return sumo.trace_source(file)
        if element.tag in j2735.TAGS:
            return j2735.xml_source(file)
        if len(ancestors) == 1 and element.tag in sumo.PLACE_TAGS:
            return sumo.places_source(file, kind)
        if len(ancestors) == 1 and element.tag in _OTHER_XML:
            raise file.error(f"is {_OTHER_XML[element.tag]}")
    raise file.error("is XML, but not GPX, KML, SUMO's data or J2735 safety messages")
