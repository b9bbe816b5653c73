"""A measurement log: a mask on each row, with its power or its CSI."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._complex_columns import complex_columns, has_complex
from rismask_client.files._layout import read_table
from rismask_client.files._table import Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurements:
    """The arguments of `Client.calibration_fit`. One of `power_db` and `csi` is None."""

    masks: list[dict[str, str]]
    power_db: NDArray[np.float64] | None
    csi: NDArray[np.complex128] | None


def is_log(roles: set[str | None]) -> bool:
    return "mask" in roles and (bool(roles & {"power", "magnitude"}) or has_complex(roles))


def read_measurements(
    path: str | os.PathLike[str], *, columns: Sequence[str] | None = None, phase_unit: str | None = None
) -> Measurements:
    """Masks are hex or bits. With no header, two columns are a mask and a power."""
    table = read_table(Path(path), is_log)
    if columns or (table.columns is None and table.width == 2):
        table = table.renamed(columns or ("mask", "power"))
    masks = _masks(table, table.only("mask"))
    if table.having("re", "phase") or (table.having("value") and not table.having("power", "magnitude")):
        return Measurements(masks=masks, power_db=None, csi=complex_columns(table, phase_unit))
    return Measurements(masks=masks, power_db=_power_db(table, table.only("power", "magnitude")), csi=None)


def _masks(table: Table, place: int) -> list[dict[str, str]]:
    texts = [row[place].upper() for row in table.rows]
    # Only the name counts here: a mask may itself end in DB.
    form = table.columns[place].unit if table.columns else None
    if form not in ("hex", "bits"):
        form = "bits" if all(re.fullmatch("[01]+", text) for text in texts) else "hex"
    texts = [text.removeprefix("0X") for text in texts]
    lengths = [len(text) for text in texts]
    usual = max(set(lengths), key=lengths.count)
    for row, text in enumerate(texts):
        if not text:
            raise table.error(row, "has no mask")
        if not re.fullmatch("[01]+" if form == "bits" else "[0-9A-F]+", text) or len(text) != usual:
            raise table.error(
                row,
                f"the mask {text[:24]!r} is not {usual} digits of {form}; it may be truncated, or a "
                "spreadsheet took it for a number (a 0x in front prevents that)",
            )
    return [{form: text} for text in texts]


def _power_db(table: Table, place: int) -> NDArray[np.float64]:
    values, unit = table.reals(place), table.unit(place)
    if unit == "db" or (unit is None and values.min() < 0):
        return values
    if unit is None:
        raise FileError(
            f"{table.path}: the powers have no unit and none is negative, so they could be in dB or linear. "
            "Say which in the header, or with --columns mask,dbm or --columns mask,mw"
        )
    if values.min() <= 0:
        raise table.error(int(values.argmin()), f"{values.min():g} is not a positive linear reading")
    return (20 if table.having("magnitude") else 10) * np.log10(values)
