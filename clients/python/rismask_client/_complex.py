"""Complex arrays as callers and answers give them."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# An array, or a mapping in one of the API's three forms.
ComplexLike = ArrayLike | Mapping[str, Any]


def decode_complex(value: Any) -> NDArray[Any]:
    """An array, or one of the API's three forms that the service has taken."""
    if not isinstance(value, Mapping):
        return np.asarray(value)
    if "base64" in value:
        dtype = {"complex64": "<c8", "complex128": "<c16"}[value["dtype"]]
        return np.frombuffer(base64.b64decode(value["base64"]), dtype).reshape(value["shape"])
    if "re" in value:
        return np.asarray(np.asarray(value["re"]) + 1j * np.asarray(value["im"]))
    return np.asarray(10 ** (np.asarray(value["db"]) / 20) * np.exp(1j * np.radians(value["deg"])))
