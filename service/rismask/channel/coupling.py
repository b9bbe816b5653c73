"""The checks on a scattering matrix between the cells' ports."""

import numpy as np

from rismask.base import limits
from rismask.base.arrays import Complexes
from rismask.base.checkpoints import checkpoint
from rismask.base.complex_arrays import parse_complex
from rismask.base.errors import InputError
from rismask.base.notes import Note

_FIELD = "channel.coupling"
# Field solvers and analysers give passive networks a gain of up to a few parts in a thousand.
PASSIVE = 1.02
_MAX_ENTRY = 1e6
_POWER_STEPS = 20


def check_coupling_size(field: str, num_cells: int, num_subcarriers: int) -> None:
    if num_cells**2 * num_subcarriers > limits.MAX_COUPLING_ENTRIES:
        raise InputError(
            field,
            f"is for {num_cells:,} cells and {num_subcarriers:,} subcarrier{'s' * (num_subcarriers > 1)}; "
            f"the limit on cells² × subcarriers is {limits.MAX_COUPLING_ENTRIES:,}",
        )


def parse_coupling(value: object, num_cells: int, num_subcarriers: int) -> Complexes:
    """[1 or F, N, N], from [N, N] or [N, N, F]."""
    check_coupling_size(_FIELD, num_cells, num_subcarriers)
    matrix = parse_complex(_FIELD, value)
    square = (num_cells, num_cells)
    if matrix.shape not in (square, (*square, num_subcarriers)):
        expected = f"a square [{num_cells}, {num_cells}], a row and a column for each cell"
        if matrix.shape[:2] == square:
            expected = f"a third axis of the hops' {num_subcarriers} subcarriers, or none"
        elif matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > num_cells:
            expected += ", without the antennas' ports"
        raise InputError(_FIELD, f"has shape {list(matrix.shape)}; expected {expected}")
    if np.abs(matrix).max() > _MAX_ENTRY:
        raise InputError(
            _FIELD, f"is far from passive: it holds {np.abs(matrix).max():.3g}, and S-parameters are below 1"
        )
    return np.ascontiguousarray(np.moveaxis(matrix.reshape(*square, -1), 2, 0))


def coupling_notes(coupling: Complexes) -> list[Note]:
    gain = largest_gain(coupling)
    return [] if gain <= PASSIVE else [Note("active_coupling", _FIELD, gain=gain)]


def largest_gain(coupling: Complexes) -> float:
    """Power iteration finds it from below, at a small part of the cost of an SVD."""
    waves = chirp(coupling.shape[1])[None, :, None]
    for _ in range(_POWER_STEPS):
        checkpoint()
        waves = waves / (np.linalg.norm(waves, axis=1, keepdims=True) + 1e-300)
        scattered = coupling @ waves
        waves = (scattered.conj().transpose(0, 2, 1) @ coupling).conj().transpose(0, 2, 1)
    return float(np.linalg.norm(scattered, axis=1).max())


def chirp(count: int) -> Complexes:
    """It has a part along nearly any vector."""
    return np.asarray(np.exp(1j * np.arange(count) ** 2.0))
