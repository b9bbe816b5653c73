"""The arrays in a JSON file, named by their dotted path."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._complex import decode_complex
from rismask_client.files._formats.text import read_json
from rismask_client.files._formats.variable import Variable

_FORMS = ({"re", "im"}, {"db", "deg"}, {"base64", "dtype", "shape"})


def json_variables(path: Path) -> Iterator[tuple[str, Variable]]:
    def members(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
        if (
            isinstance(value, dict)
            and value.keys() not in _FORMS
            and not value.keys() & {"re", "im", "base64"}
        ):
            for key, item in value.items():
                yield from members(f"{name}.{key}" if name else key, item)
            return
        name = name or "array"
        try:
            array = _json_array(value)
        except (ValueError, TypeError, OverflowError) as error:
            yield name, Variable((), f"unreadable ({error})", None)
        else:
            yield name, Variable.of(array)

    yield from members("", read_json(path))


def _json_array(value: Any) -> NDArray[Any]:
    return _from_form(value) if isinstance(value, dict) else _from_lists(value)


def _from_lists(value: Any) -> NDArray[Any]:
    try:
        array = np.array(value, dtype=object)
    except ValueError:
        raise ValueError("ragged") from None
    if array.size and all(_text(item) is not None for item in array.flat):
        return np.array([_text(item) for item in array.flat]).reshape(array.shape)
    if array.size and all(type(item) is bool for item in array.flat):
        return array.astype(bool)
    # In a list of numbers, null is a lost reading, and becomes NaN.
    if value is None or not all(type(item) in (int, float, type(None)) for item in array.flat):
        raise ValueError("ragged, or with entries that are not numbers")
    return array.astype(np.float64)


def _from_form(value: dict[str, Any]) -> NDArray[Any]:
    if value.keys() not in _FORMS:
        raise ValueError("not re with im, db with deg, or base64 with dtype and shape")
    if "base64" in value:
        if value["dtype"] not in ("complex64", "complex128"):
            raise ValueError("dtype is neither complex64 nor complex128")
        return decode_complex(value)
    parts = {key: _json_array(part) for key, part in value.items()}
    first, second = parts.values()
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        raise ValueError("with entries that are not numbers")
    if first.shape != second.shape:
        raise ValueError("with two parts of different shapes")
    return decode_complex(parts)


def _text(item: Any) -> str | None:
    """A text, or that of a mask as the API writes it. Hex gets its 0x."""
    if not isinstance(item, dict):
        return item if isinstance(item, str) else None
    text, prefix = (item["bits"], "") if "bits" in item else (item.get("hex"), "0x")
    return prefix + text.removeprefix(prefix) if isinstance(text, str) else None
