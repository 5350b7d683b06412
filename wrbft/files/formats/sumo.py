"""SUMO: floating-car data as records; points of interest and junctions as sites."""

import re
from collections.abc import Iterator
from functools import partial

from wrbft.files.base.grids import Grid
from wrbft.files.base.rows import Row, RowError, Source, Unusable
from wrbft.files.base.text import CHUNK_SIZE, TextFile
from wrbft.files.base.values import as_number, unreadable
from wrbft.files.formats.xml_stream import elements

TRACE_TAGS = ("fcd-export", "timestep")
PLACE_TAGS = ("additional", "additionals", "add", "shapes", "pois", "poi", "net", "nodes")

_POINTS = ("poi", "junction", "node")
_GEO = re.compile(r"<fcd-output\.geo\s+value=[\"'](true|1|on|yes)", re.IGNORECASE)


def trace_source(file: TextFile) -> Source:
    rows = partial(_vehicle_rows, file)
    return Source("SUMO", rows, coordinates=_trace_unit(file), roles={"vehicle": "id"})


def places_source(file: TextFile, kind: str) -> Source:
    if kind == "records":
        raise file.error("holds SUMO's places, not vehicles: those are in its --fcd-output")
    grid = None if file.options.crs or file.options.origin else location(file)
    if grid:
        file.notice(f"x and y were read in {grid.name}, which the file names")
    return Source("SUMO", partial(_place_rows, file, grid), coordinates="metres")


def location(file: TextFile) -> Grid | None:
    """The grid of a network that was made from a map."""
    for line, element, _ in elements(file, "start"):
        if element.tag in (*_POINTS, "edge"):
            break
        # "!" is no projection, and "-" and "." are SUMO's own rough ones.
        if element.tag == "location" and len(name := element.get("projparameter", "")) > 1:
            try:
                x, y, *_ = map(float, element.get("netoffset", "0,0").split(","))
                return Grid(name, (x, y))
            except ValueError as error:
                raise file.error(f"<location> cannot be used: {error}", f"line {line}") from None
    return None


def _trace_unit(file: TextFile) -> str | None:
    """SUMO opens its output with a comment that holds the configuration it ran with."""
    with file.open() as text:
        head = text.read(CHUNK_SIZE)
    if _GEO.search(head):
        return "degrees"
    return "metres" if "<fcd-output " in head.lower() else None


def _vehicle_rows(file: TextFile) -> Iterator[Row]:
    for line, element, ancestors in elements(file, "start"):
        if not ancestors or ancestors[-1].tag != "timestep":
            continue
        if element.tag != "vehicle":
            yield Row.failed(f"line {line}", Unusable("not a vehicle"))
            continue
        cells = {**element.attrib, "time (s)": ancestors[-1].get("time", "")}
        if "speed" in cells:
            cells["speed (m/s)"] = cells.pop("speed")
        yield Row(f"line {line}", cells, cells)


def _place_rows(file: TextFile, grid: Grid | None) -> Iterator[Row]:
    count = 0
    for line, element, ancestors in elements(file, "end", _POINTS):
        if element.tag in _POINTS and element.get("type", "").lower() != "internal":
            count += 1
            place = f"{element.tag} {count} (line {line})"
            cells = {p.get("key", ""): p.get("value", "") for p in element.iterfind("param")}
            try:
                yield _place_row(place, cells | element.attrib, grid)
            except RowError as error:
                yield Row.failed(place, error)
        elif element.tag == "poly":
            yield Row.failed(f"line {line}", Unusable("not a point"))
        elif len(ancestors) == 2 and element.get("lane"):
            yield Row.failed(f"line {line}", _on_lane())


def _place_row(place: str, cells: dict[str, str], grid: Grid | None) -> Row:
    cells.pop("shape", None)  # A junction's outline.
    if "x" in cells and "y" in cells and "lat" not in cells:
        if cells.get("geo", "").lower() in ("1", "true"):
            cells["lon"], cells["lat"] = cells.pop("x"), cells.pop("y")
        elif grid:
            written = cells.pop("x"), cells.pop("y")
            x, y = map(as_number, written)
            if x is None or y is None:
                raise unreadable("position", written, "two numbers")
            cells["lon"], cells["lat"] = map(str, grid.degrees(x, y))
    elif "lane" in cells and "lat" not in cells:
        raise _on_lane()
    return Row(place, cells, cells)


def _on_lane() -> Unusable:
    return Unusable("placed along a lane, with no x and y")
