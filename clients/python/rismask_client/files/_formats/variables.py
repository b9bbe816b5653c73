"""Telling a file's format, and listing and loading its variables."""

import re
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._formats import octave, touchstone
from rismask_client.files._formats.hdf5 import hdf5_variables
from rismask_client.files._formats.json_arrays import json_variables
from rismask_client.files._formats.matlab import is_mat4, mat4_variables, mat5_variables
from rismask_client.files._formats.records import holds_records
from rismask_client.files._formats.text import read_bytes, read_text
from rismask_client.files._formats.variable import MAX_ENTRIES, TEXT, Members, Variable, damage_reported

TABLES = ("text", "xlsx", "JSON records")

_PICKLED = "which is never unpickled here. Load it in Python, and save the array with"

_PYTORCH = f"is PyTorch's, {_PICKLED} NumPy: numpy.save('channel.npy', torch.load(FILE).numpy(force=True))"
_UNREAD = {
    b"Octave-1-": "is in Octave's binary format; save it with -v7 or -text",
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "is an old or encrypted spreadsheet; save it as .xlsx or CSV",
    b"PAR1": "is a Parquet table; save it as CSV",
    b"\x80\x02\x8a\x0al\xfc\x9cF": _PYTORCH,
    **{bytes([0x80, version]): f"is a pickle, {_PICKLED} numpy.save" for version in range(2, 6)},
}
# The real part of a pair of variables such as H_re and H_im.
_REAL_PART = re.compile(r"(.+?)([._]?)(re|real|Re|Real)")
_IMAGINARY = {"re": "im", "real": "imag", "Re": "Im", "Real": "Imag"}


def format_of(path: Path) -> str:
    """By content, where the content tells."""
    head, suffix = read_bytes(path, 520), path.suffix.lower()
    if touchstone.SUFFIX.fullmatch(suffix):
        return "Touchstone"
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return _archives_format(path, suffix)
    if kind := _binary_format(head):
        return kind
    for start, reason in _UNREAD.items():
        if head.startswith(start):
            raise FileError(f"{path}: {reason}")
    is_mat = head.startswith(b"MATLAB") or (suffix == ".mat" and len(head) < 6)
    if is_mat or suffix in (".npy", ".npz", ".xlsx"):
        raise FileError(f"{path}: is truncated, or not a {suffix} file")
    return _texts_format(path, suffix)


def _archives_format(path: Path, suffix: str) -> str:
    with damage_reported(path), zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if suffix == ".ods" or "content.xml" in members:
        raise FileError(f"{path}: is an OpenDocument spreadsheet; save it as .xlsx or CSV")
    if any(member.endswith("/data.pkl") for member in members):
        raise FileError(f"{path}: {_PYTORCH}")
    return "xlsx" if "[Content_Types].xml" in members else "npz"


def _binary_format(head: bytes) -> str | None:
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if b"\x89HDF" in (head[:4], head[512:516]):
        return "mat v7.3"
    if head[126:128] in (b"IM", b"MI") and head[124:126] in (b"\0\1", b"\1\0"):
        return "mat v5"
    return "mat v4" if is_mat4(head) else None


def _texts_format(path: Path, suffix: str) -> str:
    text = read_text(path).lstrip()
    if octave.SIGNATURE.match(text[:4096]):
        return "Octave text"
    if holds_records(path, text):
        return "JSON records"
    # A brace before a number starts a C array.
    return "json" if suffix == ".json" or re.match(r"\[\[|\{(?![\s{]*\d)", text) else "text"


def variables_of(path: Path, kind: str) -> dict[str, Variable]:
    readers = {
        "npy": _npy,
        "npz": _npz,
        "mat v4": mat4_variables,
        "mat v5": mat5_variables,
        "mat v7.3": hdf5_variables,
        "Octave text": octave.octave_variables,
        "json": json_variables,
    }
    if kind not in readers:
        raise FileError(f"{path}: is {kind}, which holds a channel and nothing else")
    with damage_reported(path):
        return _with_parts_joined(dict(readers[kind](path)))


def listing(variables: Mapping[str, Variable]) -> str:
    return (
        ", ".join(f"{name[:60]} {list(variable.shape)}" for name, variable in list(variables.items())[:40])
        or "nothing"
    )


def known_name(variables: Mapping[str, Variable], name: str) -> str:
    """The name under which a variable is listed, which MATLAB may also spell in another way."""
    if name in variables:
        return name
    spelling = name.replace(" ", "")
    return next((known for known, item in variables.items() if spelling in item.other_names), name)


def load(path: Path, variables: Mapping[str, Variable], name: str, *, or_text: bool = False) -> NDArray[Any]:
    variable = variables.get(known_name(variables, name))
    if variable is None:
        raise FileError(f"{path}: has no variable {name!r}; it holds {listing(variables)}")
    if variable.loader is None or (variable.kind == TEXT and not or_text):
        pickled = "; objects are never unpickled" if variable.kind == "object" else ""
        raise FileError(f"{path}: {name} is {variable.kind}; expected an array of numbers{pickled}")
    if variable.size > MAX_ENTRIES:
        raise FileError(
            f"{path}: {name} has shape {list(variable.shape)}; the limit is {MAX_ENTRIES:,} entries"
        )
    with damage_reported(path):
        array = variable.loader()
    if array.dtype.names:
        array = array["real"] + 1j * array["imag"]
    if not array.size:
        raise FileError(f"{path}: {name} is empty")
    return array


def with_cells_stacked(variables: Mapping[str, Variable], name: str) -> dict[str, Variable]:
    """A cell array `name` of like arrays, such as MATLAB's masks{k}, as one array along a first axis."""
    members = {
        key: item for key, item in variables.items() if re.fullmatch(rf"{re.escape(name)}\{{\d+\}}", key)
    }
    loaders = [item.loader for item in members.values() if item.loader]
    if not loaders or len(loaders) < len(members) or len({item.shape for item in members.values()}) > 1:
        return dict(variables)
    first = next(iter(members.values()))
    stack = Variable((len(loaders), *first.shape), first.kind, lambda: np.array([each() for each in loaders]))
    return {key: item for key, item in variables.items() if key not in members} | {name: stack}


def _with_parts_joined(variables: dict[str, Variable]) -> dict[str, Variable]:
    """H_re and H_im also go by H, so that neither is taken for the whole."""

    def joined(real: Callable[[], NDArray[Any]], imaginary: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        return real() + 1j * imaginary()

    for name, real in list(variables.items()):
        if match := _REAL_PART.fullmatch(name):
            imaginary = variables.get(match[1] + match[2] + _IMAGINARY[match[3]])
            if imaginary and real.loader and imaginary.loader and real.shape == imaginary.shape:
                loader = partial(joined, real.loader, imaginary.loader)
                variables.setdefault(match[1], Variable(real.shape, "complex", loader))
    return variables


def _from_header(file: IO[bytes], loader: Callable[[], NDArray[Any]]) -> Variable:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return Variable.typed(shape, dtype, loader)


def _npy(path: Path) -> Members:
    with path.open("rb") as file:
        yield "array", _from_header(file, partial(np.load, path, allow_pickle=False))


def _npz(path: Path) -> Members:
    def read(member: str) -> NDArray[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    yield member.removesuffix(".npy"), _from_header(file, partial(read, member))
