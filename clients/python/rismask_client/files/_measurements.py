"""A measurement log: masks, each with its power or its CSI."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._axes import joined_pairs
from rismask_client.files._codebook import masks_by_number
from rismask_client.files._columns import CONDITIONS, Column
from rismask_client.files._complex_columns import complex_columns, has_complex
from rismask_client.files._layout import read_table
from rismask_client.files._mask_columns import looks_like_masks, masks_in, masks_of_array, with_mask_joined
from rismask_client.files._numbered_header import without_numbered_header
from rismask_client.files._numbers import is_value
from rismask_client.files._report import counted, report
from rismask_client.files._selection import Where, check_one_condition, selected, with_angles_told_apart
from rismask_client.files._table import Table
from rismask_client.files._variable import Variable
from rismask_client.files._variables import TABLES, format_of, listing, load, variables_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurements:
    """The arguments of `Client.calibration_fit`. One of `power_db` and `csi` is None."""

    masks: list[dict[str, str]]
    power_db: NDArray[np.float64] | None
    csi: NDArray[np.complex128] | None


def is_log(roles: set[str | None]) -> bool:
    return bool(roles & {"mask", "mask number"}) and (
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
) -> Measurements:
    """The masks of a log, with their powers or their CSI. Each option is the `risctl fit` flag of its name.

    Args:
        path: a text or .xlsx table with a row for each reading, or a .mat, .npz or JSON file of arrays.
        columns: what a table's columns are, such as ["-", "mask", "dbm"].
        phase_unit: "deg" or "rad", for a phase column with no unit.
        sheet: which sheet of a workbook.
        where: keep the readings whose columns or variables have these values, such as {"azimuth": 45}.
        header: whether a first row such as 0,1,2 numbers the columns.
        masks: the variable that holds the masks, or the file that lists them if the log has their numbers.
        power_db, csi: the variable that holds the readings. Variables of these names need no option.
    """
    path = Path(path)
    kind = format_of(path)
    if kind not in TABLES:
        names = {"masks": masks and os.fspath(masks), "power_db": power_db, "csi": csi}
        return _from_arrays(path, kind, {role: name for role, name in names.items() if name}, columns, where)
    if power_db or csi:
        raise FileError(f"{path}: is a table, which has no variables to name; see --columns")
    table = without_numbered_header(read_table(path, is_log, sheet), header)
    if not columns or len(columns) != table.width:
        table = with_mask_joined(table)
    table = table.renamed(columns) if columns else _with_roles_from_content(table, numbered=masks is not None)
    table = selected(with_angles_told_apart(table), where)
    check_one_condition(table)
    if masks is not None:
        place = table.only("mask number") if table.having("mask number") else table.only("mask")
        table = table.with_roles({place: "mask number"})
        found = masks_by_number(Path(masks), table.reals(place))
    elif table.having("mask number") and not table.having("mask"):
        raise FileError(
            f"{path}: gives each mask's number. Pass the file that lists the masks as --masks FILE"
        )
    else:
        found = masks_in(table, table.only("mask"))
    has_phase = table.having("re") or (table.having("phase") and table.having("magnitude"))
    if table.having("phase") and table.having("power") and not has_phase:
        raise FileError(
            f"{path}: has a power and a phase. Name the columns with --columns: db,deg (or rad) for CSI, or "
            "- to skip the phase"
        )
    if has_phase or (table.having("value") and not table.having("power", "magnitude")):
        gains, table = complex_columns(table, phase_unit)
        if not (columns or gains.imag.any()):
            raise FileError(
                f"{path}: its CSI is real. If it is a power, say so with --columns, as in mask,dbm"
            )
        report(path, f"{table.description}; as CSI of {counted(gains.shape[1], 'column')}")
        return Measurements(masks=found, power_db=None, csi=gains)
    levels = _power_db(table, table.only("power", "magnitude"))
    report(path, f"{table.description}; as powers")
    return Measurements(masks=found, power_db=levels, csi=None)


def _with_roles_from_content(table: Table, *, numbered: bool) -> Table:
    """Where names do not say, a mask is known by its digits and a power by being the one number left."""
    unknown = [
        place for place in range(table.width) if not table.columns or table.columns[place].role is None
    ]
    texts = {place: [row[place] for row in table.rows] for place in unknown}
    roles = {}
    if not table.having("mask", "mask number"):
        if numbered:
            fitting = [place for place in unknown if all(map(str.isdigit, texts[place]))]
        else:
            fitting = [
                place for place in unknown if looks_like_masks(texts[place]) and not table.counts_rows(place)
            ]
            # Digits alone may as well be a time or a count.
            fitting = [place for place in fitting if not "".join(texts[place]).isdigit()] or fitting
        if len(fitting) == 1:
            roles[fitting[0]] = "mask"
        elif table.width == 2 and table.columns is None and not fitting:
            roles[int(texts[0][0].startswith("-"))] = "mask"
    rest = [
        place
        for place in unknown
        if place not in roles and 2 * sum(map(is_value, texts[place])) > len(table.rows)
    ]
    rest = [place for place in rest if not table.counts_rows(place)] or rest
    if len(rest) == 1 and not table.having("power", "magnitude", "re", "value"):
        roles[rest[0]] = "value" if texts[rest[0]][0].rstrip(")").endswith(("i", "j")) else "power"
    return table.with_roles(roles)


def _power_db(table: Table, place: int) -> NDArray[np.float64]:
    values, unit = table.reals(place), table.unit(place)
    if unit == "db" or (unit is None and values.min() < 0):
        return values
    if unit is None:
        raise FileError(
            f"{table.path}: the powers have no unit and none is negative, so they could be in dB or linear. "
            "Say which in the header, or with --columns mask,dbm or --columns mask,mw"
        )
    if values.min() <= 0:
        raise table.error(int(values.argmin()), f"{values.min():g} is not a positive linear reading")
    return (20 if table.having("magnitude") else 10) * np.log10(values)


def _from_arrays(
    path: Path, kind: str, names: Mapping[str, str], columns: Sequence[str] | None, where: Where | None
) -> Measurements:
    variables = variables_of(path, kind)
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
    if readings.ndim == 2 and role == "csi" and len(readings) not in stored.shape[:2]:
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
    masks = masks_of_array(f"{path}: {names['masks']}", stored, len(readings))
    if len(masks) != len(readings):
        raise FileError(f"{path}: has {len(masks)} masks and {len(readings)} readings")
    others = {name: variable for name, variable in variables.items() if name not in names.values()}
    kept = _kept_readings(path, others, len(readings), where)
    masks, readings = [masks[index] for index in kept], readings[kept]
    arrays = ", ".join(
        f"{name} {list(variables[name].shape) if name in variables else ''}" for name in names.values()
    )
    report(path, f"{kind}, {arrays}; as {counted(len(masks), 'mask')} with {role}")
    if role == "csi":
        return Measurements(
            masks=masks, power_db=None, csi=readings.reshape(len(masks), -1).astype(np.complex128)
        )
    return Measurements(masks=masks, power_db=readings.astype(np.float64), csi=None)


def _kept_readings(
    path: Path, variables: Mapping[str, Variable], count: int, where: Where | None
) -> list[int]:
    """Variables with a value for each reading, such as an angle, are read as the columns of a table are."""
    columns, values = [Column("reading", "skip", None)], [list(map(str, range(count)))]
    for name, variable in variables.items():
        role = Column.named(name).role
        known = role in (*CONDITIONS, "angle") or name in (where or {})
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
                columns.append(Column(label, "direction" if role == "angle" else role, None))
                values.append([f"{value:.12g}" for value in part.real.tolist()])
    table = selected(
        Table(path, columns, list(range(count)), list(map(list, zip(*values, strict=True))), ","), where
    )
    check_one_condition(table)
    return table.line_numbers
