"""What the readers produce: sites and vehicle records."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from wrbft.files.base.names import field_name


@dataclass(frozen=True, slots=True)
class Site:
    """Where a roadside unit stands, in WGS 84 degrees, and what it can do.

    `snr` is a linear ratio. `capacity` and `storage` are in any unit that all sites share.
    `fields` holds every column of its row but the position, as JSON values.
    """

    id: str
    lat: float
    lon: float
    name: str | None = None
    capacity: float | None = None
    snr: float | None = None
    storage: float | None = None
    fields: Mapping[str, object] = field(default_factory=dict, compare=False, repr=False)

    def column(self, name: str) -> object:
        """The value in one of `fields`, however its name is cased and punctuated, or None."""
        return self.fields.get(field_name(name))


@dataclass(frozen=True, slots=True)
class Record:
    """One observation of one vehicle.

    `time` is a moment in UTC, or seconds where the file has no dates. The position is `lat` and
    `lon` in degrees or else `x` and `y` in metres. `speed` is in m/s. `fields` holds whatever
    else the row said, as JSON values.
    """

    vehicle: str
    time: datetime | float
    lat: float | None = None
    lon: float | None = None
    x: float | None = None
    y: float | None = None
    speed: float | None = None
    fields: Mapping[str, object] = field(default_factory=dict, hash=False)

    @property
    def time_s(self) -> float:
        """Unix time, or the file's own seconds where it has no dates."""
        return self.time.timestamp() if isinstance(self.time, datetime) else self.time

    def to_json(self) -> dict[str, object]:
        """One flat object. A further field never hides, or passes for, one of the record's own."""
        own: dict[str, object] = {
            "vehicle": self.vehicle,
            "time": _iso(self.time) if isinstance(self.time, datetime) else self.time,
            "lat": self.lat,
            "lon": self.lon,
            "x": self.x,
            "y": self.y,
            "speed": self.speed,
        }
        document = {name: value for name, value in own.items() if value is not None}
        for name, value in self.fields.items():
            while name in own or name in document:
                name += "_"
            document[name] = value
        return document


def _iso(moment: datetime) -> str:
    naive = moment.astimezone(UTC).replace(tzinfo=None)
    whole_ms = naive.microsecond and naive.microsecond % 1000 == 0
    return naive.isoformat(timespec="milliseconds" if whole_ms else "auto") + "Z"
