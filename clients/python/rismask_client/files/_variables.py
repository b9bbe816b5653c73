"""The named arrays of .mat, .npy, .npz and JSON files. Shapes are known before any data are loaded."""

import base64
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError, RismaskError, import_extra
from rismask_client.files._text import read_bytes, read_json, read_text

MAX_ENTRIES = 2**26

_FORMS = ({"re", "im"}, {"db", "deg"}, {"base64", "dtype", "shape"})
_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    kind: str
    loader: Callable[[], NDArray[Any]] | None  # None where it holds no numbers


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
            {"npy": _npy, "npz": _npz, "mat v5": _mat5, "mat v7.3": _mat73, "json": _json}[kind](path)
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


def _numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or (dtype.names == ("real", "imag") and not dtype.hasobject)


def _from_header(file: IO[bytes], loader: Callable[[], NDArray[Any]]) -> Variable:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return Variable(shape, dtype.name, loader if _numeric(dtype) else None)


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


def _mat5(path: Path) -> Iterator[tuple[str, Variable]]:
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
                    partial(np.asarray, value) if _numeric(value.dtype) else None,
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


def _mat73(path: Path) -> Iterator[tuple[str, Variable]]:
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
            numbers = _numeric(item.dtype) and kind in _MATLAB_NUMBERS | {""}
            shape = item.shape[::-1] if reverse else item.shape
            variable = Variable(
                shape, kind or item.dtype.name, partial(read, name, reverse) if numbers else None
            )
        found.append((name.replace("/", "."), variable))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    yield from found


def _json(path: Path) -> Iterator[tuple[str, Variable]]:
    def members(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
        if (
            isinstance(value, dict)
            and value.keys() not in _FORMS
            and not value.keys() & {"re", "im", "base64"}
        ):
            for key, item in value.items():
                yield from members(f"{name}.{key}" if name else key, item)
            return
        name = name or "array"
        try:
            array = _json_array(value)
        except (ValueError, TypeError, OverflowError) as error:
            yield name, Variable((), f"unreadable ({error})", None)
        else:
            yield name, Variable(array.shape, array.dtype.name, partial(np.asarray, array))

    yield from members("", read_json(path))


def _json_array(value: Any) -> NDArray[Any]:
    if not isinstance(value, dict):
        try:
            array = np.array(value, dtype=object)
        except ValueError:
            raise ValueError("ragged") from None
        if not all(type(item) in (int, float) for item in array.flat):
            raise ValueError("ragged, or with entries that are not numbers")
        return array.astype(np.float64)
    if value.keys() not in _FORMS:
        raise ValueError("not re with im, db with deg, or base64 with dtype and shape")
    if "base64" in value:
        dtype = {"complex64": "<c8", "complex128": "<c16"}.get(value["dtype"])
        if dtype is None:
            raise ValueError("dtype is neither complex64 nor complex128")
        return np.frombuffer(base64.b64decode(value["base64"]), dtype).reshape(value["shape"])
    first, second = (_json_array(value[key]) for key in (("re", "im") if "re" in value else ("db", "deg")))
    if first.shape != second.shape:
        raise ValueError("with two parts of different shapes")
    return np.asarray(
        first + 1j * second if "re" in value else 10 ** (first / 20) * np.exp(1j * np.radians(second))
    )
