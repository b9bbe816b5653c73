"""Levels in any unit as powers in dB. Those that have an absolute unit come to dBm."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._tables.columns import Column
from rismask_client.files._units import DECIBELS, MILLIWATTS

Reals = NDArray[np.float64]

# Numbers that are all smaller are watts less a noise floor, even if some are negative.
_LEAST_DB = 0.01
_AMPLITUDES = {"s", "h", "v", "volt", "volts", "voltage", "field"}


def in_decibels(
    values: Reals,
    column: Column,
    source: str,
    flag: Callable[[str], str],
    fault: Callable[[int, str], FileError],
) -> Reals:
    """`source` names the numbers, `flag` gives the flag that calls them so, and `fault` names one of them."""
    unit = column.unit
    if unit is None and values.min() < 0 and np.abs(values).max() >= _LEAST_DB:
        unit = "db"
    if column.is_loss and unit != "db":
        raise FileError(f"{source} is a loss that is not said to be in dB. If it is, pass {flag('loss_db')}")
    if unit in DECIBELS:
        return (as_gains(source, values) if column.is_loss else values) + DECIBELS[unit]
    if unit not in ("linear", *MILLIWATTS):
        raise FileError(
            f"{source} has no known unit, so it could be in dB or linear. Say which in its name, or with "
            f"{flag('dbm')} or {flag('mw')} (or w, uw, power_linear or amplitude_linear)"
        )
    is_amplitude = column.role == "magnitude"
    # A 2, as in mag2, may be a square.
    is_said = (column.names_its_role or _AMPLITUDES.intersection(column.words)) and "2" not in column.label
    if is_amplitude and not (column.stated or is_said):
        raise FileError(
            f"{source} is linear, and could be a power or an amplitude. Say which with "
            f"{flag('power_linear')} or {flag('amplitude_linear')}"
        )
    if values.min() <= 0:
        raise fault(int(values.argmin()), f"{values.min():g} is not a positive linear reading")
    return (20 if is_amplitude else 10) * np.log10(values) + 10 * math.log10(MILLIWATTS.get(unit, 1))


def as_gains(source: str, losses_db: Reals) -> Reals:
    if losses_db.max() < 0:
        warnings.warn(f"{source} is a loss and is negative, so it was read as a gain.", stacklevel=6)
        return losses_db
    return -losses_db


def reference_of(unit: str | None) -> str:
    """For the line that says what was read."""
    return "dBm" if unit in ("dbw", *MILLIWATTS) else "dB"
