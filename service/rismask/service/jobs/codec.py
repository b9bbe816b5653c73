"""Requests, readings and states as stored: JSON, with arrays as tagged base64. Nothing is pickled."""

import base64
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

_TAG = "$array"
# Stored digests were taken with these filled in, so a request that spells one out is the same request.
_DEFAULTS = {"communication_cells": 0, "probes": 64, "seed": 0, "method": "joint", "map": False}
_SCENE_DEFAULTS = {"direct_path": True, "propagation": "normalized"}
_SIMULATION_DEFAULTS = {"reflection": 0.8}
_MASK_DEFAULTS = {"size": None, "bits": None, "hex": None}


def pack(document: Mapping[str, Any]) -> bytes:
    """Equal documents give equal bytes. Fields that are None are left out."""
    return json.dumps(_without_none(document), default=_pack_array, sort_keys=True).encode()


def unpack(data: bytes) -> dict[str, Any]:
    document: dict[str, Any] = json.loads(data, object_hook=_unpack_array)
    return document


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def request_digest(request: Mapping[str, Any]) -> str:
    """What tells whether an idempotency key comes with the same request again."""
    filled: dict[str, Any] = {**_DEFAULTS, **request}
    antennas = {end: np.asarray(request["scene"][end], float).tolist() for end in ("tx", "rx")}
    frequency = {"frequency_hz": np.asarray(request["scene"]["frequency_hz"], float).tolist()}
    filled["scene"] = _SCENE_DEFAULTS | request["scene"] | antennas | frequency
    if request.get("simulation") is not None:
        filled["simulation"] = _SIMULATION_DEFAULTS | request["simulation"]
    if request.get("measurements") is not None:
        masks = [_MASK_DEFAULTS | mask for mask in request["measurements"]["masks"]]
        filled["measurements"] = request["measurements"] | {"masks": masks}
    return digest(pack(filled))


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
