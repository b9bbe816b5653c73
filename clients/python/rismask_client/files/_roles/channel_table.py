"""A channel from a table, which has a row for each cell."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rismask_client._bodies import ROLES
from rismask_client._errors import FileError
from rismask_client.files._roles.cell_rows import (
    by_antennas,
    cell_order,
    named_cells,
    warn_unless_in_reading_order,
)
from rismask_client.files._tables.columns import CONDITIONS, Column
from rismask_client.files._tables.complex_columns import complex_columns
from rismask_client.files._tables.numbered_header import without_numbered_header
from rismask_client.files._tables.selection import (
    Where,
    selected,
    several_values,
    varying,
    with_angles_told_apart,
)
from rismask_client.files._tables.table import Table

_COMPLEX = ("re", "im", "magnitude", "power", "phase", "value")

Parts = dict[str, NDArray[np.complex128]]


def table_channel(
    table: Table,
    *,
    wanted: Mapping[str, str],
    columns: Sequence[str] | None,
    phase_unit: str | None,
    where: Where | None,
    header: bool | None,
    subcarriers: bool,
) -> tuple[Parts, Table]:
    """Each part as [cells, columns] or [cells, columns, F], and the table with the role that each column had.

    `wanted` gives the label of the columns that hold a part, where their names do not say it.
    """
    as_saved = table = without_numbered_header(table, header)
    if columns:
        table = table.renamed(columns)
        _check_no_counter(table, len(columns))
    table = with_angles_told_apart(selected(_with_parts_named(_without_idle_powers(table), wanted), where))
    _check_no_direct_row(table)
    if subcarriers and varying(table, "frequency") and table.having("index"):
        return _by_frequency(table, phase_unit)
    _check_rows_are_cells(as_saved, table, bool(where))
    return _one_frequency(table, phase_unit)


def may_be_a_panel(table: Table) -> bool:
    """Whether nothing in its header says that its columns are antennas."""
    columns = [table.column(place) for place in range(table.width) if table.column(place).role != "index"]
    return not named_cells(table) and all(
        column.role == "value"
        and not column.stated
        and set(column.label) - {"col", "column", "c"} <= set(filter(str.isdigit, column.label))
        for column in columns
    )


def _without_idle_powers(table: Table) -> Table:
    """A power is a part of a channel only where a phase has no other partner."""
    is_remark = table.having("re", "im", "magnitude") or not table.having("phase", "angle")
    return (
        table.with_roles(dict.fromkeys(table.having("power"), "skip"))
        if is_remark and table.having("power")
        else table
    )


def _by_frequency(table: Table, phase_unit: str | None) -> tuple[Parts, Table]:
    """From a row for each cell at each frequency."""
    frequencies = table.reals(
        table.giving("frequency", table.having("frequency"), "the frequency").having("frequency")[0]
    )
    channels = []
    for frequency in np.unique(frequencies):
        rows = table.taking(np.flatnonzero(frequencies == frequency).tolist())
        for place in varying(rows, *CONDITIONS):
            raise several_values(rows, place)
        channels.append(_one_frequency(rows, phase_unit)[0])
    if len({tuple(array.shape for array in channel.values()) for channel in channels}) > 1:
        raise FileError(f"{table.path}: its subcarriers disagree in their number of cells")
    return {part: np.stack([channel[part] for channel in channels], axis=-1) for part in channels[0]}, table


def _one_frequency(table: Table, phase_unit: str | None) -> tuple[Parts, Table]:
    groups, table = by_antennas(table)
    warn_unless_in_reading_order(groups[0])
    read = [_parts(group, phase_unit) for group in groups]
    if len(read) > 1 and "cascaded" not in read[0][0]:
        raise several_values(table, table.having("antenna")[0])
    parts = {part: np.concatenate([each[part] for each, _ in read], axis=-1) for part in read[0][0]}
    return parts, replace(table, columns=read[0][1].columns)


def _parts(table: Table, phase_unit: str | None) -> tuple[Parts, Table]:
    places = table.having(*_COMPLEX)
    holds = {place: table.column(place).part or "cascaded" for place in places}
    names = set(holds.values())
    if names <= {"cascaded"}:
        values, table = complex_columns(table, phase_unit)
        return {"cascaded": values[cell_order(table)]}, table
    if names - {"direct"} not in ({"cascaded"}, {"tx_ris", "ris_rx"}):
        raise FileError(
            f"{table.path}: has columns for {' and '.join(sorted(names))}; expected cascaded, or tx_ris with "
            "ris_rx. Name them anew with --columns, where - skips one"
        )
    parts = {}
    for name in sorted(names, key=ROLES.index):
        own = table.with_roles({place: "skip" for place in range(table.width) if holds.get(place) != name})
        if name == "direct":
            own = own.taking(
                index
                for index, row in enumerate(own.rows)
                if any(row[place] for place in own.having(*_COMPLEX))
            )
        if own.rows:
            values = complex_columns(own, phase_unit)[0]
            parts[name] = _constant(own, values) if name == "direct" else values[cell_order(table)]
    return parts, table


def _constant(table: Table, direct: NDArray[np.complex128]) -> NDArray[np.complex128]:
    if len(differing := np.flatnonzero((direct != direct[0]).any(axis=1))):
        raise table.error(
            int(differing[0]),
            "has another direct path than the first row. It passes no cell, so give it once or on every row",
        )
    return np.asarray(direct[0])


def _with_parts_named(table: Table, wanted: Mapping[str, str]) -> Table:
    """The columns with the caller's labels are those parts, and other channels in the table go unused."""
    if not wanted:
        return table
    columns = [table.column(place) for place in range(table.width)]
    named = [replace(column, role="skip") if _is_replaced(column, wanted) else column for column in columns]
    for part, name in wanted.items():
        label = Column.named(name).label
        places = [place for place, column in enumerate(columns) if label and _has_label(column, label)]
        if not places or part == "coupling":
            raise FileError(f"{table.path}: has no columns {name!r} for {part}; it has {table.listing}")
        for place in places:
            numbers = columns[place].label[len(label) :]
            named[place] = replace(
                columns[place], role=columns[place].role or "value", label=(*part.split("_"), *numbers)
            )
    return replace(table, columns=named)


def _is_replaced(column: Column, wanted: Mapping[str, str]) -> bool:
    """Whether it holds a channel, or a part of one, that the caller's parts stand in for."""
    if column.role not in _COMPLEX or wanted.keys() == {"direct"}:
        return False
    kept = {"direct"} if "cascaded" in wanted else {"direct", "tx_ris", "ris_rx"}
    return column.part not in kept - wanted.keys()


def _has_label(column: Column, label: tuple[str, ...]) -> bool:
    """That label, or that label and an antenna's number."""
    is_numbered = column.label[:-1] == label and column.label[-1].isdigit()
    return column.role in (*_COMPLEX, None) and (column.label == label or is_numbered)


def _check_no_direct_row(table: Table) -> None:
    named = [
        any(cell.lower() in ("direct", "direct path", "direct_path") for cell in row) for row in table.rows
    ]
    if any(named) and not all(named):
        raise table.error(
            named.index(True),
            "is the direct path, and not a cell. Give it columns of its own, as direct_re and direct_im",
        )


def _check_no_counter(table: Table, num_names: int) -> None:
    """A name that was repeated over all columns must not turn the row numbers into a channel."""
    if num_names < table.width and not table.having("index", "skip") and table.counts_rows(0):
        raise FileError(
            f"{table.path}: column 1 counts the rows. Name all {table.width} columns with --columns, "
            "starting with cell if those are the cells' numbers"
        )


def _check_rows_are_cells(as_saved: Table, table: Table, chosen: bool) -> None:
    places = table.having("index")
    cells = table.texts(places[0]) if places else []
    if len(set(cells)) < len(cells):
        if varying(table, "frequency"):
            name = table.name(varying(table, "frequency")[0])
            raise FileError(
                f"{table.path}: has each cell at several frequencies. Pick one with --where '{name}=…', or "
                "pass --subcarriers"
            )
        for place in varying(table, "direction", "place"):
            raise several_values(table, place)
    if not named_cells(table):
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
