"""The .npz file of `risctl trace`. Its archive's comment says that its axes need no guessing."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rismask_client.files._formats.variable import damage_reported

_MARK = b"rismask channel 1: cells, then antennas, then subcarriers"


def traced_bytes(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.comment = _MARK
    return buffer.getvalue()


def is_traced(path: Path) -> bool:
    with damage_reported(path), zipfile.ZipFile(path) as archive:
        return archive.comment == _MARK
