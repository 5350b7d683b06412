"""What a user can say about a file that the file does not say itself."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

from wrbft.errors import InputError

CHOICES = {
    "decimal": ("point", "comma"),
    "coordinates": ("degrees", "metres", "feet"),
    "axis_order": ("lon-lat", "lat-lon"),
    "snr_unit": ("db", "linear"),
    "speed_unit": ("m/s", "km/h", "mph", "knots", "ft/s"),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": ("s", "ms", "us", "ns", "excel"),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class FileOptions:
    """Each field is the command-line option of the same name. None leaves it to the file."""

    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    coordinates: str | None = None
    skip_bad_rows: bool = False
    origin: tuple[float, float] | None = None
    snr_unit: str | None = None
    speed_unit: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    timezone: str | None = None
    flag_prefix: str = "--"
    """How messages spell the options that both kinds of file have, such as `--sites-`."""
    axis_order: str | None = None
    crs: str | None = None
    start_time: datetime | None = None
    """The moment from which a file without dates counts its seconds."""

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} must be one of {', '.join(choices)}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"{self.flag_prefix}delimiter must be one character, not a quote")
        if (self.header_line or 0) < 0:
            raise InputError(f"{self.flag_prefix}header-line must not be negative")
        if self.origin and not (abs(self.origin[0]) <= 85 and abs(self.origin[1]) <= 180):
            raise InputError("--origin must be a latitude within 85 degrees and a longitude")
        if self.origin and self.crs:
            raise InputError(f"give --origin or {self.flag_prefix}crs, not both")
        if self.start_time and not 1971 <= self.start_time.year < 2200:
            raise InputError("--start-time must be in the years 1971 to 2199")
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"{self.flag_prefix}encoding: no encoding is called {self.encoding!r}"
            ) from None
        self.zone()

    def zone(self) -> tzinfo | None:
        """The time zone named by `timezone`."""
        if self.timezone is None:
            return None
        if self.timezone.upper() == "UTC":
            return UTC
        try:
            if self.timezone.startswith(("+", "-")):
                return datetime.strptime(self.timezone, "%z").tzinfo
            return ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"--timezone: {self.timezone!r} is neither a zone, such as Europe/Berlin, "
                "nor an offset, such as +01:00"
            ) from None
