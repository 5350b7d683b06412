"""The global model as it is published: speed by area and hour of the day."""

from collections.abc import Mapping
from dataclasses import dataclass

from wrbft.errors import InputError
from wrbft.sharing.formats.wire import all_of

_LARGEST = 1e6


@dataclass(frozen=True, slots=True)
class Model:
    """A mean speed, plus an effect of the area, of the hour (UTC) and of the two together.

    Speeds are in m/s. Both errors are root mean squares over the same held-out records.
    """

    mean: float
    areas: Mapping[str, float]
    hours: Mapping[int, float]
    cells: Mapping[tuple[str, int], float]
    trained_on: int
    held_out: int
    error: float
    average_error: float
    """The error of always answering `mean`."""

    def predict(self, area: str, hour: int) -> float:
        """The speed to expect. `hour` is of the day, or as `hour_of` counts it."""
        hour %= 24
        effects = self.areas.get(area, 0), self.hours.get(hour, 0), self.cells.get((area, hour), 0)
        return max(0.0, self.mean + sum(effects))

    def __str__(self) -> str:
        start = f"speed by area and hour, from {self.trained_on:,} records"
        if not self.held_out:
            return f"{start}: too few to hold some out and measure its error"
        return (
            f"{start}: off by "
            f"{self.error:.2f} m/s on {self.held_out:,} held out, "
            f"a plain average by {self.average_error:.2f} (RMSE)"
        )

    def summary(self) -> dict[str, object]:
        return {
            "trained_on": self.trained_on,
            "held_out": self.held_out,
            "mean_speed": self.mean,
            "error": self.error,
            "average_error": self.average_error,
        }

    def to_wire(self) -> tuple[object, ...]:
        return (
            (self.mean, self.error, self.average_error),
            (self.trained_on, self.held_out),
            (tuple(self.areas), tuple(self.areas.values())),
            (tuple(self.hours), tuple(self.hours.values())),
            (
                tuple(area for area, _ in self.cells),
                tuple(hour for _, hour in self.cells),
                tuple(self.cells.values()),
            ),
        )

    @staticmethod
    def from_wire(raw: object) -> "Model":
        match raw:
            case (
                (float(mean), float(error), float(average_error)),
                (int(trained_on), int(held_out)),
                (tuple(areas), tuple(by_area)),
                (tuple(hours), tuple(by_hour)),
                (tuple(cell_areas), tuple(cell_hours), tuple(by_cell)),
            ):
                numbers = (mean, error, average_error, *by_area, *by_hour, *by_cell)
                if (
                    all_of(str, areas + cell_areas)
                    and all_of(int, hours + cell_hours)
                    and all_of(float, numbers)
                    and all(abs(number) < _LARGEST for number in numbers)
                    and (len(areas), len(hours)) == (len(by_area), len(by_hour))
                    and len(cell_areas) == len(cell_hours) == len(by_cell)
                ):
                    cells = zip(cell_areas, cell_hours, strict=True)
                    return Model(
                        mean,
                        dict(zip(areas, by_area, strict=True)),
                        dict(zip(hours, by_hour, strict=True)),
                        dict(zip(cells, by_cell, strict=True)),
                        trained_on,
                        held_out,
                        error,
                        average_error,
                    )
        raise InputError("not a model")
