"""A list of positions from a file of any format."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._layout import read_table
from rismask_client.files._numbered_header import without_numbered_header
from rismask_client.files._report import counted, report
from rismask_client.files._variables import TABLES, format_of, listing, load, variables_of

_PER_METRE = {None: 1, "m": 1, "cm": 100, "mm": 1000}


def read_positions(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    header: bool | None = None,
) -> NDArray[np.float64]:
    """[count, 3] in metres, one position a row. A header may give cm or mm."""
    path = Path(path)
    kind = format_of(path)
    if kind in TABLES:
        return _from_table(path, columns, sheet, header)
    variables = variables_of(path, kind)
    if variable is None and len(variables) != 1 and "positions" not in variables:
        raise FileError(f"{path}: holds {listing(variables)}. Name the positions with --variable")
    name = variable or ("positions" if "positions" in variables else next(iter(variables)))
    array = load(path, variables, name)
    array = np.atleast_2d(array.squeeze() if array.ndim > 2 else array)
    if array.ndim != 2 or 3 not in array.shape or np.iscomplexobj(array):
        raise FileError(f"{path}: {name} has shape {list(array.shape)}; expected real numbers as [count, 3]")
    # MATLAB programs often keep a position in each column.
    if array.shape == (3, 3) and kind.startswith(("mat", "Octave")) and not columns:
        raise FileError(
            f"{path}: {name} is 3×3, which can be read either way. "
            "If its columns are x, y and z, pass --columns x,y,z"
        )
    report(path, f"{kind}, {name} {list(array.shape)}; as {counted(array.size // 3, 'position')}")
    return np.array(array if array.shape[1] == 3 else array.T, np.float64)


def _from_table(
    path: Path, columns: Sequence[str] | None, sheet: str | None, header: bool | None
) -> NDArray[np.float64]:
    table = without_numbered_header(read_table(path, lambda roles: {"x", "y", "z"} <= roles, sheet), header)
    unnamed = [place for place in range(table.width) if not table.columns or table.name(place).isdigit()]
    if columns or len(unnamed) == 3 == table.width - len(table.having("index")):
        table = table.renamed(columns or "xyz")
    coordinates = []
    for axis in "xyz":
        place = table.only(axis)
        unit = table.unit(place)
        if unit not in _PER_METRE:
            raise FileError(f"{path}: gives {axis} in {unit!r}; expected m, cm or mm")
        coordinates.append(table.reals(place) / _PER_METRE[unit])
    report(path, table.description)
    return np.column_stack(coordinates)
