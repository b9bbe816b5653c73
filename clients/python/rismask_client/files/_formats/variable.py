"""One named array of a file. Its shape is known before its data are loaded."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError, RismaskError

MAX_ENTRIES = 2**26
TEXT = "text"


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    kind: str
    loader: Callable[[], NDArray[Any]] | None  # None where it holds neither numbers nor text
    other_names: tuple[str, ...] = ()  # such as C{1,2} for C{2}

    @classmethod
    def of(cls, array: NDArray[Any]) -> "Variable":
        return cls.typed(array.shape, array.dtype, partial(np.asarray, array))

    @classmethod
    def typed(
        cls, shape: tuple[int, ...], dtype: np.dtype[Any], loader: Callable[[], NDArray[Any]]
    ) -> "Variable":
        if dtype.kind in "US":
            return cls(shape, TEXT, loader)
        return cls(shape, dtype.name, loader if is_numeric(dtype) else None)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numbers(self) -> bool:
        return self.loader is not None and self.kind != TEXT


Members = Iterator[tuple[str, Variable]]


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or (dtype.names == ("real", "imag") and not dtype.hasobject)


def elements(
    name: str, shape: tuple[int, ...], brackets: str, members: Callable[[str, int], Members]
) -> Members:
    """The members of each element of a MATLAB cell ("{}") or struct ("()") array, numbered as MATLAB does."""
    count = math.prod(shape)
    for index in range(count):
        subscripts = ",".join(str(int(part) + 1) for part in np.unravel_index(index, shape, order="F"))
        spellings = [f"{name}{brackets[0]}{place}{brackets[1]}" for place in (index + 1, subscripts)]
        usual = name if count == 1 and brackets == "()" else spellings[0]
        for member, variable in members(usual, index):
            others = tuple(
                spelling + known.removeprefix(usual)
                for spelling in spellings
                for known in (member, *variable.other_names)
            )
            yield (
                member,
                Variable(variable.shape, variable.kind, variable.loader, variable.other_names + others),
            )


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except RismaskError:
        raise
    except MemoryError:
        raise FileError(f"{path}: needs more memory than there is") from None
    # SciPy, h5py, NumPy, openpyxl and zipfile each raise a dozen kinds on a damaged file.
    except Exception as error:
        raise FileError(
            f"{path}: is truncated or damaged ({str(error)[:120] or type(error).__name__})"
        ) from None
