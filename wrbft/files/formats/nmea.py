"""NMEA 0183 from any talker: the sentences of one moment make one row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from typing import Any

from wrbft.files.base.libraries import needing
from wrbft.files.base.rows import Row, Source, Unusable
from wrbft.files.base.text import TextFile
from wrbft.files.base.values import as_number
from wrbft.files.formats.delimited import text_lines

# Loggers put their own time, or a tag, before and after a sentence.
_SENTENCE = re.compile(
    r"[$!](?P<body>(?P<address>[A-Z][A-Z0-9]{3,8}),[^$*\n]*)(?:\*(?P<sum>[0-9A-F]{2}))?",
    re.IGNORECASE | re.ASCII,
)
_POSITIONS = ("RMC", "GGA", "GNS", "GLL")
_WANTED = (*_POSITIONS, "VTG", "ZDA")
_DAY_S = 86_400


@dataclass(slots=True)
class _Moment:
    place: str
    clock_s: float | None
    """Since midnight, UTC."""
    day: date | None = None
    cells: dict[str, object] = field(default_factory=dict)
    positional: bool = False
    """A sentence was meant to give the position, whether or not there was a fix."""

    @property
    def trusted(self) -> bool:
        """Before its first fix, a receiver's clock may say anything."""
        return bool(self.cells or self.day)


def is_nmea(head: str) -> bool:
    lines = [line for line in head.splitlines() if line.strip()][:100]
    if re.match(r"[^#$]*\blat", lines[0][:1000], re.IGNORECASE):  # A table that quotes sentences.
        return False
    found = [sentence for line in lines if (sentence := _SENTENCE.search(line))]
    sure = any(each["sum"] or each["address"][2:].upper() in _WANTED for each in found)
    return sure and 3 * len(found) > len(lines)


def nmea_source(file: TextFile) -> Source:
    rows = partial(_rows, file, _first_day(file))
    return Source("NMEA 0183", rows, typed=True, roles={"vehicle": ""})


def _first_day(file: TextFile) -> date | None:
    """The day on which the log begins, though the first date may come after a midnight."""
    for moment, midnights in _through_midnights(file):
        if isinstance(moment, _Moment) and moment.day:
            return date.fromordinal(max(1, moment.day.toordinal() - midnights))
    start = file.options.start_time
    if start:
        file.notice(f"no sentence has a date, so the log begins on {start.date()}, in UTC")
    return start.date() if start else None


def _through_midnights(file: TextFile) -> Iterator[tuple[_Moment | Row, int]]:
    midnights, last_s = 0, 0.0
    for moment in _moments(file):
        if isinstance(moment, _Moment) and moment.clock_s is not None and moment.trusted:
            midnights += moment.clock_s < last_s - _DAY_S / 2
            last_s = moment.clock_s
        yield moment, midnights


def _rows(file: TextFile, day: date | None) -> Iterator[Row]:
    dated_at, placed = 0, False
    for moment, midnights in _through_midnights(file):
        if isinstance(moment, Row):
            yield moment
            continue
        if moment.day:
            day, dated_at = moment.day, midnights
        if not moment.positional:
            continue
        placed = True
        if "lat" not in moment.cells or moment.clock_s is None:
            yield Row.failed(
                moment.place, Unusable("no time" if "lat" in moment.cells else "no fix")
            )
            continue
        seconds = (midnights - dated_at) * _DAY_S + moment.clock_s
        when = day and datetime.combine(day, time(), UTC) + timedelta(seconds=seconds)
        cells = moment.cells | {"time": when.isoformat() if when else seconds}
        yield Row(moment.place, cells, cells)
    if not placed:
        raise file.error(f"is NMEA 0183 with no sound {', '.join(_POSITIONS)} sentence")


def _moments(file: TextFile) -> Iterator[_Moment | Row]:
    moment = None
    for place, sentence in _sentences(file):
        if isinstance(sentence, Unusable):
            yield Row.failed(place, sentence)
            continue
        clock = getattr(sentence, "timestamp", None)
        clock_s = _seconds(clock) if isinstance(clock, time) else None
        # Only VTG goes with the sentence before it. Any other without a time stands alone.
        same = moment and clock_s is not None and moment.clock_s == clock_s
        if not moment or not (same or sentence.sentence_type == "VTG"):
            if moment:
                yield moment
            moment = _Moment(place, clock_s)
        try:
            _add(moment, sentence)
        except (ValueError, TypeError, OverflowError):
            yield Row.failed(place, Unusable("a garbled sentence"))
    if moment:
        yield moment


def _seconds(clock: time) -> float:
    return round(clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6, 3)


def _sentences(file: TextFile) -> Iterator[tuple[str, Any]]:
    """A serial line garbles a sentence now and then. That is no reason to stop."""
    with needing("pynmea2", "NMEA"):
        import pynmea2

    summed = False
    for number, line in enumerate(text_lines(file), 1):
        place = f"line {number}"
        found = list(_SENTENCE.finditer(line))
        if not found and line.strip():
            yield place, Unusable("not a sentence")
        for match in found:
            address, body = match["address"].upper(), match["body"]
            if address[2:] not in _WANTED or address.startswith("P"):
                continue
            sums = map(pynmea2.NMEASentence.checksum, (body, body.upper()))
            if match["sum"] and int(match["sum"], 16) not in sums:
                yield place, Unusable("a wrong checksum")
            elif not match["sum"] and (summed or line.startswith("*", match.end())):
                yield place, Unusable("a sentence cut short")
            else:
                summed |= bool(match["sum"])
                yield place, pynmea2.parse("$" + body.upper().strip())


def _add(moment: _Moment, sentence: Any) -> None:
    kind = sentence.sentence_type
    cells: dict[str, object] = {}
    if kind in _POSITIONS:
        if not _has_fix(sentence):
            moment.positional = True
            return
        cells = {"lat": round(sentence.latitude, 9), "lon": round(sentence.longitude, 9)}
        moment.positional = True
    measures = {}
    if kind == "RMC":
        measures = {"speed (knots)": sentence.spd_over_grnd, "heading": sentence.true_course}
        moment.day = sentence.datestamp if isinstance(sentence.datestamp, date) else moment.day
    elif kind == "ZDA" and sentence.year:
        year = sentence.year + (2000 if sentence.year < 100 else 0)
        if not 1980 <= year < 2200:
            raise ValueError(year)
        moment.day = date(year, sentence.month, sentence.day)
    elif kind == "VTG" and sentence.faa_mode != "N" and "lat" in moment.cells:
        knots, kmh = sentence.spd_over_grnd_kts, as_number(sentence.spd_over_grnd_kmph)
        knots = str(knots) if knots is not None else kmh and kmh / 1.852
        measures = {"speed (knots)": knots, "heading": sentence.true_track}
    elif kind in ("GGA", "GNS"):
        hdop = sentence.horizontal_dil if kind == "GGA" else sentence.hdop
        measures = {"altitude": sentence.altitude, "satellites": sentence.num_sats, "hdop": hdop}
    cells |= {name: n for name, value in measures.items() if (n := as_number(value)) is not None}
    moment.cells = moment.cells | cells if kind == "RMC" else cells | moment.cells


def _has_fix(sentence: Any) -> bool:
    """Not pynmea2's `is_valid`: it refuses the "V" with which NMEA 4.1 ends most sound fixes."""
    if not (sentence.lat and sentence.lon):
        return False
    if sentence.lat_dir not in ("N", "S") or sentence.lon_dir not in ("E", "W"):
        return False
    if sentence.sentence_type == "GGA":
        return bool(sentence.gps_qual)
    if sentence.sentence_type == "GNS":
        return bool(sentence.mode_indicator.strip("N"))
    mode = sentence.mode_indicator if sentence.sentence_type == "RMC" else sentence.faa_mode
    return bool(sentence.status != "V" and mode != "N")
