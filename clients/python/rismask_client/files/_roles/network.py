"""A channel from a network whose ports are cells and antennas."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask_client._errors import FileError
from rismask_client.files._formats.sweep import SAME_FREQUENCY, USUAL_OHM, Block, Sweep
from rismask_client.files._formats.touchstone import read_sweep
from rismask_client.files._report import ReadArrays, counted, report


@dataclass(frozen=True)
class Network:
    """Ports count from 0 here."""

    sweep: Sweep
    tx: NDArray[np.intp]
    rx: NDArray[np.intp]
    cells: NDArray[np.intp]
    frequencies_hz: NDArray[np.float64]  # those that are wanted

    @classmethod
    def read(
        cls,
        path: Path,
        tx_ports: Sequence[int] | None,
        rx_ports: Sequence[int] | None,
        frequency_hz: ArrayLike | None,
        band_hz: Sequence[float] | None,
    ) -> Self:
        sweep = read_sweep(path)
        count = sweep.num_ports
        if not (tx_ports and rx_ports):
            raise FileError(
                f"{path}: has {counted(count, 'port')}. Say which are antennas with --tx-ports and "
                "--rx-ports, from 1"
            )
        listed = [*tx_ports, *rx_ports]
        for port in listed:
            if not 1 <= port <= count:
                raise FileError(f"{path}: has no port {port}; its ports are 1 to {count}")
            if listed.count(port) > 1:
                raise FileError(f"{path}: port {port} is listed twice in --tx-ports and --rx-ports")
        if len(listed) == count:
            raise FileError(f"{path}: all its ports are listed as antennas, so none is left to be a cell")
        tx, rx = np.array(tx_ports) - 1, np.array(rx_ports) - 1
        cells = np.setdiff1d(np.arange(count), [*tx, *rx])
        paired = [mode for port, mode in enumerate(sweep.modes) if port in cells and mode[0] != "S"]
        if any(mode[0] == "C" for mode in paired):
            raise FileError(
                f"{path}: is mixed-mode, and by its [Mixed-Mode Order] the modes {' '.join(paired[:8])} "
                "would each be a cell. A common mode is none, and the file does not say what ends it. "
                "Export the network with one port across each cell and each antenna"
            )
        return cls(sweep, tx, rx, cells, _chosen_frequencies(sweep, frequency_hz, band_hz))

    @property
    def is_usual(self) -> bool:
        """Whether states of no stated reference can be taken to fit the cells' ports."""
        return self.sweep.is_at(USUAL_OHM, self.cells) and not self.sweep.reference_doubt

    def warn_of_reference(self) -> None:
        if not self.is_usual:
            warnings.warn(
                f"{self.sweep.path}: its cells' ports are at {self.sweep.impedance(self.cells)}, so states "
                "other than +1 and -1 must be too. --reference-ohm brings the ports to the reference of your "
                "states.",
                stacklevel=3,
            )

    def channel(self, reference_ohm: float | None) -> ReadArrays:
        """With a last axis if there are several frequencies. The antennas keep their own reference."""
        tx, rx, cells, chosen = self.tx, self.rx, self.cells, self.frequencies_hz
        sweep, at = self.sweep.around(chosen), self.sweep.impedance(cells)
        if reference_ohm is not None and sweep.reference_doubt:
            raise FileError(
                f"{sweep.path}: cannot be brought to the reference of the states, since "
                f"{sweep.reference_doubt}. Export it again, renormalized to 50 Ω"
            )
        if reference_ohm is not None and not sweep.is_at(reference_ohm, cells):
            sweep, at = sweep.brought_to(reference_ohm, cells), f"{at}, brought to {reference_ohm:g} Ω"
        blocks: list[Block] = [
            (rows, columns) for rows in (cells, *rx[:, None]) for columns in (cells, *tx[:, None])
        ]
        s = np.moveaxis(sweep.at(chosen, blocks), 0, 2)
        channel = {
            "tx_ris": s[np.ix_(cells, tx)],
            "ris_rx": s[np.ix_(rx, cells)].swapaxes(0, 1),
            "direct": s[np.ix_(rx, tx)].swapaxes(0, 1),
            "coupling": s[np.ix_(cells, cells)],
        }
        used = f"{chosen[0] / 1e9:g} GHz" if len(chosen) == 1 else counted(len(chosen), "subcarrier")
        line = report(
            sweep.path,
            f"Touchstone, {counted(sweep.num_ports, 'port')}, {self.sweep.span}; as "
            f"{counted(len(tx), 'transmitter')}, {counted(len(rx), 'receiver')} and "
            f"{counted(len(cells), 'coupled cell')} at {used}{sweep.interpolation(chosen)}; reference "
            f"impedance of the antennas {sweep.impedance([*tx, *rx])}, and of the cells {at}",
        )
        return ReadArrays(
            {role: array[..., 0] if len(chosen) == 1 else array for role, array in channel.items()}, line
        )


def _chosen_frequencies(
    sweep: Sweep, frequency_hz: ArrayLike | None, band_hz: Sequence[float] | None
) -> NDArray[np.float64]:
    known = sweep.frequencies_hz
    if frequency_hz is not None and band_hz is not None:
        raise FileError("--frequency-hz and --band-hz were both given; expected one")
    if frequency_hz is not None:
        return np.ravel(np.asarray(frequency_hz, np.float64))
    if band_hz is not None:
        low, high = min(band_hz) * (1 - SAME_FREQUENCY), max(band_hz) * (1 + SAME_FREQUENCY)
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
