"""A channel from a file of any format."""

import os
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask_client._bodies import ROLES
from rismask_client._errors import FileError
from rismask_client.files._axes import Arrays, by_subcarrier, joined_pairs, one_realisation, without_padding
from rismask_client.files._channel_table import table_channel
from rismask_client.files._complex_columns import has_complex
from rismask_client.files._layout import read_table
from rismask_client.files._orientation import Stored
from rismask_client.files._report import counted, report
from rismask_client.files._selection import Where
from rismask_client.files._touchstone import touchstone_channel
from rismask_client.files._variable import Variable
from rismask_client.files._variables import TABLES, format_of, known_name, listing, load, variables_of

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
) -> dict[str, NDArray[Any]]:
    """The arrays of a channel by role, ready for `Client.optimize(**channel)`.

    Each option is the `risctl optimize` flag of the same name.

    Args:
        path: a .mat, .npy, .npz or JSON file of arrays, Touchstone, or a text or .xlsx table with a row for
            each cell.
        cascaded, tx_ris, ris_rx, direct, coupling: the variables that hold them, such as "H", "C{1}" or
            "S(2).H".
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
    """
    path = Path(path)
    kind = format_of(path)
    if kind == "Touchstone":
        return touchstone_channel(path, tx_ports, rx_ports, frequency_hz, band_hz)[0]
    if tx_ports or rx_ports or band_hz or frequency_hz is not None:
        raise FileError(f"{path}: is not Touchstone, so ports, a frequency and a band do not apply")
    if subcarriers and realisation is not None:
        raise FileError("--subcarriers and --realisation both name the last axis; expected one")
    wanted = {
        role: name
        for role, name in zip(ROLES, (cascaded, tx_ris, ris_rx, direct, coupling), strict=True)
        if name
    }
    transposed = dict.fromkeys(as_stored, False) | dict.fromkeys(transpose, True)
    arrays: Arrays
    if kind in TABLES:
        if wanted:
            raise FileError(f"{path}: is a table, which has no variables to name; see --columns")
        values, table = table_channel(
            read_table(path, has_complex, sheet),
            columns=columns,
            phase_unit=phase_unit,
            where=where,
            header=header,
            subcarriers=subcarriers,
        )
        names, arrays, stored = {"cascaded": "cascaded"}, {"cascaded": values}, table.description
        if len(values) > 1 and realisation is None:
            transposed.setdefault("cascaded", False)
    else:
        if where or sheet:
            raise FileError(f"{path}: holds arrays, so --where and --sheet do not apply")
        variables = variables_of(path, kind)
        names = _names(path, variables, {role: known_name(variables, name) for role, name in wanted.items()})
        arrays = {role: load(path, variables, name) for role, name in names.items()}
        stored = f"{kind}, " + ", ".join(
            f"{names[role]} {list(array.shape)}" for role, array in arrays.items()
        )
        _warn_of_unused(path, variables, names)
        arrays = without_padding(joined_pairs(path, arrays, names, columns))
    for role in (*conjugate, *transpose, *as_stored):
        if role not in arrays:
            raise FileError(
                f"{path}: gives {' and '.join(arrays)}, so there is no {role} to conjugate or turn"
            )
    arrays = {
        role: (array + 0.0).conj() if role in conjugate else array + 0.0 for role, array in arrays.items()
    }
    if subcarriers:
        channel = _stacked(
            [Stored(path, part, names, transposed) for part in by_subcarrier(path, arrays, names)]
        )
    else:
        channel = Stored(
            path, one_realisation(path, arrays, names, realisation), names, transposed
        ).oriented()
    report(path, f"{stored}; as {describe_channel(channel)}")
    return channel


def _stacked(subcarriers: list[Stored]) -> dict[str, NDArray[Any]]:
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
        else f"{role} {list(array.shape)}"
        for role, array in channel.items()
    )


def _names(path: Path, variables: Mapping[str, Variable], wanted: Mapping[str, str]) -> dict[str, str]:
    names = {role: name for role in ROLES for name in variables if name.lower() in (role, f"channel.{role}")}
    if "cascaded" in wanted:
        names = {role: name for role, name in names.items() if role == "direct"}
    elif wanted.keys() & {"tx_ris", "ris_rx"}:
        names.pop("cascaded", None)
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
                stacklevel=3,
            )
    if unused:
        warnings.warn(f"{path}: not used: {listing(unused)}.", stacklevel=3)
