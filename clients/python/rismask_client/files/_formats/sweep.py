"""S-parameters over frequency, with the reference impedance without which they mean nothing."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._report import counted

USUAL_OHM = 50.0
SAME_FREQUENCY = 1e-9
# Between points whose phases differ by more, a straight line says nothing.
_WIDEST_STEP_DEG = 45
# Below this share of its block's largest entry, a phase has no say in a mask.
_NEGLIGIBLE = 1e-3

Ports = Sequence[int] | NDArray[np.intp]
# The rows and the columns of a part of the matrix.
Block = tuple[Ports, Ports]


@dataclass(frozen=True)
class Sweep:
    path: Path
    frequencies_hz: NDArray[np.float64]
    values: NDArray[np.complex128]  # [F, ports, ports]
    reference_ohm: NDArray[np.complex128]  # [F, ports]
    reference_doubt: str | None = None  # why that reference is only a guess
    waves: str = "traveling"  # or "power" or "pseudo". They differ only for a complex reference
    modes: tuple[str, ...] = ()  # of each port, in a mixed-mode file: S1, or D3,4 or C3,4 of a pair

    def __post_init__(self) -> None:
        if not len(self.values) or not (
            np.isfinite(self.values).all() and np.isfinite(self.frequencies_hz).all()
        ):
            raise FileError(f"{self.path}: has no data, or values that are not finite")
        if (np.diff(self.frequencies_hz) <= 0).any():
            raise FileError(
                f"{self.path}: its frequencies do not rise; it may hold several sweeps, or another number of "
                "ports"
            )

    @property
    def num_ports(self) -> int:
        return int(self.values.shape[1])

    @property
    def span(self) -> str:
        low, high = self.frequencies_hz[[0, -1]] / 1e9
        if low == high:
            return f"{low:g} GHz"
        return f"{counted(len(self.values), 'point')} from {low:g} to {high:g} GHz"

    def impedance(self, ports: Ports) -> str:
        """For the line that says what was read."""
        ohms = self.reference_ohm[:, ports]
        low, high = ohms.real.min(), ohms.real.max()
        size = f"{low:.4g} Ω" if low == high else f"{low:.4g} to {high:.4g} Ω"
        return size + " (complex)" * bool(ohms.imag.any()) + " (assumed)" * bool(self.reference_doubt)

    def is_at(self, ohm: float, ports: Ports) -> bool:
        return bool(np.allclose(self.reference_ohm[:, ports], ohm, rtol=1e-9))

    def around(self, frequencies_hz: NDArray[np.float64]) -> "Sweep":
        """Only the points that these frequencies lie on or between."""
        places = self._places(frequencies_hz)
        kept = slice(int(np.floor(places.min())), int(np.ceil(places.max())) + 1)
        return replace(
            self,
            frequencies_hz=self.frequencies_hz[kept],
            values=self.values[kept],
            reference_ohm=self.reference_ohm[kept],
        )

    def brought_to(self, ohm: float, ports: Ports) -> "Sweep":
        """The same circuit, with the waves at these ports counted against a resistance of `ohm`."""
        if not 0 < ohm < np.inf:
            raise FileError(f"--reference-ohm is {ohm:g}; expected a positive resistance")
        if self.is_at(ohm, ports):
            return self
        old, new = self.reference_ohm, self.reference_ohm.copy()
        new[:, ports] = ohm
        # At a port with the waves a and b, V = k·(Z'·a + Z·b) and I = k·(a − b). Z' is Z or its conjugate.
        k = {
            "traveling": 1 / np.sqrt(old),
            "power": 1 / np.sqrt(old.real),
            "pseudo": np.abs(old) / (old * np.sqrt(old.real)),
        }[self.waves] / (2 * np.sqrt(ohm))
        other = old.conj() if self.waves == "power" else old
        moved = np.isin(np.arange(self.num_ports), ports)

        def mixed(of_a: Any, of_b: Any, unmoved: tuple[int, int]) -> Any:
            """A new wave at each port, for a unit wave a at each."""
            first, second = (
                np.where(moved, k * part, same) for part, same in zip((of_a, of_b), unmoved, strict=True)
            )
            return first[..., None] * np.eye(self.num_ports) + second[..., None] * self.values

        incident, leaving = mixed(other + ohm, old - ohm, (1, 0)), mixed(other - ohm, old + ohm, (0, 1))
        return replace(self, values=divided(self.path, leaving, incident), reference_ohm=new)

    def interpolation(self, frequencies_hz: NDArray[np.float64]) -> str:
        """For the line that says what was read. It is empty if all are points of the file."""
        places = self._places(frequencies_hz)
        between = np.floor(places[places % 1 > 0]).astype(int)
        if not len(between):
            return ""
        return (
            f", interpolated between points {np.diff(self.frequencies_hz)[between].max() / 1e6:g} MHz apart"
        )

    def at(self, frequencies_hz: NDArray[np.float64], blocks: Sequence[Block]) -> NDArray[np.complex128]:
        """The file's own points, or between them a straight line in magnitude and in phase.

        `blocks` are the parts that will be used. Each is judged against its own level, since an antenna's
        path is far below the coupling between cells.
        """
        places = self._places(frequencies_hz)
        below, above = self.values[np.floor(places).astype(int)], self.values[np.ceil(places).astype(int)]
        turns, shares = np.angle(above * below.conj()), (places % 1)[:, None, None]
        sizes = (1 - shares) * np.abs(below) + shares * np.abs(above)
        widest_deg = 0.0
        for rows, columns in blocks:
            size, turn = (part[:, rows][:, :, columns] for part in (sizes, turns))
            widest_deg = max(
                widest_deg, np.degrees(np.abs(turn)[size > _NEGLIGIBLE * size.max()].max(initial=0))
            )
        if widest_deg > _WIDEST_STEP_DEG:
            warnings.warn(
                f"{self.path}: phases turn by up to {widest_deg:.0f}° between its points, so values between "
                "them are a guess; use a frequency of the file, or a finer sweep.",
                stacklevel=4,
            )
        return np.asarray(
            np.where(shares == 0, below, sizes * np.exp(1j * (np.angle(below) + shares * turns)))
        )

    def _places(self, frequencies_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        known = self.frequencies_hz
        if not len(frequencies_hz):
            raise FileError(f"{self.path}: no frequency was given; it has {self.span}")
        inside = (frequencies_hz >= known[0] * (1 - SAME_FREQUENCY)) & (
            frequencies_hz <= known[-1] * (1 + SAME_FREQUENCY)
        )
        if not inside.all():
            raise FileError(
                f"{self.path}: the frequency {frequencies_hz[~inside][0]:g} Hz is outside the file, which "
                f"has {self.span}"
            )
        places = np.interp(frequencies_hz, known, np.arange(len(known)))
        return np.where(np.abs(places - np.rint(places)) < 1e-6, np.rint(places), places)


def divided(path: Path, leaving: NDArray[Any], incident: NDArray[Any]) -> NDArray[np.complex128]:
    """S = leaving·incident⁻¹ at each frequency."""
    try:
        return np.asarray(
            np.linalg.solve(incident.swapaxes(1, 2), leaving.swapaxes(1, 2)).swapaxes(1, 2), complex
        )
    except np.linalg.LinAlgError:
        raise FileError(
            f"{path}: is not passive, and has no S-parameters at this reference impedance"
        ) from None
