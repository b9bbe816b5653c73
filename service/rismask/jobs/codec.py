"""Requests, readings and states as stored: JSON, with arrays as tagged base64. Nothing is pickled."""

import base64
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

_TAG = "$array"


def pack(document: Mapping[str, Any]) -> bytes:
    """Equal documents give equal bytes. Fields that are None are left out."""
    return json.dumps(_without_none(document), default=_pack_array, sort_keys=True).encode()


def unpack(data: bytes) -> dict[str, Any]:
    document: dict[str, Any] = json.loads(data, object_hook=_unpack_array)
    return document


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _without_none(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return value


def _pack_array(array: Any) -> dict[str, Any]:
    return {_TAG: base64.b64encode(array.tobytes()).decode(), "dtype": array.dtype.str, "shape": array.shape}


def _unpack_array(value: dict[str, Any]) -> Any:
    if _TAG not in value:
        return value
    return np.frombuffer(base64.b64decode(value[_TAG]), value["dtype"]).reshape(value["shape"])
