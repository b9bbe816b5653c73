"""A channel from a file of any format."""

import os
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask_client._bodies import ROLES
from rismask_client._codes import CODES, is_overflow
from rismask_client._errors import FileError
from rismask_client.files._formats.traced import is_traced
from rismask_client.files._formats.variable import Variable
from rismask_client.files._formats.variables import TABLES, format_of, known_name, listing, load, variables_of
from rismask_client.files._report import ReadArrays, counted, report
from rismask_client.files._roles.axes import (
    Arrays,
    by_subcarrier,
    joined_pairs,
    one_realisation,
    with_paths_summed,
    without_padding,
)
from rismask_client.files._roles.channel_table import may_be_a_panel, table_channel
from rismask_client.files._roles.network import Network
from rismask_client.files._roles.orientation import Stored
from rismask_client.files._tables.complex_columns import has_complex
from rismask_client.files._tables.layout import read_table
from rismask_client.files._tables.selection import Where
from rismask_client.files._tables.table import Table

_FREQUENCIES = re.compile(r"f|freq.*", re.IGNORECASE)


def read_channel(
    path: str | os.PathLike[str],
    *,
    cascaded: str | None = None,
    tx_ris: str | None = None,
    ris_rx: str | None = None,
    direct: str | None = None,
    coupling: str | None = None,
    realisation: int | None = None,
    subcarriers: bool = False,
    conjugate: Collection[str] = (),
    transpose: Collection[str] = (),
    as_stored: Collection[str] = (),
    columns: Sequence[str] | None = None,
    phase_unit: str | None = None,
    sheet: str | None = None,
    where: Where | None = None,
    header: bool | None = None,
    tx_ports: Sequence[int] | None = None,
    rx_ports: Sequence[int] | None = None,
    frequency_hz: ArrayLike | None = None,
    band_hz: Sequence[float] | None = None,
    reference_ohm: float | None = None,
    grid: bool = False,
    paths: bool | None = None,
    decimal_mark: str | None = None,
) -> ReadArrays:
    """The arrays of a channel by role, ready for `Client.optimize(**channel)`.

    Each option is the `risctl optimize` flag of the same name. The result is a dict, whose `read_as` says
    what was read as what.

    Args:
        path: a .mat, .npy, .npz or JSON file of arrays, Touchstone, or a text or .xlsx table with a row for
            each cell.
        cascaded, tx_ris, ris_rx, direct, coupling: the variables that hold them, such as "H", "C{1}" or
            "S(2).H". In a table, the label of their columns, such as "H" for H_re and H_im.
            Variables named as the roles are found by themselves.
        realisation: which run to take along the last axis, from 0.
        subcarriers: the last axis, or a table's column of frequencies, is subcarriers.
        conjugate: the roles to conjugate.
        transpose, as_stored: the roles whose columns, or whose rows, are the cells.
        columns: what the columns are, such as ["re", "im"].
        phase_unit: "deg" or "rad", for a phase column with no unit.
        sheet: which sheet of a workbook.
        where: keep the rows of a table whose columns have these values.
        header: whether a first row such as 0,1,2 numbers the columns.
        tx_ports, rx_ports: the antennas' ports in a Touchstone file, from 1. The others are the cells.
        frequency_hz, band_hz: one or more frequencies within that file, or the ends of a band of its points.
        reference_ohm: the reference impedance to bring the cells' ports to, which is that of your states.
        grid: the table or array is laid out as the panel, with one number for each cell.
        paths: whether the third axis, or the fifth of a ray tracer's tensor, is paths. They are summed.
        decimal_mark: "point" or "comma", where a table's numbers could have either.
    """
    path = Path(path)
    kind = format_of(path)
    if kind == "Touchstone":
        return _from_network(Network.read(path, tx_ports, rx_ports, frequency_hz, band_hz), reference_ohm)
    if any((tx_ports, rx_ports, band_hz, frequency_hz is not None, reference_ohm is not None)):
        raise FileError(
            f"{path}: is not Touchstone, so ports, a frequency, a band and a reference do not apply"
        )
    if subcarriers and realisation is not None:
        raise FileError("--subcarriers and --realisation both name the last axis; expected one")
    named = zip(ROLES, (cascaded, tx_ris, ris_rx, direct, coupling), strict=True)
    wanted = {role: name for role, name in named if name}
    transposed = dict.fromkeys(as_stored, False) | dict.fromkeys(transpose, True)
    arrays: Arrays
    is_told = any(
        (wanted, transposed, conjugate, grid, columns, paths, where, sheet, realisation is not None)
    )
    if kind == "npz" and not is_told and is_traced(path):
        return _traced(path)
    if kind in TABLES:
        arrays, table = table_channel(
            read_table(path, has_complex, sheet, decimal_mark),
            wanted=wanted,
            columns=columns,
            phase_unit=phase_unit,
            where=where,
            header=header,
            subcarriers=subcarriers,
        )
        stored = Stored(path, arrays, {role: role for role in arrays}, transposed)
        description = table.description
        if realisation is None and not grid:
            stored = _with_rows_as_cells(stored, table, subcarriers)
    elif where or sheet:
        raise FileError(f"{path}: holds arrays, so --where and --sheet do not apply")
    else:
        last_is_named = subcarriers or realisation is not None
        arrays, names, description = _from_variables(path, kind, wanted, columns, paths, last_is_named)
        stored = Stored(path, arrays, names, transposed)
    stored = _conjugated(stored, conjugate, [*transpose, *as_stored])
    if grid:
        stored, description = _cells_by_rows(stored), f"{description}, a panel by rows"
    channel = _checked(path, _stacked(stored) if subcarriers else _of_one_run(stored, realisation))
    return ReadArrays(channel, report(path, f"{description}; as {describe_channel(channel)}"))


def _from_network(network: Network, reference_ohm: float | None) -> ReadArrays:
    if reference_ohm is None:
        network.warn_of_reference()
    return network.channel(reference_ohm)


def _traced(path: Path) -> ReadArrays:
    variables = variables_of(path, "npz")
    arrays = {name: load(path, variables, name) for name in (*ROLES, "surfaces") if name in variables}
    return ReadArrays(arrays, report(path, f"npz of risctl trace; as {describe_channel(arrays)}"))


def _from_variables(
    path: Path,
    kind: str,
    wanted: Mapping[str, str],
    columns: Sequence[str] | None,
    paths: bool | None,
    last_is_named: bool,
) -> tuple[Arrays, dict[str, str], str]:
    """The complex arrays by role, the names of their variables, and how they were stored."""
    variables = variables_of(path, kind)
    names = _names(path, variables, {role: known_name(variables, name) for role, name in wanted.items()})
    arrays = {role: load(path, variables, name) for role, name in names.items()}
    shapes = ", ".join(f"{names[role]} {list(array.shape)}" for role, array in arrays.items())
    _warn_of_unused(path, variables, names)
    summed = with_paths_summed(path, joined_pairs(path, arrays, names, columns), names, paths, last_is_named)
    description = f"{kind}, {shapes}" + ", with paths summed" * bool(paths)
    return without_padding(summed, last_is_named), names, description


def _with_rows_as_cells(stored: Stored, table: Table, subcarriers: bool) -> Stored:
    """That is what a table's rows are, unless the caller says otherwise."""
    if not (subcarriers or stored.transposed) and may_be_a_panel(table):
        _ask_about_grid(stored.path, stored.arrays["cascaded"])
    rows = {role: False for role, array in stored.arrays.items() if role != "direct" and len(array) > 1}
    return replace(stored, transposed={**rows, **stored.transposed})


def _conjugated(stored: Stored, conjugate: Collection[str], turned: Collection[str]) -> Stored:
    """As floats. `conjugate` and `turned` are the roles that the caller has named."""
    for role in (*conjugate, *turned):
        if role not in stored.arrays:
            raise FileError(
                f"{stored.path}: gives {' and '.join(stored.arrays)}, so there is no {role} to "
                "conjugate or turn"
            )
    arrays = {role: array + 0.0 for role, array in stored.arrays.items()}
    return replace(stored, arrays=arrays | {role: arrays[role].conj() for role in conjugate})


def _checked(path: Path, channel: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    for role, array in channel.items():
        if is_overflow(array).any() or np.isin(array, np.multiply(CODES, 1 + 1j)).any():
            raise FileError(f"{path}: its {role} holds 9.9e37 or -999, an instrument's code for no number")
    return channel


def _ask_about_grid(path: object, values: NDArray[Any]) -> None:
    """Surfaces have more cells than antennas by far, and panels are about square."""
    rows, columns = values.shape
    doubt = (
        f"{path}: its {rows} rows of {columns} may be laid out as the panel. Pass --grid if so, or "
        "--as-stored cascaded if its rows are cells"
    )
    if 1 < rows <= columns > 2:
        raise FileError(doubt)
    if columns > 3 and 1 < rows <= 2 * columns:
        warnings.warn(f"{doubt}, as was assumed.", stacklevel=4)


def _cells_by_rows(stored: Stored) -> Stored:
    arrays, transposed = dict(stored.arrays), dict(stored.transposed)
    for role in arrays.keys() - {"direct", "coupling"}:
        if arrays[role].ndim < 2:
            raise FileError(f"{stored.path}: its {role} has no rows and columns, so --grid does not apply")
        panel = arrays[role].swapaxes(0, 1) if transposed.pop(role, False) else arrays[role]
        arrays[role] = panel.reshape(-1, 1, *panel.shape[2:])
    return replace(stored, arrays=arrays, transposed=transposed)


def _of_one_run(stored: Stored, realisation: int | None) -> dict[str, NDArray[Any]]:
    return replace(
        stored, arrays=one_realisation(stored.path, stored.arrays, stored.names, realisation)
    ).oriented()


def _stacked(whole: Stored) -> dict[str, NDArray[Any]]:
    """Each subcarrier is turned as the first is."""
    subcarriers = [
        replace(whole, arrays=part) for part in by_subcarrier(whole.path, whole.arrays, whole.names)
    ]
    first = subcarriers[0].oriented()
    with warnings.catch_warnings(action="ignore"):
        parts = [first, *(stored.oriented() for stored in subcarriers[1:])]
    channel = {role: np.stack([part[role] for part in parts], axis=-1) for role in first}
    if "coupling" in first and subcarriers[0].arrays["coupling"] is subcarriers[-1].arrays["coupling"]:
        channel["coupling"] = first["coupling"]
    return channel


def describe_channel(channel: Arrays) -> str:
    axes = {"cascaded": "column", "tx_ris": "transmitter", "ris_rx": "receiver"}
    return ", ".join(
        f"{role} of " + " × ".join(map(counted, array.shape, ("cell", axes[role], "subcarrier")))
        if role in axes
        else f"surfaces of {array.tolist()} cells"
        if role == "surfaces"
        else f"{role} {list(array.shape)}"
        for role, array in channel.items()
    )


def _names(path: Path, variables: Mapping[str, Variable], wanted: Mapping[str, str]) -> dict[str, str]:
    names = {role: name for role in ROLES for name in variables if name.lower() in (role, f"channel.{role}")}
    if "cascaded" in wanted:
        names = {role: name for role, name in names.items() if role == "direct"}
    elif wanted.keys() & {"tx_ris", "ris_rx"}:
        names.pop("cascaded", None)
    # A coupling needs two hops and is a square matrix. Anything else only shares its name.
    if "coupling" in names and ("cascaded" in names or not _is_square(variables[names["coupling"]])):
        del names["coupling"]
    names = {role: name for role, name in names.items() if name not in wanted.values()} | dict(wanted)
    numeric = [name for name, variable in variables.items() if variable.is_numbers] or list(variables)
    if not names and len(numeric) == 1:
        names["cascaded"] = numeric[0]
    if names.keys() - {"direct", "coupling"} not in ({"cascaded"}, {"tx_ris", "ris_rx"}):
        raise FileError(
            f"{path}: holds {listing(variables)}. Name the channel with --cascaded, or with --tx-ris and "
            "--ris-rx, and any direct path with --direct"
        )
    return names


def _is_square(variable: Variable) -> bool:
    long = [length for length in variable.shape if length > 1]
    return variable.is_numbers and len(long) > 1 and long[0] == long[1]


def _warn_of_unused(path: Path, variables: Mapping[str, Variable], names: Mapping[str, str]) -> None:
    unused = {
        name: item for name, item in variables.items() if name not in names.values() and item.is_numbers
    }
    for name, variable in unused.items():
        used = variables[names.get("cascaded") or names["tx_ris"]]
        if _FREQUENCIES.fullmatch(name) and variable.size == used.size > 2:
            warnings.warn(
                f"{path}: {name} has an entry for each one of the channel, so these may be frequencies and "
                "not cells.",
                stacklevel=4,
            )
    if unused:
        warnings.warn(f"{path}: not used: {listing(unused)}.", stacklevel=4)
