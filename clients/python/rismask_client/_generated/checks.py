# Written by `make contract`. Do not edit.
# A copy of rismask.base.checks.
"""The checks that turn a caller's values into the core's types."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._generated.arrays import Complexes, Integers, Reals
from rismask_client._generated.errors import InputError, brief, suggestion
from rismask_client._generated.limits import MAX_MAGNITUDE


def complexes(field: str, value: object, *, lost: bool = False) -> Complexes:
    """Finite complex numbers in C order, or with `lost` NaN too."""
    array = np.asarray(_numeric(field, value, "iufc", "numbers"), np.complex128, order="C")
    # A kernel would be compiled anew for an array that is read-only.
    array = array if array.flags.carray else array.copy()
    known = np.where(np.isnan(array), 0, array) if lost else array
    # One call clears nearly all input. It is NaN or infinite if a number is.
    if not np.vdot(known, known).real <= MAX_MAGNITUDE**2 / 2:
        _check_finite(field, known, known.reshape(-1).view(np.float64))
    return array


def reals(field: str, value: object, *, lost: bool = False) -> Reals:
    """Finite real numbers in C order, or with `lost` NaN too, for which a list may have None."""
    if lost and isinstance(value, list | tuple):
        value = [_with_nans(row) if isinstance(row, list | tuple) else row for row in _with_nans(value)]
    array = np.asarray(_numeric(field, value, "iuf", "real numbers"), np.float64, order="C")
    known = np.where(np.isnan(array), 0, array) if lost else array
    _check_finite(field, known, known)
    return array


def integers(field: str, value: object) -> Integers:
    """A list of whole numbers."""
    array = _numeric(field, value, "iuf", "whole numbers of at most 63 bits")
    if array.dtype.kind == "f" and not ((np.abs(array) < 2**53) & (array == np.rint(array))).all():
        raise InputError(field, f"got {brief(value)}; expected whole numbers of at most 63 bits")
    if array.ndim != 1:
        raise InputError(field, f"has shape {list(array.shape)}; expected a flat list")
    return array.astype(np.int64)


def number(field: str, value: object, low: float, high: float) -> float:
    """One real number in [low, high]."""
    array = reals(field, value)
    if array.ndim or not low <= array <= high:
        raise InputError(field, f"got {brief(value)}; expected a number from {low:g} to {high:g}")
    return float(array)


def as_int(value: object) -> object:
    """16.0 as 16, since MATLAB and many JSON writers know no integers. Anything else stays as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def whole(field: str, value: object, low: int, high: int) -> int:
    """One whole number in [low, high]."""
    if type(value) is int and low <= value <= high:
        return value
    value = as_int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(field, f"got {brief(value)}; expected a whole number from {low:,} to {high:,}")
    return int(value)


def flag(field: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(field, f"got {brief(value)}; expected true or false")
    return bool(value)


def choice(field: str, value: object, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(field, f"got {brief(value)}; {suggestion(str(value), known)}")
    return value


def fields(
    field: str, value: object, *, required: Collection[str] = (), optional: Collection[str] = ()
) -> dict[str, Any]:
    """A mapping with known keys only, less those that are None."""
    if not isinstance(value, Mapping):
        raise InputError(field, f"got {brief(value)}; expected a mapping")
    for key in value:
        if key not in required and key not in optional:
            hint = suggestion(str(key), [*required, *optional])
            raise InputError(field, f"has the unknown field {brief(key)}; {hint}")
    for key in required:
        if value.get(key) is None:
            raise InputError(f"{field}.{key}", "is required")
    return {key: item for key, item in value.items() if item is not None}


def peak(values: Reals) -> float:
    """The largest magnitude, or NaN if there is one, with no temporary array."""
    # These two cost less to call than max and min, and they too stop at a NaN.
    return float(max(values.item(values.argmax()), -values.item(values.argmin()))) if values.size else 0.0


def _with_nans(items: Collection[object]) -> list[object]:
    return [math.nan if item is None else item for item in items]


def _numeric(field: str, value: object, kinds: str, expected: str) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(field, "is ragged; expected rows of equal length") from None
    if array.size and array.dtype.kind not in kinds:
        raise InputError(field, f"got {brief(value)}; expected {expected}")
    return array


def _check_finite(field: str, array: NDArray[Any], parts: Reals) -> None:
    largest = peak(parts)
    if largest <= MAX_MAGNITUDE:
        return
    if np.isfinite(largest):
        raise InputError(field, f"holds {largest:.3g}, whose power overflows; scale the values down")
    index = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
    place = f" at {[int(i) for i in index]}" if index else ""
    raise InputError(field, f"holds NaN or infinity{place}; expected finite numbers")
