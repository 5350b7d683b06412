"""Map grids, through pyproj, and distances on the globe."""

import math

from wrbft.files.base.libraries import needing
from wrbft.files.base.rows import Damaged
from wrbft.files.base.values import quoted

METRES_PER_DEGREE = 111_195.08

_MARGIN_DEGREES = 4
"""Countries stretch one UTM zone over all their land, well past the zone's own edge."""


class Grid:
    """A coordinate reference system. Raises ValueError if `name` names none on this planet.

    `offset` is what a simulator added to the grid's own x and y.
    """

    def __init__(self, name: str, offset: tuple[float, float] = (0, 0)) -> None:
        with needing("pyproj", "a map grid"):
            from pyproj import CRS, Transformer
            from pyproj.exceptions import ProjError

        try:
            crs = CRS.from_user_input(_spelled(name.strip()))
            if not (crs.is_projected or crs.is_geographic):
                raise ProjError(name)
            self._transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        except ProjError:
            raise ValueError(f"{quoted(name)} is no known map grid") from None
        self.name = quoted(name if crs.name == "unknown" else crs.name)
        self.in_degrees = crs.is_geographic
        self._area, self._offset = crs.area_of_use, offset

    def degrees(self, x: float, y: float) -> tuple[float, float]:
        """The WGS 84 longitude and latitude of an easting and a northing."""
        if x == y == 0 and not any(self._offset):
            return 0, 0  # No fix, in any grid.
        lon, lat = self._transformer.transform(x - self._offset[0], y - self._offset[1])
        if not (abs(lon) <= 180 and abs(lat) <= 90):
            raise Damaged("position out of range", f"x {x:.10g}, y {y:.10g} is not in {self.name}")
        return round(lon, 8), round(lat, 8)

    def covers(self, x: float, y: float) -> bool:
        """Whether a point lies in the part of the world that the grid is made for."""
        try:
            lon, lat = self.degrees(x, y)
        except Damaged:
            return False
        if self._area is None:
            return True
        west, south, east, north = self._area.bounds
        width = (east - west) % 360 or 360
        return (
            south - _MARGIN_DEGREES <= lat <= north + _MARGIN_DEGREES
            and (lon - west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
        )


def _spelled(name: str) -> str:
    if name.isdecimal():
        return f"EPSG:{name}"
    if name.startswith("+PROJ"):  # PROJ's keywords are in lower case, and these names are not.
        return name.lower().replace("wgs", "WGS").replace("grs", "GRS").replace("=nad", "=NAD")
    return name


def distance_m(a: tuple[float, float], b: tuple[float, float]) -> float:
    """Along the globe, between two (longitude, latitude) pairs."""
    (lon_a, lat_a), (lon_b, lat_b) = map(math.radians, a), map(math.radians, b)
    across = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    half_chord = math.sqrt(min(1, math.sin((lat_b - lat_a) / 2) ** 2 + across))
    return math.degrees(2 * math.asin(half_chord)) * METRES_PER_DEGREE
