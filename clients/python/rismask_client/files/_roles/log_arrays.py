"""A measurement log that is stored as arrays."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._formats.variable import Variable
from rismask_client.files._formats.variables import listing, load, variables_of, with_cells_stacked
from rismask_client.files._report import counted, report
from rismask_client.files._roles.axes import joined_pairs
from rismask_client.files._roles.log import Measurements, measurements_of
from rismask_client.files._roles.mask_columns import masks_of_array
from rismask_client.files._roles.mask_texts import Board
from rismask_client.files._tables.columns import CONDITIONS, RECEIVERS, TRANSMITTERS, USERS, Column
from rismask_client.files._tables.lost import are_codes, described
from rismask_client.files._tables.powers import in_decibels
from rismask_client.files._tables.selection import Where, check_one_condition, selected
from rismask_client.files._tables.table import Table
from rismask_client.files._units import DECIBELS, MILLIWATTS, spelled

_POWER = re.compile(r"power_(db[mw]?|[munp]?w|lin(ear)?)", re.IGNORECASE)


def log_of_arrays(
    path: Path,
    kind: str,
    names: Mapping[str, str],
    columns: Sequence[str] | None,
    where: Where | None,
    board: Board,
    num_users: int | None = None,
) -> Measurements:
    variables = with_cells_stacked(variables_of(path, kind), names.get("masks", "masks"))
    names = _names(path, variables, names)
    role = "csi" if "csi" in names else "power_db"
    readings, stored = load(path, variables, names[role]), load(path, variables, names["masks"], or_text=True)
    if role == "csi":
        readings = joined_pairs(path, {role: readings}, names, columns)[role]
    readings = np.atleast_1d(readings.squeeze())
    if num_users is not None:
        readings = _by_user(f"{path}: {names[role]}", readings, num_users)
    elif readings.ndim == 2 and role == "csi" and len(readings) not in stored.shape:
        readings = readings.T
    if readings.ndim > 1 + (role == "csi" or num_users is not None) or (
        role == "power_db" and np.iscomplexobj(readings)
    ):
        raise FileError(
            f"{path}: {names[role]} is {readings.dtype.name} of shape {list(readings.shape)}; expected "
            + (
                "[masks, columns]"
                if role == "csi"
                else "one real power for each mask, at one position. Complex readings are --csi, and "
                "several users' need --num-users"
            )
        )
    masks = masks_of_array(path, names["masks"], stored, len(readings), board)
    if len(masks) != len(readings):
        raise FileError(f"{path}: has {len(masks)} masks and {len(readings)} readings")
    others = {name: variable for name, variable in variables.items() if name not in names.values()}
    kept = _kept_readings(path, others, len(readings), where)
    masks, readings = [masks[index] for index in kept], readings[kept]
    values: NDArray[Any]
    if role == "csi":
        values, meaning = readings.reshape(len(masks), -1).astype(np.complex128), "csi"
        values[are_codes(values, in_db=False).any(axis=1)] = np.nan
    else:
        values, meaning = _powers(
            f"{path}: {names[role]}", readings.astype(np.float64).ravel(), names[role], columns
        )
        values = values.reshape(readings.shape)
        meaning += f" of {counted(num_users, 'user')}" if num_users else ""
    lost = [
        f"{value:g}"
        for value in readings.reshape(len(masks), -1)[:, : num_users or 1][
            np.isnan(values).reshape(len(masks), -1)[:, : num_users or 1]
        ]
    ]
    arrays = ", ".join(
        f"{name} {list(variables[name].shape) if name in variables else ''}" for name in names.values()
    )
    line = report(
        path,
        f"{kind}, {arrays}; as "
        f"{counted(len(masks), 'mask')}{', each a panel by rows,' * (stored.squeeze().ndim == 3)} "
        f"with {meaning}{described(lost)}" + f"; not used: {listing(others)}" * bool(others),
    )
    return measurements_of(masks, values, line)


def _by_user(source: str, readings: NDArray[Any], count: int) -> NDArray[Any]:
    """[masks, users], from that or from its transpose."""
    readings = readings[:, None] if readings.ndim == 1 else readings
    if np.iscomplexobj(readings) or readings.ndim > 2 or count not in readings.shape:
        raise FileError(
            f"{source} is {readings.dtype.name} of shape {list(readings.shape)}; expected a real power "
            f"for each mask and each of {count} users"
        )
    return readings if readings.shape[1] == count else readings.T


def _names(path: Path, variables: Mapping[str, Variable], given: Mapping[str, str]) -> dict[str, str]:
    """A variable gets a role unasked only if no other is called so too."""
    powers = [name for name in variables if _POWER.fullmatch(name)]
    found = {
        "masks": [name for name in variables if name.lower() in ("mask", "masks")],
        # Where a file has them in dB, others are the same again.
        "power_db": [name for name in powers if Column.named(name).unit == "db"] or powers,
        "csi": [name for name in variables if name.lower() == "csi"],
    }
    found["power_db"] = [
        name for name in found["power_db"] if Column.named(name).unit == "db" or not found["csi"]
    ]
    if given.keys() & {"power_db", "csi"}:
        found = {"masks": found["masks"]}
    found |= {role: [name] for role, name in given.items()}
    if len(found["masks"]) != 1 or sum(map(len, found.values())) != 2:
        raise FileError(
            f"{path}: holds {listing(variables)}. Name the masks with --masks, and the readings with one of "
            "--power-db and --csi"
        )
    return {role: names[0] for role, names in found.items() if names}


def _powers(
    source: str, values: NDArray[np.float64], name: str, columns: Sequence[str] | None
) -> tuple[NDArray[np.float64], str]:
    """In the unit that `columns` or else the variable's name gives. With none, --power-db has said dB."""
    said = [column for column in map(Column.named, columns or ()) if column.role not in ("mask", "skip")]
    if len(said) > 1 or any(column.role not in ("power", "magnitude") for column in said):
        raise FileError(f"{source} is an array of powers, for which --columns is one unit, such as dbm or mw")
    column = replace(said[0], stated=True) if said else Column.named(name)
    if column.unit not in ("linear", *DECIBELS, *MILLIWATTS):
        if not (said or column.is_loss) and (values > 0).any() and not (values < 0).any():
            warnings.warn(
                f"{source} has no unit, and was read as dB. If it is linear, pass --columns mw.", stacklevel=4
            )
        column = replace(column, unit="db")
    arrived = np.flatnonzero(~are_codes(values, in_db=column.unit in DECIBELS))
    powers_db = np.full(len(values), np.nan)
    if len(arrived):
        powers_db[arrived] = in_decibels(
            values[arrived],
            column,
            source,
            "--columns {}".format,
            lambda index, reason: FileError(f"{source}, reading {arrived[index] + 1}: {reason}"),
        )
    return powers_db, f"{'losses' if column.is_loss else 'powers'} in {spelled(column.unit or '')}"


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
            or (RECEIVERS | TRANSMITTERS | USERS).intersection(stem)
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
