"""A channel from a table, which has a row for each cell."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._complex_columns import complex_columns
from rismask_client.files._numbered_header import without_numbered_header
from rismask_client.files._selection import (
    Where,
    check_one_condition,
    selected,
    varying,
    with_angles_told_apart,
)
from rismask_client.files._table import Table


def table_channel(
    table: Table,
    *,
    columns: Sequence[str] | None,
    phase_unit: str | None,
    where: Where | None,
    header: bool | None,
    subcarriers: bool,
) -> tuple[NDArray[np.complex128], Table]:
    """[cells, columns] or [cells, columns, F], and the table with the role that each column had."""
    as_saved = table = without_numbered_header(table, header)
    if columns:
        table = table.renamed(columns)
        _check_no_counter(table, len(columns))
    table = with_angles_told_apart(selected(table, where))
    if subcarriers and varying(table, "frequency") and table.having("index"):
        return _by_frequency(table, phase_unit)
    _check_rows_are_cells(as_saved, table, bool(where))
    values, table = complex_columns(table, phase_unit)
    return values[_cell_order(table)], table


def _by_frequency(table: Table, phase_unit: str | None) -> tuple[NDArray[np.complex128], Table]:
    """From a row for each cell at each frequency."""
    frequencies = table.reals(table.only("frequency"))
    parts = []
    for frequency in np.unique(frequencies):
        rows = table.taking(np.flatnonzero(frequencies == frequency).tolist())
        check_one_condition(rows)
        parts.append(complex_columns(rows, phase_unit)[0][_cell_order(rows)])
    if len({len(part) for part in parts}) > 1:
        raise FileError(f"{table.path}: its subcarriers disagree in their number of cells")
    return np.stack(parts, axis=-1), table


def _check_no_counter(table: Table, num_names: int) -> None:
    """A name that was repeated over all columns must not turn the row numbers into a channel."""
    if num_names < table.width and not table.having("index", "skip") and table.counts_rows(0):
        raise FileError(
            f"{table.path}: column 1 counts the rows. Name all {table.width} columns with --columns, "
            "starting with cell if those are the cells' numbers"
        )


def _check_rows_are_cells(as_saved: Table, table: Table, chosen: bool) -> None:
    places = table.having("index")
    cells = [row[places[0]] for row in table.rows] if places else []
    if len(set(cells)) < len(cells):
        if varying(table, "frequency"):
            name = table.name(varying(table, "frequency")[0])
            raise FileError(
                f"{table.path}: has each cell at several frequencies. Pick one with --where '{name}=…', or "
                "pass --subcarriers"
            )
        check_one_condition(table)
    if not any(table.name(place).lower().startswith(("cell", "element")) for place in places):
        for place in varying(table, "frequency", "direction") or _frequency_sweep(table):
            kind = "angles" if place in table.having("direction") else "frequencies"
            raise FileError(
                f"{table.path}: its rows are {kind} ({table.name(place)!r} runs from {table.rows[0][place]} "
                f"to {table.rows[-1][place]}), not cells. A channel has a row for each cell"
                + ("; if these are cells, number them in a column called cell" if table.columns else "")
            )
    if not chosen and varying(as_saved, "frequency") and not table.having("frequency"):
        warnings.warn(f"{table.path}: its rows differ in frequency, and were read as cells.", stacklevel=4)


def _frequency_sweep(table: Table) -> list[int]:
    """A first column with no role that rises in even steps through megahertz or more."""
    if (
        table.width < 2
        or len(table.rows) < 3
        or (table.columns and table.columns[0].role in ("skip", "index"))
    ):
        return []
    try:
        values = table.reals(0)
    except FileError:
        return []
    steps = np.diff(values)
    return [0] if values[0] >= 1e6 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3) else []


def _cell_order(table: Table) -> NDArray[np.intp]:
    """A table that numbers its cells may be sorted in any way, but must have each cell once."""
    places = table.having("index")
    if not places:
        return np.arange(len(table.rows))
    # A column called cell says more than the unnamed one in which pandas counts the rows.
    numbers = table.reals(max(places, key=lambda place: table.name(place).lower().startswith(("cell", "el"))))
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
