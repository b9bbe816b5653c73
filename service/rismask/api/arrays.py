"""The three JSON forms of a complex array."""

import math
from typing import Annotated, Any

import numpy as np
import pybase64
from pydantic import FailFast, PlainValidator, TypeAdapter, ValidationError, WithJsonSchema

from rismask import checks, limits
from rismask.arrays import Complexes, Reals
from rismask.errors import InputError, brief

_FORMS = '{"re": …, "im": …}, {"db": …, "deg": …} or {"base64": …, "dtype": …, "shape": …}'
_DTYPES: dict[str, np.dtype[Any]] = {"complex64": np.dtype("<c8"), "complex128": np.dtype("<c16")}
_BY_DEPTH: list[TypeAdapter[Any]] = [
    TypeAdapter(float),
    TypeAdapter(Annotated[list[float], FailFast()]),
    TypeAdapter(Annotated[list[Annotated[list[float], FailFast()]], FailFast()]),
]


def decode_complex(value: object) -> Complexes:
    if not isinstance(value, dict):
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


def _two_parts(value: dict[str, Any], first: str, second: str) -> tuple[Reals, Reals]:
    one, other = _nested(first, value[first]), _nested(second, value[second])
    if one.shape != other.shape:
        hint = "; its transpose would fit" if one.shape == other.shape[::-1] else ""
        raise InputError(second, f"has shape {list(other.shape)}; expected {first}'s {list(one.shape)}{hint}")
    return one, other


def _nested(field: str, value: object) -> Reals:
    depth, first = 0, value
    while isinstance(first, list):
        depth += 1
        first = first[0] if first else None
    if depth >= len(_BY_DEPTH):
        raise InputError(field, f"has {depth} dimensions; expected at most 2")
    try:
        return np.array(_BY_DEPTH[depth].validate_python(value, strict=True), np.float64)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        place = f" at {list(error['loc'])}" if error["loc"] else ""
        if error["type"] != "list_type" and not isinstance(error["input"], list):
            raise InputError(
                field, f"holds {brief(error['input'])}{place}; expected finite numbers"
            ) from None
    except ValueError:
        place = ""
    raise InputError(field, f"is ragged{place}; expected rows of equal length")


def _from_base64(text: object, dtype_name: object, shape: object) -> Complexes:
    dtype = _DTYPES[checks.choice("dtype", dtype_name, _DTYPES)]
    if not isinstance(shape, list) or len(shape) > 2:
        raise InputError("shape", f"got {brief(shape)}; expected a list of at most 2 lengths")
    shape = [checks.whole("shape", length, 0, limits.MAX_ENTRIES) for length in shape]
    count = math.prod(shape)
    if count > limits.MAX_ENTRIES:
        raise InputError("shape", f"has {count:,} entries; the limit is {limits.MAX_ENTRIES:,}")
    try:
        if not isinstance(text, str):
            raise ValueError
        # Encoders such as base64(1) wrap their lines.
        data = pybase64.b64decode("".join(text.split()) if "\n" in text else text, validate=True)
    except ValueError:
        raise InputError("base64", f"got {brief(text)}; expected base64 text") from None
    if len(data) != count * dtype.itemsize:
        raise InputError(
            "base64",
            f"holds {len(data):,} bytes; shape {shape} of {dtype_name} needs {count * dtype.itemsize:,}",
        )
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, dtype).astype(np.complex128, copy=False).reshape(shape)


def _form(description: str, **properties: object) -> dict[str, Any]:
    return {
        "type": "object",
        "description": description,
        "properties": properties,
        "required": list(properties),
        "additionalProperties": False,
    }


_NUMBERS = {"type": "array", "items": {"type": "number"}}
_NESTED = {"anyOf": [{"type": "number"}, _NUMBERS, {"type": "array", "items": _NUMBERS}]}
_SCHEMA = {
    "title": "ComplexArray",
    "oneOf": [
        _form("Real and imaginary parts of equal shape.", re=_NESTED, im=_NESTED),
        _form("20·log10 of the magnitude, and the phase in degrees.", db=_NESTED, deg=_NESTED),
        _form(
            "Little-endian bytes in C order.",
            base64={"type": "string"},
            dtype={"enum": list(_DTYPES)},
            shape={"type": "array", "items": {"type": "integer", "minimum": 0}, "maxItems": 2},
        ),
    ],
}


def _number_or_complex(value: object) -> Complexes:
    if isinstance(value, int | float):
        return _nested("value", value).astype(np.complex128)
    return decode_complex(value)


ComplexArray = Annotated[Any, PlainValidator(decode_complex), WithJsonSchema(_SCHEMA)]
ComplexScalar = Annotated[
    Any, PlainValidator(_number_or_complex), WithJsonSchema({"anyOf": [{"type": "number"}, _SCHEMA]})
]
