"""A channel from a file of any format."""

import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._bodies import ROLES
from rismask_client._errors import FileError
from rismask_client.files._complex_columns import complex_columns, has_complex
from rismask_client.files._layout import read_table
from rismask_client.files._orientation import Stored
from rismask_client.files._table import Table
from rismask_client.files._variable import Variable
from rismask_client.files._variables import format_of, listing, load, variables_of


def read_channel(
    path: str | os.PathLike[str],
    *,
    cascaded: str | None = None,
    tx_ris: str | None = None,
    ris_rx: str | None = None,
    direct: str | None = None,
    realisation: int | None = None,
    conjugate: Collection[str] = (),
    transpose: Collection[str] = (),
    as_stored: Collection[str] = (),
    columns: Sequence[str] | None = None,
    phase_unit: str | None = None,
) -> dict[str, NDArray[Any]]:
    """The arrays of a channel by role, ready for `Client.optimize(**channel)`.

    The first four options name variables; those named as the roles are found by themselves. `conjugate`,
    `transpose` and `as_stored` list roles. Each option is the `risctl optimize` flag of the same name.
    """
    path = Path(path)
    kind = format_of(path)
    wanted = {
        role: name for role, name in zip(ROLES, (cascaded, tx_ris, ris_rx, direct), strict=True) if name
    }
    transposed = dict.fromkeys(as_stored, False) | dict.fromkeys(transpose, True)
    if kind == "text":
        if wanted:
            raise FileError(f"{path}: is a text table, which has no variables to name; see --columns")
        names, arrays = {"cascaded": "cascaded"}, {"cascaded": _table_channel(path, columns, phase_unit)}
        if len(arrays["cascaded"]) > 1 and realisation is None:
            transposed.setdefault("cascaded", False)
    else:
        variables = variables_of(path, kind)
        names = _names(path, variables, wanted)
        arrays = {role: load(path, variables, name) for role, name in names.items()}
        unused = {name: variable for name, variable in variables.items() if name not in names.values()}
        if unused:
            warnings.warn(f"{path}: not used: {listing(unused)}.", stacklevel=2)
        if "cascaded" in arrays:
            arrays["cascaded"] = _joined_pairs(path, arrays["cascaded"], columns)
    for role in (*conjugate, *transpose, *as_stored):
        if role not in arrays:
            raise FileError(
                f"{path}: gives {' and '.join(arrays)}, so there is no {role} to conjugate or turn"
            )
    arrays = _one_realisation(path, arrays, names, realisation)
    arrays = {
        role: (array + 0.0).conj() if role in conjugate else array + 0.0 for role, array in arrays.items()
    }
    return Stored(path, arrays, names, transposed).oriented()


def _table_channel(path: Path, columns: Sequence[str] | None, phase_unit: str | None) -> NDArray[Any]:
    table = read_table(path, has_complex)
    table = table.renamed(columns) if columns else table
    return complex_columns(table, phase_unit)[_cell_order(table)]


def _cell_order(table: Table) -> NDArray[np.intp]:
    """A table that numbers its cells may be sorted in any way, but must have each cell once."""
    if not table.having("index"):
        return np.arange(len(table.rows))
    numbers = table.reals(table.having("index")[0])
    order = numbers.argsort(kind="stable")
    expected = np.arange(len(order)) + (numbers.min() >= 1)
    wrong = np.flatnonzero(numbers[order] != expected)
    if len(wrong):
        row = int(order[wrong[0]])
        raise table.error(
            row,
            f"has cell {numbers[row]:g} where cell {expected[wrong[0]]} is due; one is missing or repeated",
        )
    return order


def _names(path: Path, variables: Mapping[str, Variable], wanted: Mapping[str, str]) -> dict[str, str]:
    names = {role: name for role in ROLES for name in variables if name.lower() in (role, f"channel.{role}")}
    if "cascaded" in wanted:
        names = {role: name for role, name in names.items() if role == "direct"}
    elif wanted.keys() & {"tx_ris", "ris_rx"}:
        names.pop("cascaded", None)
    names = {role: name for role, name in names.items() if name not in wanted.values()} | dict(wanted)
    if not names and len(variables) == 1:
        names["cascaded"] = next(iter(variables))
    if names.keys() - {"direct"} not in ({"cascaded"}, {"tx_ris", "ris_rx"}):
        raise FileError(
            f"{path}: holds {listing(variables)}. Name the channel with --cascaded, or with --tx-ris and "
            "--ris-rx, and any direct path with --direct"
        )
    return names


def _joined_pairs(path: Path, array: NDArray[Any], columns: Sequence[str] | None) -> NDArray[Any]:
    if np.iscomplexobj(array) or array.ndim != 2 or array.shape[1] != 2:
        return array
    if list(columns or ()) == ["re", "im"]:
        return array[:, 0] + 1j * array[:, 1]
    if list(columns or ()) == ["value"]:
        return array
    raise FileError(
        f"{path}: the channel is real and has two columns, which could be real and imaginary parts or two "
        "channels. Say which with --columns re,im or --columns value"
    )


def _one_realisation(
    path: Path, arrays: Mapping[str, NDArray[Any]], names: Mapping[str, str], realisation: int | None
) -> dict[str, NDArray[Any]]:
    """Realisations lie along the last axis: the third, or with `realisation` and no third, the second."""
    depth = max(array.ndim for array in arrays.values())
    chosen = {}
    for role, array in arrays.items():
        described = f"{path}: {names[role]} has shape {list(array.shape)}"
        if array.ndim > 3:
            raise FileError(f"{described}; expected at most 3 dimensions")
        if array.ndim == 3 or (
            realisation is not None and depth < 3 and (array.ndim == 2 or role == "direct")
        ):
            array = np.atleast_1d(array)
            count = array.shape[-1]
            if count > 1 and (realisation is None or not 0 <= realisation < count):
                raise FileError(
                    f"{described}: {count} realisations. Pick one with --realisation 0 to {count - 1}"
                )
            array = array[..., realisation if count > 1 and realisation else 0]
        chosen[role] = array
    if realisation and all(chosen[role].size == array.size for role, array in arrays.items()):
        raise FileError(f"{path}: has one realisation, so --realisation {realisation} picks nothing")
    return chosen
