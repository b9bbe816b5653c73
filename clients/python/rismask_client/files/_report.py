"""How a reader says what it has read: in the log, and as `read_as` on its result."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError

LOGGER = logging.getLogger("rismask_client.files")


class ReadArrays(dict[str, NDArray[Any]]):
    """Arrays by their roles. `read_as` says what in the file each was read from."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]], read_as: str = "") -> None:
        super().__init__(arrays)
        self.read_as = read_as


class ReadArray(np.ndarray[Any, np.dtype[Any]]):
    """An array whose `read_as` says what in the file it was read from. Arithmetic gives plain arrays."""

    read_as = ""

    @classmethod
    def of(cls, array: NDArray[Any], read_as: str) -> "ReadArray":
        view = array.view(cls)
        view.read_as = read_as
        return view

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return np.asarray(array) if array.ndim else np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def report(source: object, reading: str) -> str:
    LOGGER.info("read %s: %s", source, reading)
    return f"{source}: {reading}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@contextmanager
def own_flags(name: str) -> Iterator[None]:
    """A second file of a command has its own flags, such as --states-columns, and its errors name those."""
    try:
        yield
    except FileError as error:
        message = str(error)
        for flag in ("columns", "sheet", "decimal-mark"):
            message = message.replace(f" --{flag}", f" --{name}-{flag}")
        raise FileError(message) from None
