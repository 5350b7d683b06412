"""Well-known data sets whose files do not say what they hold: GeoLife, NGSIM, Porto and VeReMi."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

from wrbft.files.base.names import joined
from wrbft.files.base.rows import Damaged, Row, RowError, Source, Unusable
from wrbft.files.base.text import TextFile
from wrbft.files.base.values import any_number, as_number, as_vector, is_missing, unreadable
from wrbft.files.formats import delimited
from wrbft.files.formats.json_stream import decode

_GEOLIFE_TITLE = re.compile(r"^\W*geolife trajectory\W*$", re.IGNORECASE | re.MULTILINE)
_GEOLIFE_NO_ALTITUDE = -777
_NGSIM = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y "
    "v_Length v_Width v_Class v_Vel v_Acc Lane_ID"
)
_PORTO_STEP_S = 15
_LAST_UNIX_S = 1e11

_Expand = Callable[[Row], list[Row]]


def is_geolife(head: str) -> bool:
    """Its title is followed by a preamble, where a table with that title would have a header."""
    return bool(_GEOLIFE_TITLE.search(head[:1000])) and "wgs 84" in head[:1000].lower()


def geolife_source(file: TextFile) -> Source:
    return Source("GeoLife", partial(_geolife_rows, file), roles={"vehicle": ""})


def recognised(file: TextFile, source: Source, sample: list[Row]) -> Source | None:
    """The source as the data set that its columns show it to be."""
    names = {joined(name): name for row in sample for name in row.cells}
    if {"localx", "localy", "vvel"} <= names.keys():
        return _ngsim(file, source, names)
    if source.numbered and sample and all(map(_is_bare_ngsim, sample)):
        source = _expanded(replace(source, numbered=False), _named_ngsim_row)
        return _ngsim(file, source, {joined(name): name for name in _NGSIM.split()})
    if {"polyline", "timestamp"} <= names.keys() and names.keys() & {"taxiid", "tripid"}:
        file.notice(f"a trip's points were read as {_PORTO_STEP_S} s apart, as in Porto's taxis")
        return replace(_expanded(source, partial(_porto_rows, names)), format="Porto taxi trips")
    stamped = names.keys() & {"rcvtime", "sendtime"} or {"sender", "messageid"} <= names.keys()
    if stamped and names.keys() & {"pos", "posx", "pos0"}:
        time = next((names[key] for key in ("sendtime", "time", "rcvtime") if key in names), None)
        roles = {"vehicle": names.get("sender", "")} | ({"time": time} if time else {})
        source = _expanded(source, partial(_veremi_row, names))
        return replace(source, format="VeReMi", coordinates="metres", roles=roles)
    return None


def _expanded(source: Source, expand: _Expand) -> Source:
    def rows() -> Iterator[Row]:
        for row in source.rows():
            try:
                yield from [row] if row.error else expand(row)
            except RowError as error:
                yield Row.failed(row.place, error)

    return replace(source, rows=rows)


def _geolife_rows(file: TextFile) -> Iterator[Row]:
    """The preamble comes again wherever two trajectories were joined into one file."""
    in_preamble = True
    for line in delimited.lines(file, file.options.delimiter or delimited.find_delimiter(file)):
        in_preamble |= _GEOLIFE_TITLE.match(" ".join(line.filled)) is not None
        # The preamble's one long line has the track's name where a point has its altitude.
        in_preamble &= len(line.filled) < 5 or as_number(line.cells[3]) is None
        place = f"line {line.number}"
        if in_preamble:
            continue
        if len(line.cells) < 7 or any(line.cells[7:]):
            cause = f"has {len(line.cells)} cells where GeoLife has 7"
            yield Row.failed(place, Damaged("not 7 cells", cause))
        else:
            lat, lon, _, feet, _, day, clock = line.cells[:7]
            cells = {"lat": lat, "lon": lon, "date": day, "time (utc)": clock}
            if as_number(feet) != _GEOLIFE_NO_ALTITUDE:
                cells["altitude (ft)"] = feet
            yield Row(place, cells, cells)


def _ngsim(file: TextFile, source: Source, names: Mapping[str, str]) -> Source:
    """Copies in metres go round under the same header, so only the user can say."""
    if not file.options.coordinates:
        raise file.error(
            "has the columns of NGSIM, which is published in feet and ft/s: give "
            f"{file.flag('coordinates')} feet (or metres, if this copy was converted)"
        )
    on_map = file.options.crs and {"globalx", "globaly"} <= names.keys()
    roles = {"x": names["globalx"], "y": names["globaly"]} if on_map else {}
    return replace(source, format="NGSIM", roles=roles)


def _is_bare_ngsim(row: Row) -> bool:
    """The freeways' files have 18 columns and the streets' 24. All date from 2005 or 2006."""
    numbers = [as_number(value) for value in row.cells.values()]
    return len(numbers) in (18, 24) and None not in numbers and 11e11 < (numbers[3] or 0) < 12e11


def _named_ngsim_row(row: Row) -> list[Row]:
    names = _NGSIM.split()
    names += list(row.cells)[len(names) :]
    cells = dict(zip(names, row.cells.values(), strict=False))
    return [Row(row.place, cells, cells)]


def _porto_rows(names: Mapping[str, str], row: Row) -> list[Row]:
    cells = dict(row.fields)
    line, start = cells.pop(names["polyline"], None), cells.pop(names["timestamp"], None)
    if str(cells.get(names.get("missingdata", ""))).casefold() == "true":
        raise Unusable("a trip with gaps of unknown length")
    if is_missing(start):
        raise Unusable("no time")
    if (start_s := any_number(start)) is None:
        raise unreadable("time", start, "Unix time")
    while start_s >= _LAST_UNIX_S:  # A copy may count in ms, us or ns.
        start_s /= 1000
    try:
        points = decode(line or "[]")[0] if isinstance(line, str) else line
    except ValueError:
        points = None
    if not isinstance(points, list) or not all(map(as_vector, points)):
        raise unreadable("polyline", line, "a list of points")
    if not points:
        raise Unusable("no position")
    return [
        Row(
            f"point {i + 1} of {row.place}",
            {**cells, "lon": point[0], "lat": point[1], "timestamp": start_s + i * _PORTO_STEP_S},
            cells,
        )
        for i, point in enumerate(map(as_vector, points))
    ]


def _veremi_row(names: Mapping[str, str], row: Row) -> list[Row]:
    if "sender" in names and is_missing(row.cells.get(names["sender"])):
        raise Unusable("the receiver's own position")
    cells, fields = dict(row.cells), dict(row.fields)

    def vector(stem: str) -> list[float]:
        keys = [key for key in names if key.removeprefix(stem) in ("", *"xyz012") and stem in key]
        parts = [cells.pop(names[key], None) for key in sorted(keys)]
        for key in keys:
            fields.pop(names[key], None)
        if all(map(is_missing, parts)):
            return []
        if not (numbers := as_vector(parts[0] if len(parts) == 1 else parts)):
            raise unreadable(stem, parts[0], "a vector")
        return numbers

    cells["x"], cells["y"], *_ = vector("pos") or (None, None)
    if velocity := vector("spd"):
        cells["speed (m/s)"] = round(math.hypot(*velocity[:2]), 9)
    return [Row(row.place, cells, fields)]
