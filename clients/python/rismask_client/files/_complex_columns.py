"""Complex numbers from a table's columns."""

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._columns import CONDITIONS
from rismask_client.files._numbers import parse_number
from rismask_client.files._table import Table


def has_complex(roles: set[str | None]) -> bool:
    return (
        {"re", "im"} <= roles
        or ("magnitude" in roles and bool(roles & {"phase", "angle"}))
        or "value" in roles
    )


def complex_columns(table: Table, phase_unit: str | None) -> tuple[NDArray[np.complex128], Table]:
    """[rows, M] from re and im, magnitude and phase, or literals, and the table with the roles as used."""
    if table.having("re") and len(table.having("re")) == len(table.having("im")):
        pairs = zip(table.having("re"), table.having("im"), strict=True)
        return np.column_stack(
            [table.reals(real) + 1j * table.reals(imaginary) for real, imaginary in pairs]
        ), table
    if table.having("phase") and len(table.having("phase")) == len(table.having("magnitude")):
        pairs = zip(table.having("magnitude"), table.having("phase"), strict=True)
        return np.column_stack(
            [_magnitudes(table, size) * _turns(table, angle, phase_unit) for size, angle in pairs]
        ), table
    if not table.having("re", "im", "magnitude", "phase"):
        # A title such as "Channel data" can pass for a header, so no column of numbers is dropped unasked.
        named = table.having("value")
        skipped = table.having("index", "mask", "mask number", "power", "skip", *CONDITIONS)
        places = [
            place
            for place in range(table.width)
            if place in named
            or (place not in skipped and (not named or parse_number(table.rows[0][place]) is not None))
        ]
        literal = [
            any(row[place].rstrip(")").lower().endswith(("i", "j")) for row in table.rows) for place in places
        ]
        one_row = len(table.rows) == 1 and any(literal)
        stated = all(table.columns and table.columns[place].stated for place in places)
        if places and (all(literal) or stated or len(places) == 1 or one_row):
            values = np.column_stack([table.numbers(place) for place in places])
            return values, table.with_roles(dict.fromkeys(places, "value"))
        if len(places) > 1 and table.counts_rows(places[0]):
            rest = ",".join(["value"] * (len(places) - 1)) if all(literal[1:]) else "re,im"
            raise FileError(
                f"{table.path}: column {places[0] + 1} counts the rows. If it numbers the cells, name the "
                f"columns as in --columns cell,{rest}"
            )
    if halves := table.having("re", "im", "magnitude", "phase"):
        raise FileError(
            f"{table.path}: column {halves[-1] + 1} has no partner; expected re with im, or magnitude with "
            "phase. --columns names the columns anew"
        )
    raise FileError(
        f"{table.path}: its {table.width} columns could be real and imaginary parts, magnitude and phase, or "
        "separate channels. Say which with --columns: re,im or mag,deg or db,deg (or rad), or value"
        + (" (one name a column; cell for cell numbers, - to skip)" if table.width > 2 else "")
    )


def _magnitudes(table: Table, place: int) -> NDArray[np.float64]:
    values = table.reals(place)
    if table.unit(place) == "db":
        if values.max() > 3000:
            raise table.error(int(values.argmax()), f"{values.max():g} dB overflows")
        return 10 ** (values / 20)
    if values.min() < 0:
        raise table.error(
            int(values.argmin()),
            f"the magnitude {values.min():g} is negative; if it is in dB, say so in the header or with "
            "--columns db,deg or db,rad",
        )
    return values


def _turns(table: Table, place: int, phase_unit: str | None) -> NDArray[np.complex128]:
    unit = table.unit(place) or phase_unit
    if unit not in ("deg", "rad"):
        raise FileError(
            f"{table.path}: the phase in column {place + 1} has no unit, and could be in degrees or radians. "
            "Say which with --phase-unit deg or --phase-unit rad"
        )
    if phase_unit not in (None, unit):
        raise FileError(f"{table.path}: gives its phase in {unit}, and --phase-unit says {phase_unit}")
    values = table.reals(place)
    return np.exp(1j * (np.radians(values) if unit == "deg" else values))
