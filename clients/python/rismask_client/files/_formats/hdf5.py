"""The variables of HDF5 files, which MATLAB's v7.3 are."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import import_extra
from rismask_client.files._formats.variable import TEXT, Members, Variable, elements, is_numeric

_NUMBERS = {"", "double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MAX_DEPTH = 16


def hdf5_variables(path: Path) -> Members:
    h5py = import_extra("h5py", "files")

    def later(item: Any, read: Callable[[Any], NDArray[Any]]) -> Callable[[], NDArray[Any]]:
        def load(address: str) -> NDArray[Any]:
            with h5py.File(path, "r") as again:
                return read(again[address])

        return partial(load, item.name)

    def children(group: Any) -> list[str]:
        # A link could lead to another file.
        return [key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)]

    def is_references(item: Any) -> bool:
        return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None

    def members(name: str, item: Any, depth: int, is_octave: bool = False) -> Members:
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        inner = partial(members, depth=depth + 1, is_octave=is_octave)
        if depth > _MAX_DEPTH or kind not in _NUMBERS | {"cell", "struct", "char"}:
            yield name, Variable((), f"an object ({kind})", None)
        elif item.attrs.get("MATLAB_empty"):
            # MATLAB writes an empty array as the list of its dimensions.
            yield name, Variable((0, 0), kind, partial(np.empty, (0, 0)))
        elif "MATLAB_sparse" in item.attrs:
            shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            yield name, Variable(shape, "sparse", later(item, partial(_from_sparse, shape)))
        elif isinstance(item, h5py.Group):
            keys = children(item)
            if keys == ["type", "value"]:  # as Octave's -hdf5 has each variable
                yield from inner(name, item["value"], is_octave=True)
                return
            # A struct array has each field as references of no class, one for each element.
            is_array = keys and all(
                is_references(item[key]) and "MATLAB_class" not in item[key].attrs for key in keys
            )
            targets = {key: item[key][()].ravel() for key in keys} if is_array else {}

            def fields(element: str, index: int) -> Members:
                for key in keys:
                    yield from inner(f"{element}.{key}", file[targets[key][index]] if is_array else item[key])

            yield from elements(name, item[keys[0]].shape[::-1] if is_array else (1, 1), "()", fields)
        elif is_references(item):
            cells = item[()].ravel()
            yield from elements(
                name, item.shape[::-1], "{}", lambda cell, index: inner(cell, file[cells[index]])
            )
        elif kind == "char":
            yield name, Variable(item.shape[::-1], TEXT, later(item, _from_characters))
        elif isinstance(item, h5py.Dataset):
            # MATLAB and Octave write dimensions in reverse.
            step = -1 if kind or is_octave or path.suffix.lower() == ".mat" else 1
            loader = later(item, lambda found: np.asarray(found[()]).T if step < 0 else np.asarray(found[()]))
            yield (
                name,
                Variable(
                    item.shape[::step], kind or item.dtype.name, loader if is_numeric(item.dtype) else None
                ),
            )

    with h5py.File(path, "r") as file:
        found = [
            entry for key in children(file) if not key.startswith("#") for entry in members(key, file[key], 0)
        ]
    yield from found


def _from_sparse(shape: tuple[int, int], group: Any) -> NDArray[Any]:
    """Compressed columns. An array of zeros has no data."""
    values = group["data"][()] if "data" in group else np.empty(0)
    dense = np.zeros(shape, values.dtype)
    if len(values):
        starts = group["jc"][()].astype(np.int64)
        dense[group["ir"][: starts[-1]], np.repeat(np.arange(shape[1]), np.diff(starts))] = values[
            : starts[-1]
        ]
    return dense


def _from_characters(dataset: Any) -> NDArray[Any]:
    return np.array(["".join(map(chr, row)) for row in np.atleast_2d(dataset[()].T).tolist()])
