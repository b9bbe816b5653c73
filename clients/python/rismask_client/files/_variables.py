"""Telling a file's format, and listing and loading its variables."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError, RismaskError
from rismask_client.files._json_arrays import json_variables
from rismask_client.files._matlab import mat5_variables, mat73_variables
from rismask_client.files._text import read_bytes, read_text
from rismask_client.files._variable import Variable, is_numeric

MAX_ENTRIES = 2**26


def format_of(path: Path) -> str:
    """By content, where the content tells."""
    head = read_bytes(path, 520)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK"):
        if path.suffix.lower() in (".xlsx", ".ods"):
            raise FileError(f"{path}: is a spreadsheet; save it as CSV")
        return "npz"
    if b"\x89HDF" in (head[:4], head[512:516]):
        return "mat v7.3"
    if head[126:128] in (b"IM", b"MI") and head[124:126] in (b"\0\1", b"\1\0"):
        return "mat v5"
    if path.suffix.lower() in (".npy", ".npz", ".mat"):
        raise FileError(
            f"{path}: is truncated, or not a {path.suffix} file (save MATLAB files with -v7 or -v7.3)"
        )
    return (
        "json"
        if path.suffix.lower() == ".json" or read_text(path).lstrip().startswith(("{", "[["))
        else "text"
    )


def variables_of(path: Path, kind: str) -> dict[str, Variable]:
    with _damage_reported(path):
        return dict(
            {
                "npy": _npy,
                "npz": _npz,
                "mat v5": mat5_variables,
                "mat v7.3": mat73_variables,
                "json": json_variables,
            }[kind](path)
        )


def listing(variables: Mapping[str, Variable]) -> str:
    return (
        ", ".join(f"{name[:60]} {list(variable.shape)}" for name, variable in list(variables.items())[:40])
        or "nothing"
    )


def load(path: Path, variables: Mapping[str, Variable], name: str) -> NDArray[Any]:
    if name not in variables:
        raise FileError(f"{path}: has no variable {name!r}; it holds {listing(variables)}")
    variable = variables[name]
    if variable.loader is None:
        pickled = "; objects are never unpickled" if variable.kind == "object" else ""
        raise FileError(f"{path}: {name} is {variable.kind}; expected an array of numbers{pickled}")
    if math.prod(variable.shape) > MAX_ENTRIES:
        raise FileError(
            f"{path}: {name} has shape {list(variable.shape)}; the limit is {MAX_ENTRIES:,} entries"
        )
    with _damage_reported(path):
        array = variable.loader()
    if array.dtype.names:
        array = array["real"] + 1j * array["imag"]
    if not array.size:
        raise FileError(f"{path}: {name} is empty")
    return array


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except RismaskError:
        raise
    # SciPy, h5py, NumPy and zipfile each raise a dozen kinds on a damaged file.
    except Exception as error:
        raise FileError(
            f"{path}: is truncated or damaged ({str(error)[:120] or type(error).__name__})"
        ) from None


def _from_header(file: IO[bytes], loader: Callable[[], NDArray[Any]]) -> Variable:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return Variable(shape, dtype.name, loader if is_numeric(dtype) else None)


def _npy(path: Path) -> Iterator[tuple[str, Variable]]:
    with path.open("rb") as file:
        yield "array", _from_header(file, partial(np.load, path, allow_pickle=False))


def _npz(path: Path) -> Iterator[tuple[str, Variable]]:
    def read(member: str) -> NDArray[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    yield member.removesuffix(".npy"), _from_header(file, partial(read, member))
