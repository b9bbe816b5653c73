"""The waves that leave cells which couple, for pictures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def leaving(coupling: NDArray[Any], reflections: NDArray[Any], incident: NDArray[Any]) -> NDArray[Any]:
    """Γ·(I − S·Γ)⁻¹·t as [N, Nt], for S [N, N], Γ [N] and t [N] or [N, Nt]."""
    arriving = np.linalg.solve(
        np.eye(len(coupling)) - coupling * reflections, incident.reshape(len(coupling), -1)
    )
    return np.asarray(reflections[:, None] * arriving)


def between_cells(stencil: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
    """S [N, N] from a scene's `ris.coupling`."""
    padded = np.pad(stencil, [(0, size - have) for size, have in zip(shape, stencil.shape, strict=True)])
    rows, columns = np.indices(shape).reshape(2, -1)
    return np.asarray(padded[abs(rows - rows[:, None]), abs(columns - columns[:, None])])
