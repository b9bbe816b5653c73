"""A cell's states from one sweep of it in each."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask_client._errors import FileError
from rismask_client.files._formats.sweep import USUAL_OHM, Sweep
from rismask_client.files._formats.touchstone import SUFFIX, read_sweep
from rismask_client.files._report import ReadArray, own_flags, report
from rismask_client.files._tables.complex_columns import has_complex, quantities
from rismask_client.files._tables.layout import read_table
from rismask_client.files._tables.selection import with_angles_told_apart
from rismask_client.files._tables.table import Table
from rismask_client.files._units import HERTZ

# A trace is the cell's if the state changes it so many times more than any other.
_CLEARLY = 10
_IMPEDANCE = re.compile(
    r"(active|act)?z([a-z]{0,2}|load|ant|cell|off)|imp(edance)?|k?ohms?|resistance|reactance"
)
_ADMITTANCE = re.compile(
    r"(active|act)?y([a-z]{0,2}|load|ant|cell|off)|admittance|m?sie(mens)?|mho|conductance"
)
# A trace whose name has only these words is in plain ohms or siemens.
_UNSCALED = {
    "z",
    "zin",
    "impedance",
    "ohm",
    "ohms",
    "y",
    "yin",
    "admittance",
    "siemens",
    "sie",
    "input",
    "1",
    "11",
}
# No passive cell reflects more, even with a poor calibration.
_MOST_REFLECTED = 2


@dataclass(frozen=True)
class _Traces:
    sweep: Sweep
    places: dict[str, tuple[int, int]]  # by a name such as S11
    has_reference: bool
    description: str = ""  # of a table's columns


def read_states(
    *paths: str | os.PathLike[str],
    frequency_hz: ArrayLike,
    trace: str | None = None,
    reference_ohm: float | None = None,
    columns: Sequence[str] | None = None,
    phase_unit: str | None = None,
    sheet: str | None = None,
    decimal_mark: str | None = None,
) -> ReadArray:
    """`cells.states` from a sweep of a cell in each state.

    Args:
        paths: Touchstone files, or tables with a frequency and a reflection, an impedance or an admittance
            on each row. State 0 comes first.
        frequency_hz: one frequency within the sweeps, which gives [Q], or F of them, which give [1, Q, F].
        trace: which of several traces is the cell's, such as "S22". The default is the one reflection that
            differs between the states.
        reference_ohm: the reference impedance to bring them to. The default is that of the first file. A
            table states none, and is taken to be at this one. An impedance is brought to this, or to 50 Ω.
        columns, sheet, decimal_mark: for tables, as in `read_channel`. Their flags start with --states-.
        phase_unit: "deg" or "rad", for a table's phase column with no unit.

    Returns:
        The states. The array's `read_as` says what was read as what.
    """
    frequencies = np.ravel(np.asarray(frequency_hz, np.float64))
    with own_flags("states"):
        files = [
            _of_touchstone(path)
            if SUFFIX.fullmatch(path.suffix)
            else _of_table(read_table(path, has_complex, sheet, decimal_mark), columns, phase_unit)
            for path in map(Path, paths)
        ]
    names = _chosen(files, trace, frequencies)
    stated = [
        (each.sweep, each.places[name]) for each, name in zip(files, names, strict=True) if each.has_reference
    ]
    ohms = [sweep.around(frequencies).reference_ohm[:, row].mean() for sweep, (row, _) in stated]
    if reference_ohm is None and ohms and not np.allclose(ohms, ohms[0]):
        reference_ohm = float(ohms[0].real)
    states, lines = [], []
    for each, name in zip(files, names, strict=True):
        sweep, (row, column) = each.sweep.around(frequencies), each.places[name]
        at = f" at {sweep.impedance([row])}" if each.has_reference else " with no reference impedance"
        if each.has_reference and reference_ohm is not None and not sweep.is_at(reference_ohm, [row]):
            sweep, at = (
                sweep.brought_to(reference_ohm, [row, column]),
                f"{at}, brought to {reference_ohm:g} Ω",
            )
        if reference_ohm is not None and sweep.reference_doubt:
            raise FileError(f"{sweep.path}: has no sure reference impedance, since {sweep.reference_doubt}")
        states.append(sweep.at(frequencies, [([row], [column])])[:, row, column])
        unused = ", ".join([other for other in each.places if other != name][:8])
        line = f"{each.description}{each.sweep.span}; {name}{at}{sweep.interpolation(frequencies)}"
        lines.append(
            report(sweep.path, f"{line}; as state {len(states) - 1}" + f"; not used: {unused}" * bool(unused))
        )
    return ReadArray.of(
        np.array(states)[:, 0] if frequencies.size == 1 else np.array(states)[None], "\n".join(lines)
    )


def _chosen(files: list[_Traces], trace: str | None, frequencies_hz: NDArray[np.float64]) -> list[str]:
    if not files:
        raise FileError("no sweep was given; expected one for each state")
    if trace is None and all(len(each.places) == 1 for each in files):
        return [next(iter(each.places)) for each in files]
    name = _trace_name(trace) if trace else _only_changing(files, frequencies_hz)
    for each in files:
        if name not in each.places:
            listed = ", ".join(list(each.places)[:8])
            raise FileError(f"{each.sweep.path}: has the traces {listed}. Name the cell's with --trace")
    return [str(name)] * len(files)


def _only_changing(files: list[_Traces], frequencies_hz: NDArray[np.float64]) -> str | None:
    values = [each.sweep.at(frequencies_hz, []) for each in files]
    changes = {}
    for name in set.intersection(*(set(each.places) for each in files)):
        states = np.array([part[:, *each.places[name]] for each, part in zip(files, values, strict=True)])
        changes[name] = float(np.abs(states - states[0]).max())
    most, *others = sorted(changes, key=lambda name: -changes[name]) or [""]
    is_clear = all(changes[most] > _CLEARLY * changes[other] for other in others)
    return most if is_clear and re.fullmatch(r"S(\d+),?\1", most) else None


def _trace_name(text: str) -> str:
    """S11 for s11, S(1,1) and s_1_1."""
    parts = re.findall(r"[A-Z]+|\d+", text.upper())
    is_long = len(parts) == 3 and len(parts[1] + parts[2]) > 2
    return f"{parts[0]}{parts[1]},{parts[2]}" if is_long else "".join(parts)


def _of_touchstone(path: Path) -> _Traces:
    sweep = read_sweep(path)
    ports = range(sweep.num_ports)
    return _Traces(sweep, {_trace_name(f"S {i + 1} {j + 1}"): (i, j) for i in ports for j in ports}, True)


def _of_table(table: Table, columns: Sequence[str] | None, phase_unit: str | None) -> _Traces:
    table = table.renamed(columns) if columns else table
    table = with_angles_told_apart(table.giving("frequency", table.having("frequency"), "the frequency"))
    (place,) = table.having("frequency")
    unit, frequencies = table.unit(place), table.reals(place)
    if unit not in HERTZ and frequencies.max() < 1e6:
        raise FileError(f"{table.path}: its frequencies have no unit; put Hz, MHz or GHz in the header")
    # The flag may be meant for another file of the command, so a stated unit overrules it.
    is_bare = any(table.unit(phase) is None for phase in table.having("phase"))
    values, labels, table = quantities(table, phase_unit if is_bare else None)
    names = [_trace_name(" ".join(label)) for label in labels]
    if "" in names or len(set(names)) < len(names):
        names = ["the reflection"] if len(names) == 1 else [str(number + 1) for number in range(len(names))]
    reflections = _reflections(table, values, labels)
    diagonal = (values if reflections is None else reflections)[:, :, None] * np.eye(len(names))
    sweep = Sweep(
        table.path, frequencies * HERTZ.get(unit or "hz", 1), diagonal, np.full(values.shape, USUAL_OHM + 0j)
    )
    places = {name: (number, number) for number, name in enumerate(names)}
    if reflections is None:
        return _Traces(sweep, places, False, f"{table.description}; ")
    # The words for the impedance have been heeded.
    table = replace(table, columns=[replace(column, label=()) for column in table.columns or ()])
    return _Traces(sweep, places, True, f"{table.description}, turned into a reflection; ")


def _reflections(
    table: Table, values: NDArray[np.complex128], labels: list[tuple[str, ...]]
) -> NDArray[np.complex128] | None:
    """At 50 Ω, if the one trace is an impedance or an admittance. None if all traces are reflections."""
    words = {word for label in labels for word in label}
    is_z, is_y = (any(map(kind.fullmatch, words)) for kind in (_IMPEDANCE, _ADMITTANCE))
    is_z |= any("Ω" in table.name(place).upper() for place in table.having("re", "im", "magnitude"))
    is_named = "s" in words or table.column(0).stated
    if not (is_z or is_y) and (is_named or np.abs(values).max() <= _MOST_REFLECTED):
        return None
    if len(labels) > 1 or is_z == is_y or not words <= _UNSCALED:
        raise FileError(
            f"{table.path}: seems to hold an impedance or an admittance, which is read only as one trace: Z "
            "in ohms or Y in siemens. Export S11, or name the columns, as in --columns freq_ghz,z_re,z_im "
            "or freq_ghz,re,im"
        )
    return (
        (values - USUAL_OHM) / (values + USUAL_OHM)
        if is_z
        else (1 - USUAL_OHM * values) / (1 + USUAL_OHM * values)
    )
