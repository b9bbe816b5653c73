"""The variables of MATLAB files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import import_extra
from rismask_client.files._text import read_bytes
from rismask_client.files._variable import Variable, is_numeric

_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def mat5_variables(path: Path) -> Iterator[tuple[str, Variable]]:
    matlab = import_extra("scipy.io", "files")

    def read(name: str) -> Any:
        return matlab.loadmat(path, appendmat=False, variable_names=[name])[name]

    def members(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
        if not isinstance(value, np.ndarray):
            yield name, Variable(value.shape, "sparse", None)
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from members(f"{name}.{field}", value.flat[0][field])
        else:
            yield (
                name,
                Variable(
                    value.shape,
                    value.dtype.name,
                    partial(np.asarray, value) if is_numeric(value.dtype) else None,
                ),
            )

    _check_mat5_length(path)
    for name, shape, kind in matlab.whosmat(path, appendmat=False):
        if kind == "struct":
            yield from members(name, read(name))
        else:
            yield name, Variable(shape, kind, partial(read, name) if kind in _MATLAB_NUMBERS else None)


def _check_mat5_length(path: Path) -> None:
    """SciPy lists a truncated file as if the variables past the cut had never been there."""
    with path.open("rb") as file:
        little = file.read(128)[126:] == b"IM"
        end, size = 128, path.stat().st_size
        while end + 8 <= size:
            file.seek(end + 4)
            end += 8 + int.from_bytes(file.read(4), "little" if little else "big")
    if end > size or any(read_bytes(path, size)[end:] if end < size else b""):
        raise EOFError("it ends inside a variable")


def mat73_variables(path: Path) -> Iterator[tuple[str, Variable]]:
    h5py = import_extra("h5py", "files")
    found: list[tuple[str, Variable]] = []

    def read(name: str, reverse: bool) -> NDArray[Any]:
        with h5py.File(path, "r") as file:
            array = np.asarray(file[name][()])
        return array.T if reverse else array

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):
            return
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        # MATLAB writes dimensions in reverse, and an empty array as the list of its dimensions.
        reverse = bool(kind) or path.suffix.lower() == ".mat"
        if item.attrs.get("MATLAB_empty"):
            variable = Variable((0, 0), kind, partial(np.empty, (0, 0)))
        else:
            numbers = is_numeric(item.dtype) and kind in _MATLAB_NUMBERS | {""}
            shape = item.shape[::-1] if reverse else item.shape
            variable = Variable(
                shape, kind or item.dtype.name, partial(read, name, reverse) if numbers else None
            )
        found.append((name.replace("/", "."), variable))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    yield from found
