"""One named array of a file. Its shape is known before its data are loaded."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    kind: str
    loader: Callable[[], NDArray[Any]] | None  # None where it holds no numbers


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or (dtype.names == ("real", "imag") and not dtype.hasobject)
