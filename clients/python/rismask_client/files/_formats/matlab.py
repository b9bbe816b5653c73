"""The variables of MATLAB files from v4 to v7."""

import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import import_extra
from rismask_client.files._formats.variable import MAX_ENTRIES, TEXT, Members, Variable, elements

_HEADER_BYTES = 128
_COMPRESSED = 15
# Array classes, as "MAT-File Format" numbers them. Strings, datetimes, tables and Maps are opaque.
_CELL, _STRUCT, _OBJECT, _CHAR, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 16, 17
_NO_ARRAYS = {_OBJECT: "an object", _FUNCTION: "a function", _OPAQUE: "an object"}
_MAT4_BYTES = (8, 4, 4, 2, 2, 1)


def is_mat4(head: bytes) -> bool:
    """v4 has no signature, so its first variable's header must make sense."""
    return _mat4_length(head) is not None


def mat4_variables(path: Path) -> Members:
    with path.open("rb") as file:
        while head := file.read(20):
            length = _mat4_length(head)
            if length is None or file.seek(length - 20, io.SEEK_CUR) > path.stat().st_size:
                raise EOFError("it ends inside a variable")
    matlab = import_extra("scipy.io", "files")

    def read(name: str) -> NDArray[Any]:
        return _dense(matlab.loadmat(path, appendmat=False, variable_names=[name])[name])

    for name, shape, kind in matlab.whosmat(path, appendmat=False):
        yield name, Variable(shape, TEXT if kind == "char" else kind, partial(read, name))


def mat5_variables(path: Path) -> Members:
    """SciPy gets one variable at a time, because one that it cannot list would hide all the others."""
    matlab = import_extra("scipy.io", "files")

    def alone(start: int, length: int) -> io.BytesIO:
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
            file.seek(start)
            return io.BytesIO(header + file.read(length))

    def read(name: str, start: int, length: int) -> Any:
        return matlab.loadmat(alone(start, length))[name]

    def numbers(name: str, start: int, length: int) -> NDArray[Any]:
        return _dense(read(name, start, length))

    for start, length, head, order in _mat5_elements(path):
        size, flags = struct.unpack(f"{order}4xI8xI", head[:20])
        kind = flags & 0xFF
        # An opaque variable has no dimensions before its name.
        parts = _subelements(head[24:], order)
        shape = () if kind == _OPAQUE else tuple(np.frombuffer(next(parts), f"{order}i4").tolist())
        name = next(parts).decode("latin-1")
        if not name:
            continue  # MATLAB's own store of the objects' contents
        if kind in _NO_ARRAYS:
            yield name, Variable(shape, _NO_ARRAYS[kind], None)
        elif kind not in (_CELL, _STRUCT):
            label = TEXT if kind == _CHAR else "complex" if flags & 0x800 else "real"
            yield name, Variable(shape, label, partial(numbers, name, start, length))
        elif size > 16 * MAX_ENTRIES:
            yield name, Variable(shape, f"larger than the limit of {16 * MAX_ENTRIES >> 20} MiB", None)
        else:
            yield from _members(name, read(name, start, length))


def _mat5_elements(path: Path) -> Iterator[tuple[int, int, bytes, str]]:
    """Each variable's place and length in the file, its first bytes inflated, and the byte order."""
    size = path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[126:] == b"IM" else ">"
        while (head := file.read(4096)).strip(b"\0"):
            start = file.tell() - len(head)
            kind, length = struct.unpack(f"{order}II", head[:8].ljust(8, b"\0"))
            if file.seek(start + 8 + length) > size:
                raise EOFError("it ends inside a variable")
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head[8 : 8 + length], 4096)
            yield start, 8 + length, head, order


def _subelements(data: bytes, order: str) -> Iterator[bytes]:
    while True:
        kind, length = struct.unpack(f"{order}II", data[:8])
        # Up to four bytes are packed into their tag.
        yield data[4 : 4 + (kind >> 16)] if kind >> 16 else data[8 : 8 + length]
        data = data[8 if kind >> 16 else 8 + -(-length // 8) * 8 :]


def _members(name: str, value: Any) -> Members:
    if hasattr(value, "toarray"):
        yield name, Variable(value.shape, "sparse", value.toarray)
    elif type(value) is not np.ndarray:
        yield name, Variable((), "an object", None)
    elif value.dtype.names:
        records = value.ravel(order="F")

        def fields(element: str, index: int) -> Members:
            for field in value.dtype.names:
                yield from _members(f"{element}.{field}", records[index][field])

        yield from elements(name, value.shape, "()", fields)
    elif value.dtype.hasobject:
        cells = value.ravel(order="F")
        yield from elements(name, value.shape, "{}", lambda element, index: _members(element, cells[index]))
    else:
        yield name, Variable.of(value)


def _dense(value: Any) -> NDArray[Any]:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def _mat4_length(head: bytes) -> int | None:
    for order in "<>" if len(head) >= 20 else "":
        kind, rows, columns, imaginary, name_length = struct.unpack(f"{order}5I", head[:20])
        machine, precision, form = kind // 1000, kind // 10 % 100, kind % 10
        if (
            machine == (order == ">")
            and precision < 6
            and form < 3
            and imaginary < 2
            and 0 < name_length < 256
        ):
            parts = 1 + (imaginary and form != 2)
            return int(20 + name_length + rows * columns * _MAT4_BYTES[precision] * parts)
    return None
