"""A list of positions from a file of any format."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rismask_client._codes import is_overflow
from rismask_client._errors import FileError
from rismask_client.files._formats.variable import TEXT, Variable
from rismask_client.files._formats.variables import TABLES, format_of, listing, load, variables_of
from rismask_client.files._report import ReadArray, counted, report
from rismask_client.files._tables.columns import Column
from rismask_client.files._tables.layout import read_table
from rismask_client.files._tables.numbered_header import without_numbered_header
from rismask_client.files._tables.table import Table
from rismask_client.files._units import OTHER_LENGTHS, PER_METRE, UNITS

# Words that say whose coordinate it is, or how it was found.
_NO_UNITS = {
    *("pos", "position", "loc", "location", "coord", "coordinate", "axis", "value", "center", "centre"),
    *("rx", "ue", "user", "receiver", "target", "ant", "antenna", "point", "world", "global", "room", "abs"),
    *("true", "real", "est", "estimate", "estimated", "meas", "measured", "ref", "gt"),
}
_NOT_METRES = r"(?:[mckuµ]m|(?:milli|centi|kilo|micro)met(?:er|re)s?|microns|inch(?:es)?|feet|ft|yards)"
_UNIT_IN_TITLE = re.compile(rf"(?:\bin |\bunits?\W+|[(\[]|\b[xyz]_)({_NOT_METRES})(?![\w/-])", re.IGNORECASE)


def read_positions(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    header: bool | None = None,
    decimal_mark: str | None = None,
) -> ReadArray:
    """[count, 3] in metres, one position a row. A header or a variable's name may give cm or mm.

    Each option is the `risctl codebook` flag of its name. The array's `read_as` says what was read as what.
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
    if is_overflow(array).any() or not np.isfinite(array).all():
        raise FileError(f"{path}: {name} holds NaN, infinity or 9.9e37, which stands for those")
    # MATLAB programs often keep a position in each column.
    if array.shape == (3, 3) and kind.startswith(("mat", "Octave")) and not columns:
        raise FileError(
            f"{path}: {name} is 3×3, which can be read either way. "
            "If its columns are x, y and z, pass --columns x,y,z"
        )
    unit = _unit_of_array(path, variables, name, columns)
    line = report(
        path, f"{kind}, {name} {list(array.shape)}; as {counted(array.size // 3, 'position')} in {unit}"
    )
    return ReadArray.of(
        np.array(array if array.shape[1] == 3 else array.T, np.float64) / PER_METRE[unit], line
    )


def _unit_of_array(
    path: Path, variables: Mapping[str, Variable], name: str, columns: Sequence[str] | None
) -> str:
    """From --columns, the variable's name, or a text called unit beside it."""
    said = [Column.named(each) for each in columns or ()]
    if said and ([each.role for each in said] != list("xyz") or len({each.unit for each in said}) > 1):
        raise FileError(
            f"{path}: holds an array, for which --columns is x,y,z with one unit, as x_mm,y_mm,z_mm"
        )
    named = [
        word for word in Column.named(name).words if UNITS.get(word) in PER_METRE or word in OTHER_LENGTHS
    ]
    named += [
        str(load(path, variables, other, or_text=True).ravel()[0]).strip().lower()
        for other, variable in variables.items()
        if other.lower() in ("unit", "units") and variable.kind == TEXT
    ]
    units = {said[0].unit} if said and said[0].unit else {UNITS.get(word, word) for word in named}
    if len(units) > 1 or not units <= PER_METRE.keys():
        raise FileError(
            f"{path}: gives {name} in {' and '.join(sorted(map(repr, units)))}; expected m, cm or mm"
        )
    return str(next(iter(units), "m"))


def _from_table(table: Table, columns: Sequence[str] | None) -> ReadArray:
    unnamed = [place for place in range(table.width) if not table.columns or table.name(place).isdigit()]
    if columns or len(unnamed) == 3 == table.width - len(table.having("index")):
        table = table.renamed(columns or "xyz")
    for axis in "xyz":
        table = table.giving(axis, table.having(axis), axis)
    places = [table.having(axis)[0] for axis in "xyz"]
    _check_units(table, places)
    coordinates = [table.reals(place) / PER_METRE[table.unit(place) or "m"] for place in places]
    table = table.with_roles(dict.fromkeys(set(range(table.width)) - set(places), "skip"))
    line = report(table.path, f"{table.description}; as {counted(len(table.rows), 'position')} in m")
    return ReadArray.of(np.column_stack(coordinates), line)


def _check_units(table: Table, places: list[int]) -> None:
    """A coordinate with no unit is in metres only if the file speaks of no other length."""
    units = {axis: table.unit(place) for axis, place in zip("xyz", places, strict=True)}
    for axis, unit in units.items():
        if unit not in (None, *PER_METRE):
            raise FileError(f"{table.path}: gives {axis} in {unit!r}; expected m, cm or mm")
    bare = [axis for axis, unit in units.items() if unit is None]
    spoken = [unit for unit in units.values() if unit not in (None, "m")]
    # A word after the axis is where a unit would stand.
    for column in map(table.column, places):
        last = re.findall(r"[^\W\d_]+", column.name.lower())[-1:]
        spoken += [word for word in last if not column.unit and word in set(column.label) - _NO_UNITS]
    spoken += [match[1] for title in table.titles if (match := _UNIT_IN_TITLE.search(title))]
    spoken += [cell for row in table.rows for cell in row if re.fullmatch(_NOT_METRES, cell, re.IGNORECASE)][
        :1
    ]
    if bare and spoken:
        flag = table.flag({place: f"{axis}_mm" for axis, place in zip("xyz", places, strict=True)})
        raise FileError(
            f"{table.path}: gives {bare[0]} no known unit, and speaks of {spoken[0]!r}. Give each its unit "
            f"in the header, or as in {flag}"
        )
