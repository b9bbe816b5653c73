"""How well a scene is known."""

from dataclasses import dataclass

from rismask import checks
from rismask.errors import InputError

MAX_ANTENNA_M = 2.0
MAX_CELL_DEG = 60.0


@dataclass(frozen=True)
class Tolerances:
    """Standard deviations. One that was left unsaid is None."""

    antenna_m: float | None = None  # of each stated coordinate of an antenna
    cell_deg: float | None = None  # of each cell's phase

    @classmethod
    def parse(cls, value: object, field: str = "tolerances") -> "Tolerances":
        given = checks.fields(field, value, optional=("antenna_m", "cell_deg"))
        return cls(
            _deviation(field, given, "antenna_m", MAX_ANTENNA_M, "metres, not millimetres or centimetres"),
            _deviation(
                field, given, "cell_deg", MAX_CELL_DEG, "degrees; beyond that a cell's phase says nothing"
            ),
        )


def _deviation(field: str, given: dict[str, object], name: str, most: float, unit: str) -> float | None:
    if name not in given:
        return None
    value = checks.number(f"{field}.{name}", given[name], -1e300, 1e300)
    if value < 0:
        raise InputError(f"{field}.{name}", f"is {value:g}, and a deviation cannot be negative")
    if value > most:
        raise InputError(f"{field}.{name}", f"is {value:g}; expected at most {most:g}, in {unit}")
    return value
