"""A list of positions from a file of any format."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._columns import Column
from rismask_client.files._layout import read_table
from rismask_client.files._numbered_header import without_numbered_header
from rismask_client.files._report import counted, report
from rismask_client.files._table import Table
from rismask_client.files._variables import TABLES, format_of, listing, load, variables_of

_PER_METRE = {None: 1, "m": 1, "cm": 100, "mm": 1000}
_SMALL_UNIT = r"(?:[mc]m|(?:milli|centi)met(?:er|re)s?|inch(?:es)?|feet|ft)"
_UNIT_IN_TITLE = re.compile(rf"(?:\bin |\bunits?\W+|[(\[])({_SMALL_UNIT})(?![\w/-])", re.IGNORECASE)


def read_positions(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    header: bool | None = None,
    decimal_mark: str | None = None,
) -> NDArray[np.float64]:
    """[count, 3] in metres, one position a row. A header or a variable's name may give cm or mm.

    Each option is the `risctl codebook` flag of its name.
    """
    path = Path(path)
    kind = format_of(path)
    if kind in TABLES:
        table = read_table(path, lambda roles: {"x", "y", "z"} <= roles, sheet, decimal_mark)
        return _from_table(without_numbered_header(table, header), columns)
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
    unit = Column.named(name).unit
    unit = unit if unit in _PER_METRE and unit else "m"
    report(path, f"{kind}, {name} {list(array.shape)}; as {counted(array.size // 3, 'position')} in {unit}")
    return np.array(array if array.shape[1] == 3 else array.T, np.float64) / _PER_METRE[unit]


def _from_table(table: Table, columns: Sequence[str] | None) -> NDArray[np.float64]:
    path = table.path
    unnamed = [place for place in range(table.width) if not table.columns or table.name(place).isdigit()]
    if columns or len(unnamed) == 3 == table.width - len(table.having("index")):
        table = table.renamed(columns or "xyz")
    _check_no_other_unit(table)
    coordinates = []
    for axis in "xyz":
        place = table.only(axis)
        unit = table.unit(place)
        if unit not in _PER_METRE:
            raise FileError(f"{path}: gives {axis} in {unit!r}; expected m, cm or mm")
        coordinates.append(table.reals(place) / _PER_METRE[unit])
    report(path, table.description)
    return np.column_stack(coordinates)


def _check_no_other_unit(table: Table) -> None:
    """A coordinate with no unit is in metres only if the file speaks of no other length."""
    units = {axis: table.unit(table.only(axis)) for axis in "xyz"}
    bare = [axis for axis, unit in units.items() if unit is None]
    spoken = [unit for unit in units.values() if unit not in (None, "m")]
    spoken += [match[1] for title in table.titles if (match := _UNIT_IN_TITLE.search(title))]
    spoken += [cell for row in table.rows for cell in row if re.fullmatch(_SMALL_UNIT, cell)][:1]
    if bare and spoken:
        raise FileError(
            f"{table.path}: gives {bare[0]} no unit, and speaks of {spoken[0]} elsewhere. Give each its unit "
            "in the header, or as in --columns x_mm,y_mm,z_mm"
        )
