"""A measurement log: masks, each with its power or its CSI."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._formats.variables import TABLES, format_of
from rismask_client.files._report import counted, own_flags, report
from rismask_client.files._roles import candidates as _candidates
from rismask_client.files._roles.codebook import Codebook
from rismask_client.files._roles.log import Measurements, measurements_of
from rismask_client.files._roles.log_arrays import log_of_arrays
from rismask_client.files._roles.mask_columns import masks_in, with_mask_joined, with_parts_joined
from rismask_client.files._roles.mask_texts import Board
from rismask_client.files._tables import lost as _lost
from rismask_client.files._tables.complex_columns import complex_columns, has_complex, powers_db
from rismask_client.files._tables.layout import read_table
from rismask_client.files._tables.numbered_header import without_numbered_header
from rismask_client.files._tables.powers import reference_of
from rismask_client.files._tables.selection import (
    Where,
    check_one_condition,
    selected,
    with_angles_told_apart,
)
from rismask_client.files._tables.table import Table
from rismask_client.files._units import DECIBELS


def is_log(roles: set[str | None]) -> bool:
    return bool(roles & {"mask", "mask number", "index"}) and (
        bool(roles & {"power", "magnitude"}) or has_complex(roles)
    )


def read_measurements(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    phase_unit: str | None = None,
    sheet: str | None = None,
    where: Where | None = None,
    header: bool | None = None,
    masks: str | os.PathLike[str] | None = None,
    power_db: str | None = None,
    csi: str | None = None,
    num_cells: int | None = None,
    decimal_mark: str | None = None,
    num_states: int = 2,
    masks_columns: Sequence[str] | None = None,
    masks_sheet: str | None = None,
    num_users: int | None = None,
) -> Measurements:
    """The masks of a log, with their powers or their CSI. Each option is the `risctl fit` flag of its name.

    Args:
        path: a text or .xlsx table with a row for each reading, or a .mat, .npz or JSON file of arrays.
        columns: what a table's columns are, such as ["-", "mask", "dbm"]. For arrays, what the readings are,
            such as ["mw"] or ["re", "im"].
        phase_unit: "deg" or "rad", for a phase column with no unit.
        sheet: which sheet of a workbook.
        where: keep the readings whose columns or variables have these values, such as {"azimuth": 45}.
        header: whether a first row such as 0,1,2 numbers the columns.
        masks: the variable that holds the masks, or the file that lists them if the log has their numbers.
        power_db, csi: the variable that holds the readings. Variables of these names need no option.
        num_cells: N, for masks that were printed as numbers, without their first zeros or with spare ones.
        decimal_mark: "point" or "comma", where a table's numbers could have either.
        num_states: Q, which tells a digit for each cell's level from hex. `risctl` takes it from the states.
        masks_columns, masks_sheet: `columns` and `sheet` for the file that lists the masks.
        num_users: U, if each mask has a power for each of so many users. `power_db` is then [P, U].

    Returns:
        The `masks`, and `power_db` or `csi`. Watts of any size come as dBm. `read_as` says what was read as
        what.
    """
    path, board = Path(path), Board(num_cells, num_states)
    kind = format_of(path)
    if kind not in TABLES:
        names = {"masks": masks and os.fspath(masks), "power_db": power_db, "csi": csi}
        return log_of_arrays(
            path, kind, {role: name for role, name in names.items() if name}, columns, where, board, num_users
        )
    if power_db or csi:
        raise FileError(f"{path}: is a table, which has no variables to name; see --columns")
    table = without_numbered_header(read_table(path, is_log, sheet, decimal_mark), header, is_log=True)
    if not columns or len(columns) != table.width:
        table = with_mask_joined(table, numbered=masks is not None)
    if columns:
        table = _as_named(table, columns)
    table = selected(with_angles_told_apart(table, is_log=True), where)
    check_one_condition(table)
    lines = []
    if masks is None:
        table = _candidates.with_masks(table)
        found = masks_in(table, table.having("mask")[0], board)
    else:
        with own_flags("masks"):
            codebook = Codebook.read(Path(masks), board, masks_columns, masks_sheet)
        table = _candidates.with_mask_numbers(table, len(codebook.masks))
        (place,) = table.having("mask number")
        numbers = table.reals(place)
        with own_flags("masks"):
            found, line = codebook.by_number(numbers, table.column(place).name)
        lines.append(line)
    if num_users is None:
        readings, description = _readings(_candidates.with_reading(table), phase_unit)
    else:
        readings, description = _by_user(_candidates.with_users(table, num_users))
    return measurements_of(found, readings, "\n".join([*lines, report(path, description)]))


def _by_user(table: Table) -> tuple[NDArray[Any], str]:
    places = table.having("power")
    # Names that differ only in a number keep its order, wherever a spreadsheet has moved their columns.
    parts = {place: re.split(r"(\d{1,9})", table.name(place)) for place in places}
    if len({tuple(each[::2]) for each in parts.values()}) == 1:
        places = sorted(places, key=lambda place: list(map(int, parts[place][1::2])))
    alone = (table.with_roles({other: "skip" for other in places if other != place}) for place in places)
    readings = np.column_stack([_readings(each, None)[0] for each in alone])
    users = ", ".join(f"{table.name(place)[:40]!r} in {reference_of(table.unit(place))}" for place in places)
    lost = f", {counted(count, 'reading')} lost" if (count := int(np.isnan(readings).sum())) else ""
    return readings, f"{table.description}; as {counted(len(readings), 'mask')} with the users {users}{lost}"


def _as_named(table: Table, names: Sequence[str]) -> Table:
    """`levels` names the masks only here. In a header, a column of that name may as well hold powers."""
    table = table.renamed(["mask" if name == "levels" else name for name in names])
    if "levels" in names:
        columns = [
            replace(each, unit="levels") if each.role == "mask" else each for each in table.columns or ()
        ]
        table = replace(table, columns=columns)
    is_in_parts = len(table.having("mask")) > 1 and len(names) == table.width
    return with_parts_joined(table, table.having("mask")) if is_in_parts else table


def _readings(table: Table, phase_unit: str | None) -> tuple[NDArray[Any], str]:
    """With NaN for those that were lost, and the words for what was read."""
    count, rows, marks = len(table.rows), np.arange(len(table.rows)), list[str]()
    places = table.having("power", "magnitude", "phase", "re", "im", "value")

    def drop(place: int, is_lost: Any) -> None:
        nonlocal table, rows
        # A column that is lost throughout is left for the error that names its first row.
        if not np.all(is_lost):
            marks.extend(table.rows[row][place] for row in np.flatnonzero(is_lost))
            kept = np.flatnonzero(np.logical_not(is_lost))
            table, rows = table.taking(kept), rows[kept]

    for place in places:
        drop(place, [_lost.is_mark(text) for text in table.texts(place)])
    is_csi = bool(table.having("phase", "re", "value"))
    for place in table.having("power", "magnitude"):
        in_db = table.unit(place) in DECIBELS or (table.unit(place) is None and not is_csi)
        drop(place, _lost.are_codes(table.reals(place), in_db=in_db))
    values: NDArray[Any]
    if is_csi:
        values, table = complex_columns(table, phase_unit)
        if not (table.column(places[0]).stated or values.imag.any()):
            raise FileError(
                f"{table.path}: its CSI is real. If it is a power, say so with --columns, as in mask,dbm"
            )
        values[is_lost := _lost.are_codes(values, in_db=False).any(axis=1)] = np.nan
        marks += [table.rows[row][places[0]] for row in np.flatnonzero(is_lost)]
        kind = f"CSI of {counted(values.shape[1], 'column')}"
    else:
        values = powers_db(table, places[0])
        kind = f"powers in {reference_of(table.unit(places[0]))}"
    whole = np.full((count, *values.shape[1:]), np.nan, values.dtype)
    whole[rows] = values
    return whole, f"{table.description}; as {counted(count, 'mask')} with {kind}{_lost.described(marks)}"
