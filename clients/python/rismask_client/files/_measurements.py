"""A measurement log: masks, each with its power or its CSI."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._codebook import masks_by_number
from rismask_client.files._complex_columns import check_words, complex_columns, gains, has_complex
from rismask_client.files._layout import read_table
from rismask_client.files._log import Measurements
from rismask_client.files._log_arrays import log_of_arrays
from rismask_client.files._mask_columns import looks_like_masks, masks_in, with_mask_joined
from rismask_client.files._mask_texts import Board
from rismask_client.files._numbered_header import without_numbered_header
from rismask_client.files._numbers import is_value, parse_number
from rismask_client.files._report import counted, report
from rismask_client.files._selection import (
    Where,
    check_one_condition,
    selected,
    varying,
    with_angles_told_apart,
)
from rismask_client.files._table import Table
from rismask_client.files._variables import TABLES, format_of

_SETTINGS = {"setting", "set", "noise", "ref", "reference", "source", "generator", "tx", "agc"}
_LOST = {"", "nan", "n/a", "#n/a", "na", "null", "none"}
_STAGES = {"rx", "lna", "vga", "if", "rf", "usrp", "sdr"}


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
    num_cells: int | None = None,
    decimal_mark: str | None = None,
    num_states: int = 2,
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
        num_cells: N, for masks that were printed as numbers, without their first zeros or with spare ones.
        decimal_mark: "point" or "comma", where a table's numbers could have either.
        num_states: Q, which tells a digit for each cell's level from hex. `risctl` takes it from the states.
    """
    path, board = Path(path), Board(num_cells, num_states)
    kind = format_of(path)
    if kind not in TABLES:
        names = {"masks": masks and os.fspath(masks), "power_db": power_db, "csi": csi}
        return log_of_arrays(
            path, kind, {role: name for role, name in names.items() if name}, columns, where, board
        )
    if power_db or csi:
        raise FileError(f"{path}: is a table, which has no variables to name; see --columns")
    table = without_numbered_header(read_table(path, is_log, sheet, decimal_mark), header, is_log=True)
    if not columns or len(columns) != table.width:
        table = with_mask_joined(table, numbered=masks is not None)
    table = (
        _as_named(table, columns) if columns else _with_roles_from_content(table, numbered=masks is not None)
    )
    table = selected(with_angles_told_apart(table), where)
    check_one_condition(table)
    if masks is not None:
        place = table.only("mask number") if table.having("mask number") else table.only("mask")
        table = table.with_roles({place: "mask number"})
        found = masks_by_number(Path(masks), table.reals(place), board)
    elif table.having("mask number") and not table.having("mask"):
        raise FileError(
            f"{path}: gives each mask's number. Pass the file that lists the masks as --masks FILE"
        )
    else:
        found = masks_in(table, table.only("mask"), board)
    lost = _lost_rows(table)
    table, losses = table.taking(np.flatnonzero(~lost)), f", {lost.sum()} of them lost" * bool(lost.any())
    has_phase = table.having("re") or (table.having("phase") and table.having("magnitude"))
    if table.having("phase") and table.having("power") and not has_phase:
        raise FileError(
            f"{path}: has a power and a phase. Name the columns with --columns: db,deg (or rad) for CSI, or "
            "- to skip the phase"
        )
    if has_phase or (table.having("value") and not table.having("power", "magnitude")):
        csi_values, table = complex_columns(table, phase_unit)
        if not (columns or csi_values.imag.any()):
            raise FileError(
                f"{path}: its CSI is real. If it is a power, say so with --columns, as in mask,dbm"
            )
        report(path, f"{table.description}; as CSI of {counted(csi_values.shape[1], 'column')}{losses}")
        return Measurements(masks=found, power_db=None, csi=_with_gaps(csi_values, lost))
    table = _without_settings(table)
    levels = _power_db(table, table.only("power", "magnitude"))
    report(path, f"{table.description}; as powers{losses}")
    return Measurements(masks=found, power_db=_with_gaps(levels, lost), csi=None)


def _as_named(table: Table, names: Sequence[str]) -> Table:
    """`levels` names the masks only here. In a header, a column of that name may as well hold powers."""
    table = table.renamed(["mask" if name == "levels" else name for name in names])
    if "levels" not in names:
        return table
    return replace(
        table,
        columns=[
            replace(each, unit="levels") if each.role == "mask" else each for each in table.columns or ()
        ],
    )


def _lost_rows(table: Table) -> NDArray[np.bool_]:
    """Those whose reading is missing. A column that is missing throughout is no reading."""
    lost = np.zeros(len(table.rows), bool)
    for place in table.having("power", "magnitude", "phase", "re", "im", "value"):
        missing = np.array([text.lower() in _LOST for text in table.texts(place)])
        lost |= missing & (not missing.all())
    return lost & (not lost.all())


def _with_gaps(values: NDArray[Any], lost: NDArray[np.bool_]) -> NDArray[Any]:
    whole = np.full((len(lost), *values.shape[1:]), np.nan, values.dtype)
    whole[~lost] = values
    return whole


def _with_roles_from_content(table: Table, *, numbered: bool) -> Table:
    """Where names do not say, a mask is known by its digits and a power by being the one number left."""
    unknown = [place for place in range(table.width) if table.column(place).role is None]
    texts = {place: table.texts(place) for place in unknown}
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


def _without_settings(table: Table) -> Table:
    """A level that never changes, or that is named as a setting, is not the reading if another could be."""

    def is_setting(place: int) -> bool:
        words = set(table.column(place).label)
        is_named = words & _SETTINGS or ("gain" in words and words & _STAGES)
        return not table.column(place).stated and bool(is_named or is_constant(place))

    def is_constant(place: int) -> bool:
        return len(table.rows) > 2 and not varying(table.with_roles({place: "level"}), "level")

    levels = table.having("power", "magnitude")
    settings = list(filter(is_setting, levels))
    # A setting that changes, changes the reading too. Only the user knows whether that was allowed for.
    if len(settings) < len(levels):
        return table.with_roles(dict.fromkeys(filter(is_constant, settings), "skip"))
    for place in range(table.width) if settings else ():
        numbers = [parse_number(text) for text in table.texts(place)]
        if (
            table.column(place).role in (None, "value")
            and None not in numbers
            and not (is_constant(place) or table.counts_rows(place))
        ):
            raise FileError(
                f"{table.path}: {table.name(settings[0])[:40]!r} looks like a setting, so "
                f"{table.name(place)[:40]!r} may be the reading. Name all {table.width} columns with "
                "--columns, as in mask,-,dbm"
            )
    return table


def _power_db(table: Table, place: int) -> NDArray[np.float64]:
    check_words(table, [place])
    values, unit = gains(table, place), table.unit(place)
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
