"""A measurement log that is stored as arrays."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._axes import joined_pairs
from rismask_client.files._columns import CONDITIONS, RECEIVERS, TRANSMITTERS, Column
from rismask_client.files._complex_columns import as_gains
from rismask_client.files._log import Measurements
from rismask_client.files._mask_columns import masks_of_array
from rismask_client.files._mask_texts import Board
from rismask_client.files._report import counted, report
from rismask_client.files._selection import Where, check_one_condition, selected
from rismask_client.files._table import Table
from rismask_client.files._variable import Variable
from rismask_client.files._variables import listing, load, variables_of, with_cells_stacked


def log_of_arrays(
    path: Path,
    kind: str,
    names: Mapping[str, str],
    columns: Sequence[str] | None,
    where: Where | None,
    board: Board,
) -> Measurements:
    variables = with_cells_stacked(variables_of(path, kind), names.get("masks", "masks"))
    usual = {"mask": "masks", "masks": "masks", "power_db": "power_db", "power_dbm": "power_db", "csi": "csi"}
    found = {usual[name.lower()]: name for name in variables if name.lower() in usual}
    if names.keys() & {"power_db", "csi"}:
        found = {role: name for role, name in found.items() if role == "masks"}
    names = {**found, **names}
    if "masks" not in names or len(names) != 2:
        raise FileError(
            f"{path}: holds {listing(variables)}. Name the masks with --masks, and the readings with one of "
            "--power-db and --csi"
        )
    role = "csi" if "csi" in names else "power_db"
    readings, stored = load(path, variables, names[role]), load(path, variables, names["masks"], or_text=True)
    if role == "csi":
        readings = joined_pairs(path, {role: readings}, names, columns)[role]
    readings = np.atleast_1d(readings.squeeze())
    if readings.ndim == 2 and role == "csi" and len(readings) not in stored.shape:
        readings = readings.T
    if readings.ndim > 1 + (role == "csi") or (role == "power_db" and np.iscomplexobj(readings)):
        raise FileError(
            f"{path}: {names[role]} is {readings.dtype.name} of shape {list(readings.shape)}; expected "
            + (
                "[masks, columns]"
                if role == "csi"
                else "one real power for each mask, at one position. Complex readings are --csi"
            )
        )
    masks = masks_of_array(path, names["masks"], stored, len(readings), board)
    if len(masks) != len(readings):
        raise FileError(f"{path}: has {len(masks)} masks and {len(readings)} readings")
    others = {name: variable for name, variable in variables.items() if name not in names.values()}
    kept = _kept_readings(path, others, len(readings), where)
    masks, readings = [masks[index] for index in kept], readings[kept]
    arrays = ", ".join(
        f"{name} {list(variables[name].shape) if name in variables else ''}" for name in names.values()
    )
    is_loss = role == "power_db" and Column.named(names[role]).is_loss
    report(
        path,
        f"{kind}, {arrays}; as "
        f"{counted(len(masks), 'mask')}{', each a panel by rows,' * (stored.squeeze().ndim == 3)} "
        f"with {'losses in dB' if is_loss else role}" + f"; not used: {listing(others)}" * bool(others),
    )
    if role == "csi":
        return Measurements(
            masks=masks, power_db=None, csi=readings.reshape(len(masks), -1).astype(np.complex128)
        )
    levels = readings.astype(np.float64)
    return Measurements(
        masks=masks, power_db=as_gains(f"{path}: {names[role]}", levels) if is_loss else levels, csi=None
    )


def _kept_readings(
    path: Path, variables: Mapping[str, Variable], count: int, where: Where | None
) -> list[int]:
    """Variables with a value for each reading, such as an angle, are read as the columns of a table are."""
    columns, values = [Column("reading", "skip", None)], [list(map(str, range(count)))]
    for name, variable in variables.items():
        role, stem = (column := Column.named(name)).role, column.stem
        known = (
            role in (*CONDITIONS, "angle")
            or name in (where or {})
            or (RECEIVERS | TRANSMITTERS).intersection(stem)
        )
        if (
            known
            and variable.is_numbers
            and count in variable.shape
            and variable.size in (count, 2 * count, 3 * count)
        ):
            array: NDArray[Any] = np.moveaxis(load(path, variables, name), variable.shape.index(count), 0)
            parts = array.reshape(count, -1).T
            for number, part in enumerate(parts, 1):
                label = f"{name}{number}" if len(parts) > 1 else name
                columns.append(Column(label, "direction" if role == "angle" else role, None, label=stem))
                values.append([f"{value:.12g}" for value in part.real.tolist()])
    table = selected(
        Table(path, columns, list(range(count)), list(map(list, zip(*values, strict=True))), ","), where
    )
    check_one_condition(table)
    return table.line_numbers
