"""A cell's states from one sweep of it in each."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask_client._errors import FileError
from rismask_client.files._columns import HERTZ
from rismask_client.files._complex_columns import has_complex, quantities
from rismask_client.files._layout import read_table
from rismask_client.files._report import report
from rismask_client.files._selection import with_angles_told_apart
from rismask_client.files._sweep import USUAL_OHM, Sweep
from rismask_client.files._touchstone import SUFFIX, read_sweep

# A trace is the cell's if the state changes it so many times more than any other.
_CLEARLY = 10


@dataclass(frozen=True)
class _Traces:
    sweep: Sweep
    places: dict[str, tuple[int, int]]  # by a name such as S11
    has_reference: bool


def read_states(
    *paths: str | os.PathLike[str],
    frequency_hz: ArrayLike,
    trace: str | None = None,
    reference_ohm: float | None = None,
) -> NDArray[np.complex128]:
    """`cells.states` from a sweep of a cell in each state.

    Args:
        paths: Touchstone files, or tables with a frequency and a reflection on each row, state 0 first.
        frequency_hz: one frequency within the sweeps, which gives [Q], or F of them, which give [1, Q, F].
        trace: which of several traces is the cell's, such as "S22". The default is the one reflection that
            differs between the states.
        reference_ohm: the reference impedance to bring them to. The default is that of the first file. A
            table states none, and is taken to be at this one.
    """
    frequencies = np.ravel(np.asarray(frequency_hz, np.float64))
    files = [_read(path) for path in map(Path, paths)]
    names = _chosen(files, trace, frequencies)
    stated = [
        (each.sweep, each.places[name]) for each, name in zip(files, names, strict=True) if each.has_reference
    ]
    ohms = [sweep.around(frequencies).reference_ohm[:, row].mean() for sweep, (row, _) in stated]
    if reference_ohm is None and ohms and not np.allclose(ohms, ohms[0]):
        reference_ohm = float(ohms[0].real)
    states = []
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
        report(
            sweep.path,
            f"{each.sweep.span}; {name}{at}{sweep.interpolation(frequencies)}; as state {len(states) - 1}"
            + f"; not used: {unused}" * bool(unused),
        )
    return np.array(states)[:, 0] if frequencies.size == 1 else np.array(states)[None]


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


def _read(path: Path) -> _Traces:
    if SUFFIX.fullmatch(path.suffix):
        sweep = read_sweep(path)
        ports = range(sweep.num_ports)
        return _Traces(sweep, {_trace_name(f"S {i + 1} {j + 1}"): (i, j) for i in ports for j in ports}, True)
    table = read_table(path, has_complex)
    place = table.only("frequency")
    unit, frequencies = table.unit(place), table.reals(place)
    if unit not in HERTZ and frequencies.max() < 1e6:
        raise FileError(f"{path}: its frequencies have no unit; put Hz, MHz or GHz in the header")
    values, labels, _ = quantities(with_angles_told_apart(table), None)
    names = [_trace_name(" ".join(label)) for label in labels]
    if "" in names or len(set(names)) < len(names):
        names = ["the reflection"] if len(names) == 1 else [str(number + 1) for number in range(len(names))]
    diagonal = values[:, :, None] * np.eye(len(names))
    sweep = Sweep(
        path, frequencies * HERTZ.get(unit or "hz", 1), diagonal, np.full(values.shape, USUAL_OHM + 0j)
    )
    return _Traces(sweep, {name: (number, number) for number, name in enumerate(names)}, False)
