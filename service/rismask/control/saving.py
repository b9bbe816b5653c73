"""A controller's saved form: JSON values under their fields' names, with a version and a checksum."""

import base64
import binascii
import json
import math
import types
import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from enum import StrEnum
from functools import cache
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from rismask.base.complex_arrays import encode_complex
from rismask.base.errors import InputError, brief
from rismask.base.masks import Mask
from rismask.base.sealed import hashed
from rismask.control.settings import Settings
from rismask.control.state import State
from rismask.control.timing import as_stated

FORMAT, VERSION = "rismask.Controller", 1
_TYPES = ("|u1", "|b1", "<i8", "<f8", "<c16")
_MOST_BYTES = 2**28  # of one array


def saved_form(given: dict[str, Any], state: State) -> dict[str, Any]:
    """`given` has the controller's keywords, as JSON values."""
    body = {"surface": state.settings.surface, "settings": given, "state": _encoded(state)}
    return dict(
        json.loads(json.dumps({"format": FORMAT, "version": VERSION, **body, "checksum": _sum(body)}))
    )


def opened(saved: object) -> dict[str, Any]:
    """The saved form, from itself or from its JSON text, once it is known to be whole."""
    if isinstance(saved, str | bytes):
        try:
            saved = json.loads(saved)
        except (ValueError, RecursionError):
            raise _damaged("it is not JSON") from None
    if not isinstance(saved, Mapping) or saved.get("format") != FORMAT:
        raise _damaged(f"{brief(saved)} is not what Controller.save gives")
    _check_version(version := saved.get("version"))
    body = {name: saved.get(name) for name in ("surface", "settings", "state")}
    try:
        is_whole = version == VERSION and saved.get("checksum") == _sum(body)
    except (TypeError, ValueError, OverflowError, RecursionError):
        is_whole = False
    if not is_whole:
        raise _damaged("its checksum does not match")
    return body


def state_of(body: dict[str, Any], settings: Settings) -> State:
    if body["surface"] != settings.surface:
        raise InputError(
            "state", "is from another surface: the scene, the cells or the codebook differ. Start anew"
        )
    try:
        state: State = _decoded(body["state"], State, settings)
    except (KeyError, TypeError, ValueError, AttributeError, zlib.error, binascii.Error) as error:
        raise _damaged(f"it has a field that cannot be read ({brief(error)})") from None
    state.timing = state.timing and as_stated(settings, state.timing)
    return state


def packed(state: State, **more: object) -> bytes:
    """For a store that keeps the settings apart: a checksum of eight digits, and JSON."""
    body = {"version": VERSION, "surface": state.settings.surface, "state": _encoded(state), **more}
    text = json.dumps(body, separators=(",", ":")).encode()
    return b"%08x%s" % (zlib.crc32(text), text)


def unpacked(data: bytes) -> dict[str, Any]:
    """For `state_of`."""
    if data[:8] != b"%08x" % zlib.crc32(data[8:]):
        raise _damaged("its checksum does not match")
    _check_version((body := dict(json.loads(data[8:]))).get("version"))
    return body


def _check_version(version: object) -> None:
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(
            "state",
            f"is of the later version {version}, and this release reads up to {VERSION}; upgrade rismask",
        )


def as_values(value: object) -> Any:
    """A caller's keyword as JSON values that mean the same."""
    if isinstance(value, Mask):
        return value.raw
    if isinstance(value, Mapping):
        return {str(key): as_values(item) for key, item in value.items()}
    if isinstance(value, str) or value is None:
        return value
    if isinstance(value, bytes | bytearray | memoryview):
        return base64.b64encode(value).decode()
    if isinstance(value, list | tuple) and any(isinstance(item, Mapping | str) for item in value):
        return list(map(as_values, value))
    array = np.asarray(value)
    return encode_complex(array) if np.iscomplexobj(array) else array.tolist()


def _damaged(reason: str) -> InputError:
    return InputError("state", f"is damaged: {reason}")


def _sum(body: object) -> str:
    """It does not depend on the order of keys, or on whether a store writes 1.0 as 1."""

    def plain(value: object) -> object:
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(plain, value))
        return value + 0.0 if isinstance(value, int | float) else value

    return hashed(json.dumps(plain(body), sort_keys=True).encode()).hex()


def _encoded(value: object) -> Any:
    if isinstance(value, np.ndarray):
        array = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
        packed = base64.b64encode(zlib.compress(array.tobytes(), 3)).decode()
        return {"type": array.dtype.str, "shape": list(array.shape), "zlib": packed}
    if is_dataclass(value):
        own = {each.name: getattr(value, each.name) for each in fields(value) if each.name != "settings"}
        return {"kind": type(value).__name__} | {name: _encoded(item) for name, item in own.items()}
    if isinstance(value, dict):
        # As a list, since a store may reorder keys.
        return [{"name": name, "value": _encoded(item)} for name, item in value.items()]
    if isinstance(value, list):
        return list(map(_encoded, value))
    return value.item() if isinstance(value, np.generic) else value


_hints = cache(get_type_hints)


def _decoded(value: Any, kind: Any, settings: Settings) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, types.UnionType):
        named = {each.__name__: each for each in arguments if isinstance(each, type) and is_dataclass(each)}
        return (
            None
            if value is None
            else _decoded(value, named[value["kind"]] if named else arguments[0], settings)
        )
    if origin is list:
        return [_decoded(item, arguments[0], settings) for item in value]
    if origin is dict:
        return {item["name"]: _decoded(item["value"], arguments[1], settings) for item in value}
    if isinstance(kind, type) and is_dataclass(kind):
        hints, names = _hints(kind), [each.name for each in fields(kind)]
        return kind(
            *(
                settings if name == "settings" else _decoded(value[name], hints[name], settings)
                for name in names
            )
        )
    return kind(value) if kind in (bool, int, float) or isinstance(kind, type(StrEnum)) else _array(value)


def _array(value: Mapping[str, Any]) -> Any:
    size = math.prod(value["shape"]) * np.dtype(_TYPES[_TYPES.index(value["type"])]).itemsize
    data = zlib.decompressobj().decompress(base64.b64decode(value["zlib"]), min(size + 1, _MOST_BYTES))
    return np.frombuffer(data, value["type"]).reshape(value["shape"]).copy()
