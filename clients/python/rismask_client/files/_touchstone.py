"""Touchstone files, from field solvers and network analysers. They need the `touchstone` extra."""

import io
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask_client._errors import FileError, import_extra
from rismask_client.files._columns import HERTZ
from rismask_client.files._complex_columns import complex_columns, has_complex
from rismask_client.files._layout import read_table
from rismask_client.files._report import counted, report
from rismask_client.files._selection import with_angles_told_apart
from rismask_client.files._text import read_text
from rismask_client.files._variable import MAX_ENTRIES

SUFFIX = re.compile(r"\.(?:[syz](\d+)p|ts)", re.IGNORECASE)
# Between points whose phases differ by more, a straight line says nothing.
_WIDEST_STEP_DEG = 45
_SAME_FREQUENCY = 1e-9


@dataclass(frozen=True)
class Sweep:
    path: Path
    frequencies_hz: NDArray[np.float64]
    values: NDArray[np.complex128]  # [F, ports, ports]

    @property
    def span(self) -> str:
        low, high = self.frequencies_hz[[0, -1]] / 1e9
        return (
            f"{low:g} GHz"
            if low == high
            else f"{counted(len(self.values), 'point')} from {low:g} to {high:g} GHz"
        )

    def at(self, frequencies_hz: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The file's own points, or between them a straight line in magnitude and in phase."""
        known = self.frequencies_hz
        outside = ~(
            (frequencies_hz >= known[0] * (1 - _SAME_FREQUENCY))
            & (frequencies_hz <= known[-1] * (1 + _SAME_FREQUENCY))
        )
        if outside.any():
            raise FileError(
                f"{self.path}: the frequency {frequencies_hz[outside][0]:g} Hz is outside the file, which "
                f"has {self.span}"
            )
        places = np.interp(frequencies_hz, known, np.arange(len(known)))
        places = np.where(np.abs(places - np.rint(places)) < 1e-6, np.rint(places), places)
        below, above = self.values[np.floor(places).astype(int)], self.values[np.ceil(places).astype(int)]
        turns, shares = np.angle(above * below.conj()), (places % 1)[:, None, None]
        widest_deg = np.degrees(np.abs(turns)[np.abs(below) > 1e-3 * np.abs(below).max()].max(initial=0))
        if widest_deg > _WIDEST_STEP_DEG:
            warnings.warn(
                f"{self.path}: phases turn by up to {widest_deg:.0f}° between its points, so values between "
                "them are a guess; use a frequency of the file, or a finer sweep.",
                stacklevel=4,
            )
        sizes = (1 - shares) * np.abs(below) + shares * np.abs(above)
        return np.asarray(
            np.where(shares == 0, below, sizes * np.exp(1j * (np.angle(below) + shares * turns)))
        )


def read_sweep(path: Path) -> Sweep:
    """scikit-rf's `Network(path)` would first try to unpickle the file, so its parser gets the text."""
    parser = import_extra("skrf.io.touchstone", "touchstone")
    match = SUFFIX.fullmatch(path.suffix)
    text = io.StringIO(read_text(path))
    stated = re.search(r"^\s*\[Number of Ports\]\s*(\d+)", text.getvalue(), re.IGNORECASE | re.MULTILINE)
    ports = int((stated and stated[1]) or (match and match[1]) or 0)
    if not 0 < ports**2 <= MAX_ENTRIES:
        raise FileError(
            f"{path}: has {ports:,} ports by its name or header; expected 1 to {int(MAX_ENTRIES**0.5):,}"
        )
    text.name = f"sweep.{'ts' if stated else f's{ports}p'}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequencies_hz, values = parser.Touchstone(text).get_sparameter_arrays()
    # Its parser raises whatever NumPy does with numbers that do not add up.
    except Exception as error:
        raise FileError(
            f"{path}: is truncated, or is not Touchstone of {counted(ports, 'port')} ({str(error)[:120]})"
        ) from None
    return _checked(Sweep(path, np.asarray(frequencies_hz, float), np.asarray(values, complex)))


def _checked(sweep: Sweep) -> Sweep:
    if not len(sweep.values) or not np.isfinite(sweep.values).all():
        raise FileError(f"{sweep.path}: has no data, or values that are not finite")
    if (np.diff(sweep.frequencies_hz) <= 0).any():
        raise FileError(
            f"{sweep.path}: its frequencies do not rise; it may hold several sweeps, or another number of "
            "ports"
        )
    return sweep


def touchstone_channel(
    path: Path,
    tx_ports: Sequence[int] | None,
    rx_ports: Sequence[int] | None,
    frequency_hz: ArrayLike | None,
    band_hz: Sequence[float] | None,
) -> tuple[dict[str, NDArray[Any]], NDArray[np.float64]]:
    """The channel, with a last axis if there are several frequencies, and those frequencies."""
    sweep = read_sweep(path)
    count = sweep.values.shape[1]
    if not (tx_ports and rx_ports):
        raise FileError(
            f"{path}: has {counted(count, 'port')}. Say which are antennas with --tx-ports and --rx-ports, "
            "from 1"
        )
    listed = [*tx_ports, *rx_ports]
    for port in listed:
        if not 1 <= port <= count:
            raise FileError(f"{path}: has no port {port}; its ports are 1 to {count}")
        if listed.count(port) > 1:
            raise FileError(f"{path}: port {port} is listed twice in --tx-ports and --rx-ports")
    if len(listed) == count:
        raise FileError(f"{path}: all its ports are listed as antennas, so none is left to be a cell")
    chosen = _chosen_frequencies(sweep, frequency_hz, band_hz)
    s = np.moveaxis(sweep.at(chosen), 0, 2)
    tx, rx = np.array(tx_ports) - 1, np.array(rx_ports) - 1
    cells = np.setdiff1d(np.arange(count), [*tx, *rx])
    channel = {
        "tx_ris": s[np.ix_(cells, tx)],
        "ris_rx": s[np.ix_(rx, cells)].swapaxes(0, 1),
        "direct": s[np.ix_(rx, tx)].swapaxes(0, 1),
        "coupling": s[np.ix_(cells, cells)],
    }
    used = f"{chosen[0] / 1e9:g} GHz" if len(chosen) == 1 else counted(len(chosen), "subcarrier")
    ends = f"{counted(len(tx), 'transmitter')}, {counted(len(rx), 'receiver')}"
    report(
        path,
        f"Touchstone, {counted(count, 'port')}, {sweep.span}; as {ends} and "
        f"{counted(len(cells), 'coupled cell')} at {used}",
    )
    return {role: array[..., 0] if len(chosen) == 1 else array for role, array in channel.items()}, chosen


def _chosen_frequencies(
    sweep: Sweep, frequency_hz: ArrayLike | None, band_hz: Sequence[float] | None
) -> NDArray[np.float64]:
    known = sweep.frequencies_hz
    if frequency_hz is not None and band_hz is not None:
        raise FileError("--frequency-hz and --band-hz were both given; expected one")
    if frequency_hz is not None:
        return np.ravel(np.asarray(frequency_hz, np.float64))
    if band_hz is not None:
        low, high = min(band_hz) * (1 - _SAME_FREQUENCY), max(band_hz) * (1 + _SAME_FREQUENCY)
        known = known[(known >= low) & (known <= high)]
        if not len(known):
            raise FileError(
                f"{sweep.path}: the band {low:g} to {high:g} Hz is outside the file's points: it has "
                f"{sweep.span}"
            )
    elif len(known) > 1:
        raise FileError(
            f"{sweep.path}: has {sweep.span}. Pick with --frequency-hz, or with --band-hz LOW HIGH"
        )
    return known


def read_states(*paths: str | os.PathLike[str], frequency_hz: ArrayLike) -> NDArray[np.complex128]:
    """`cells.states` from a one-port sweep of a cell in each state.

    Args:
        paths: Touchstone files, or tables with a frequency and a reflection on each row, state 0 first.
        frequency_hz: one frequency within the sweeps, which gives [Q], or F of them, which give [1, Q, F].
    """
    frequencies = np.asarray(frequency_hz, np.float64)
    states = []
    for path in map(Path, paths):
        sweep = read_sweep(path) if SUFFIX.fullmatch(path.suffix) else _from_table(path)
        if sweep.values.shape[1:] != (1, 1):
            raise FileError(
                f"{path}: has {sweep.values.shape[1]} ports or traces; a cell's state is a one-port sweep"
            )
        states.append(sweep.at(frequencies.ravel())[:, 0, 0])
        report(path, f"{sweep.span}; as state {len(states) - 1}")
    return np.array(states)[:, 0] if frequencies.size == 1 else np.array(states)[None]


def _from_table(path: Path) -> Sweep:
    table = read_table(path, has_complex)
    place = table.only("frequency")
    unit = table.columns[place].unit if table.columns else None
    frequencies = table.reals(place)
    if unit not in HERTZ and frequencies.max() < 1e6:
        raise FileError(f"{path}: its frequencies have no unit; put Hz, MHz or GHz in the header")
    values = complex_columns(with_angles_told_apart(table), None)[0]
    return _checked(Sweep(path, frequencies * HERTZ.get(unit or "hz", 1), values[:, :, None]))
