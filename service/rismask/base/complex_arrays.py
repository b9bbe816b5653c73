"""Complex arrays as callers give them: NumPy, or one of the three JSON forms."""

import math
from collections.abc import Mapping
from itertools import chain
from operator import countOf
from typing import Any

import numpy as np
import pybase64
from numpy.typing import ArrayLike

from rismask.base import checks, limits
from rismask.base.arrays import Complexes, Reals
from rismask.base.errors import InputError, brief
from rismask.base.notes import Note

ComplexLike = ArrayLike | Mapping[str, Any]

MAX_AXES = 3
DTYPES: dict[str, np.dtype[Any]] = {"complex64": np.dtype("<c8"), "complex128": np.dtype("<c16")}
_FORMS = '{"re": …, "im": …}, {"db": …, "deg": …} or {"base64": …, "dtype": …, "shape": …}'
# Phases in degrees fall within ±2π once in 29 times, so this many do so by no chance.
_MANY_PHASES = 8
_RADIANS_AS_DEGREES = math.tan(math.radians(2 * math.pi + 0.001))


def parse_complex(field: str, value: object, *, lost: bool = False) -> Complexes:
    """Finite complex numbers in C order, or with `lost` NaN too."""
    if not isinstance(value, np.ndarray) and isinstance(value, Mapping):
        try:
            value = decode_complex(value)
        except InputError as error:
            raise error.within(field) from None
        except ValueError as error:
            raise InputError(field, str(error)) from None
    return checks.complexes(field, value, lost=lost)


def decode_complex(value: object) -> Complexes:
    """A JSON form. Raises `InputError` for a fault in one of its fields, else `ValueError`."""
    if not isinstance(value, Mapping):
        raise ValueError(
            f"got {brief(value)}; expected a complex array as {_FORMS} ([re, im] pairs are not accepted, "
            "because they look like a real [N, 2] array)"
        )
    if value.keys() == {"re", "im"}:
        real, imaginary = _two_parts(value, "re", "im")
        array = np.empty(real.shape, np.complex128)
        array.real, array.imag = real, imaginary
        return array
    if value.keys() == {"db", "deg"}:
        db, degrees = (
            checks.reals(*named) for named in zip(("db", "deg"), _two_parts(value, "db", "deg"), strict=True)
        )
        if db.size and db.max() > 20 * math.log10(limits.MAX_MAGNITUDE):
            raise InputError("db", f"holds {db.max():g}, whose power overflows")
        return np.asarray(10 ** (db / 20) * np.exp(1j * np.radians(degrees)))
    if value.keys() == {"base64", "dtype", "shape"}:
        return _from_base64(value["base64"], value["dtype"], value["shape"])
    raise ValueError(f"has the fields {brief(list(value))}; expected a complex array as {_FORMS}")


def encode_complex(array: Complexes) -> dict[str, Any]:
    return {"re": array.real.tolist(), "im": array.imag.tolist()}


def radians_notes(field: str, array: Complexes) -> list[Note]:
    """A warning if all of many phases are as small as radians taken for degrees would be."""
    if array.size < _MANY_PHASES:
        return []
    # Two numbers rule out nearly every honest array, at no cost.
    for value in (array.item(0), array.item(-1)):
        if abs(value.imag) > _RADIANS_AS_DEGREES * value.real:
            return []
    tilts = np.abs(array.imag)
    if (tilts > _RADIANS_AS_DEGREES * array.real).any() or (tilts <= 1e-3 * array.real).all():
        return []
    return [Note("small_phases", field)]


def _two_parts(value: Mapping[str, Any], first: str, second: str) -> tuple[Reals, Reals]:
    one, other = _nested(first, value[first]), _nested(second, value[second])
    if one.shape != other.shape:
        hint = "; its transpose would fit" if one.shape == other.shape[::-1] else ""
        raise InputError(second, f"has shape {list(other.shape)}; expected {first}'s {list(one.shape)}{hint}")
    return one, other


def _nested(field: str, value: Any) -> Reals:
    """Nested lists of numbers. NumPy alone would also take booleans and strings."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind not in "iuf" or value.ndim > MAX_AXES:
            raise InputError(field, f"got {brief(value)}; expected real numbers on at most {MAX_AXES} axes")
        return np.asarray(value, np.float64)
    # Most lists are flat and all floats, and this is the quickest look at each item.
    if type(value) is list and countOf(map(type, value), float) == len(value):
        return np.fromiter(value, np.float64, len(value))
    shape: list[int] = []
    items: Any = [value]
    while items and isinstance(items[0], list | tuple):
        if len(shape) == MAX_AXES:
            raise InputError(field, f"has more than {MAX_AXES} dimensions")
        length = len(items[0])
        for index, item in enumerate(items):
            if not isinstance(item, list | tuple) or len(item) != length:
                raise InputError(field, f"is ragged{_place(index, shape)}; expected rows of equal length")
        shape.append(length)
        items = items[0] if len(items) == 1 else list(chain.from_iterable(items))
    if not set(map(type, items)) <= {float, int}:
        for index, item in enumerate(items):
            if isinstance(item, list | tuple | np.ndarray):
                raise InputError(field, f"is ragged{_place(index, shape)}; expected rows of equal length")
            if isinstance(item, bool) or not isinstance(item, int | float | np.integer | np.floating):
                raise InputError(field, f"holds {brief(item)}{_place(index, shape)}; expected finite numbers")
    try:
        return np.fromiter(items, np.float64, len(items)).reshape(shape)
    except OverflowError:
        raise InputError(field, "holds a number too large for float64") from None


def _place(index: int, shape: list[int]) -> str:
    return f" at {[int(part) for part in np.unravel_index(index, shape)]}" if shape else ""


def _from_base64(text: object, dtype_name: object, shape: object) -> Complexes:
    dtype = DTYPES[checks.choice("dtype", dtype_name, DTYPES)]
    if not isinstance(shape, list | tuple) or len(shape) > MAX_AXES:
        raise InputError("shape", f"got {brief(shape)}; expected a list of at most {MAX_AXES} lengths")
    shape = [checks.whole("shape", length, 0, limits.MAX_ENTRIES) for length in shape]
    count = math.prod(shape)
    if count > limits.MAX_ENTRIES:
        raise InputError("shape", f"has {count:,} entries; the limit is {limits.MAX_ENTRIES:,}")
    try:
        if not isinstance(text, str):
            raise ValueError
        # Encoders such as base64(1) wrap their lines.
        data = pybase64.b64decode_as_bytearray(
            text, ignorechars=b" \t\r\n" if "\n" in text else b"", validate=True
        )
    except ValueError:
        raise InputError("base64", f"got {brief(text)}; expected base64 text") from None
    if len(data) != count * dtype.itemsize:
        raise InputError(
            "base64",
            f"holds {len(data):,} bytes; shape {shape} of {dtype_name} needs {count * dtype.itemsize:,}",
        )
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, dtype).astype(np.complex128, copy=False).reshape(shape)
