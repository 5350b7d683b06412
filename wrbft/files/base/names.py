"""What columns are usually called, and the units that their names state."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

TRACK = "track name"
"""The cell in which a format names a track. It is the vehicle if nothing else is."""

_USUAL = {
    "lat": "latitude lat koorwgs84n wgs84n breitengrad breite latitud latitudine 纬度 緯度 широта",
    "lon": "longitude lon lng long koorwgs84e wgs84e laengengrad langengrad longitud longitudine "
    "经度 経度 經度 долгота",
    "x": "x pointx xcoord xcoordinate coordx posx positionx vehiclex easting rechtswert "
    "utmx utme utmeasting xutm localx globalx",
    "y": "y pointy ycoord ycoordinate coordy posy positiony vehicley northing hochwert "
    "utmy utmn utmnorthing yutm localy globaly",
    "point": "geometry wkt thegeom geom shape point location position coordinates latlon latlng "
    "latlong geolocation geopoint geopoint2d pos",
    "id": "id siteid rsuid nodeid stationid sensorid signalid detectorid stopid deviceid "
    "intersectionid dznr site rsu node identifier uid uuid objectid fid gid featureid",
    "name": "name sitename rsuname stationname stopname locationname dzname label title "
    "description unitdesc",
    "capacity": "capacity processingcapacity dataprocessingcapacity dp cpu compute processing",
    "snr": "snr meansnr avgsnr averagesnr signaltonoise signaltonoiseratio",
    "storage": "storage storagecapacity disk",
    "vehicle": "vehicleid vehicle vehid veh vin carid car busid bus taxiid taxi truckid vehicleno "
    "vehiclenumber vehicleref deviceid device temporaryid unitid plate fahrzeugid fahrzeug "
    "collectionvehicle id trackid driverid tripid trajectoryid trajid cabid senderid sender "
    "probeid journeyid userid trajectory trackname",
    "time": "timestamp datetime time timesteptime ts t utc epoch unix unixtime gpstime recordedat "
    "recordgeneratedat odereceivedat zeitstempel uhrzeit zeit globaltime",
    "date": "date datum day",
    "speed": "speed vehiclespeed velocity spd gpsspeed groundspeed speedoverground sog vel "
    "geschwindigkeit vitesse velocidad speedgps speedobd vvel",
    "fuel": "fuel fuelrate fuelconsumption consumption fuelflowratehour fuelflowrate fuelflow",
}
_RANKS = {role: {n: i for i, n in enumerate(names.split())} for role, names in _USUAL.items()}

# A weaker sign than a usual name: the word that a name ends in, as in "stop_lat".
_LAST_WORDS = {
    "lat": {"lat", "latitude"},
    "lon": {"lon", "lng", "long", "longitude"},
    "id": {"id", "nr", "no", "number"},
    "name": {"name"},
    "time": {"timestamp", "datetime", "time"},
}
_LOOSE = 1000

_UNITS = {
    "m/s": "ms-1 m/s mps m/sec meterspersecond metrespersecond meters/second metres/second",
    "km/h": "km/h kmh kph kmph km/hr kilometers/hour kilometres/hour",
    "mph": "mph mi/h miles/hour",
    "ft/s": "ft/s ft/sec feet/second",
    "knots": "knots kn kt kts",
    "deg": "deg degrees degree dd wgs84 °",
    "e7": "e7",
    "m": "m metres meters",
    "ft": "ft feet",
    "s": "s sec secs seconds",
    "ms": "ms millis milliseconds",
    "us": "us µs micros",
    "ns": "ns nanos",
    "utc": "utc gmt",
    "db": "db",
    "linear": "linear ratio",
    "l/h": "l/h l/hr lph",
    **{unit: unit for unit in ("mb", "gb", "tb", "mhz", "ghz", "mips", "tps")},
}
_UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings.split()}
_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_WORDS = re.compile(r"[A-Z]+\d*(?![a-z])|[A-Z]?[^\W_A-Z]+")


def known_unit(text: str) -> str | None:
    return _UNIT_OF.get(text.casefold().replace(" ", "").strip("()[]"))


@lru_cache(maxsize=4096)
def _parse(name: str) -> tuple[tuple[str, ...], str | None]:
    """The words and the unit of a name: "Speed (km/h)", "speed_km_h" and "speedKmh" agree."""
    name, unit = re.sub(r"#\d+$", "", name), None
    if bracket := _BRACKETS.search(name):
        name, unit = name[: bracket.start()], known_unit(bracket[1]) or bracket[1]
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    words = [word.casefold() for word in _WORDS.findall(plain)]
    for length in (2, 1):
        if not unit and len(words) > length and (unit := known_unit("/".join(words[-length:]))):
            del words[-length:]
    return tuple(words), unit


def joined(name: str) -> str:
    """A name without its unit, case and punctuation."""
    return "".join(_parse(name)[0])


def unit_of(name: str) -> str | None:
    return _parse(name)[1]


@lru_cache(maxsize=1 << 16)
def rank(name: str, role: str) -> tuple[int, int] | None:
    """How well a name fits a role: lower is better. In "a.b", b is nested in a."""
    usual, words = _RANKS[role], _parse(name)[0]
    path = name.split(".")
    for nesting, tail in ((0, name), (0, ".".join(path[-2:])), (len(path), path[-1])):
        if joined(tail) in usual:
            return nesting, usual[joined(tail)]
    ends = words[-1:] + (words[:1] if role in ("lat", "lon") and words[:1] != ("long",) else ())
    return (_LOOSE, len(path)) if _LAST_WORDS.get(role, set()).intersection(ends) else None


def is_loose(name: str, role: str) -> bool:
    """Whether a name fits a role by one word only."""
    fit = rank(name, role)
    return fit is not None and fit[0] == _LOOSE


def candidates(names: Iterable[str], role: str) -> list[str]:
    """The names that fit a role, best first, whatever order the columns are in."""
    fits = [(fit, field_name(name), name) for name in names if (fit := rank(name, role))]
    return [name for _, _, name in sorted(fits)]


@lru_cache(maxsize=4096)
def field_name(name: str) -> str:
    """One spelling for "Route ID", "ROUTE_ID" and "route-id"."""
    plain = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFC", name).lower()).strip("_")
    return f"column_{plain}" if plain.isdigit() else plain or name
