"""How well a scene is known."""

from dataclasses import dataclass

from rismask.base import checks
from rismask.base.errors import InputError

MAX_ANTENNA_M = 2.0
MAX_CELL_DEG = 60.0


@dataclass(frozen=True)
class Tolerances:
    """Standard deviations. One that was left unsaid is None."""

    antenna_m: float | None = None  # of each stated coordinate of an antenna
    cell_deg: float | None = None  # of each cell's phase
    tx_m: float | None = None  # in place of `antenna_m`, for the transmitters
    rx_m: float | None = None

    @classmethod
    def parse(cls, value: object, field: str = "tolerances", *, by_end: bool = False) -> "Tolerances":
        given = checks.fields(field, value, optional=("antenna_m", "cell_deg") + ("tx_m", "rx_m") * by_end)
        antenna_m, tx_m, rx_m = (
            _deviation(field, given, name, MAX_ANTENNA_M, "metres, not millimetres or centimetres")
            for name in ("antenna_m", "tx_m", "rx_m")
        )
        return cls(
            antenna_m,
            _deviation(
                field, given, "cell_deg", MAX_CELL_DEG, "degrees; beyond that a cell's phase says nothing"
            ),
            antenna_m if tx_m is None else tx_m,
            antenna_m if rx_m is None else rx_m,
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
