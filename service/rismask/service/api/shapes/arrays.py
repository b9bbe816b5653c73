"""The schemas of a complex array's three JSON forms."""

from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from rismask.base.arrays import Complexes
from rismask.base.complex_arrays import DTYPES, MAX_AXES, decode_complex


def _form(description: str, **properties: object) -> dict[str, Any]:
    return {
        "type": "object",
        "description": description,
        "properties": properties,
        "required": list(properties),
        "additionalProperties": False,
    }


_NUMBERS = {"type": "array", "items": {"type": "number"}}
_ROWS = {"type": "array", "items": _NUMBERS}
_NESTED = {"anyOf": [{"type": "number"}, _NUMBERS, _ROWS, {"type": "array", "items": _ROWS}]}
_SCHEMA = {
    "title": "ComplexArray",
    "oneOf": [
        _form("Real and imaginary parts of equal shape.", re=_NESTED, im=_NESTED),
        _form("20·log10 of the magnitude, and the phase in degrees.", db=_NESTED, deg=_NESTED),
        _form(
            "Little-endian bytes in C order.",
            base64={"type": "string"},
            dtype={"enum": list(DTYPES)},
            shape={"type": "array", "items": {"type": "integer", "minimum": 0}, "maxItems": MAX_AXES},
        ),
    ],
}


def _number_or_complex(value: object) -> Complexes:
    return decode_complex({"re": value, "im": 0} if isinstance(value, int | float) else value)


ComplexArray = Annotated[Any, PlainValidator(decode_complex), WithJsonSchema(_SCHEMA)]
ComplexScalar = Annotated[
    Any, PlainValidator(_number_or_complex), WithJsonSchema({"anyOf": [{"type": "number"}, _SCHEMA]})
]
