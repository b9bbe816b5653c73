"""What a mask reflects in each direction, for `plots.pattern`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask_client._complex import decode_complex
from rismask_client._coupled import between_cells, leaving
from rismask_client._generated.propagation import SPEED_OF_LIGHT


def _frame(scene: Mapping[str, Any]) -> NDArray[np.float64]:
    """Out of the surface, then to the right and up for someone who faces it."""
    normal, up = (np.array(scene["ris"][name], float) for name in ("normal", "tangent"))
    axes = np.array([normal, np.cross(up, normal), up])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))


def directions_deg(scene: Mapping[str, Any], points: ArrayLike) -> NDArray[np.float64]:
    """Azimuth and elevation from the surface's centre, [count, 2]."""
    out, right, up = _frame(scene) @ (np.asarray(points, float) - scene["ris"]["center"]).T
    return np.asarray(np.degrees([np.arctan2(right, out), np.arctan2(up, np.hypot(out, right))])).T


def pattern_db(
    scene: Mapping[str, Any],
    cells: Mapping[str, Any] | None,
    levels: NDArray[Any],
    angles_deg: NDArray[np.float64],
) -> NDArray[np.float64]:
    """[elevation, azimuth], against its peak, at the middle subcarrier, with horns taken as wide."""
    ris, frequencies = scene["ris"], np.ravel(scene["frequency_hz"])
    wavenumber = 2 * np.pi * frequencies[len(frequencies) // 2] / SPEED_OF_LIGHT
    (rows, columns), steps = map(int, ris["shape"]), np.broadcast_to(ris["spacing_m"], 2)
    ups, rights = (
        ((rows - 1) / 2 - np.arange(rows)) * steps[0],
        (np.arange(columns) - (columns - 1) / 2) * steps[1],
    )
    given = (cells or {}).get("states")
    states = np.atleast_2d([1, -1] if given is None else decode_complex(given))
    states = states[..., states.shape[2] // 2] if states.ndim == 3 else states
    reflections = states[np.arange(len(levels)) % len(states), levels].reshape(rows, columns)
    angles = np.radians(angles_deg)
    is_aperture, power = ris.get("pattern") == "aperture", np.zeros((len(angles), len(angles)))
    for out, right, up in (np.asarray(scene["tx"], float) - ris["center"]) @ _frame(scene).T:
        distance = np.sqrt(out**2 + (right - rights) ** 2 + (up - ups[:, None]) ** 2)
        lit = np.exp(-1j * wavenumber * distance) / distance
        lit *= np.sqrt(max(out, 0) / distance) if is_aperture else 1
        if ris.get("coupling") is None:
            lit *= reflections
        else:
            coupling = between_cells(decode_complex(ris["coupling"]), (rows, columns))
            lit = leaving(coupling, reflections.ravel(), lit).reshape(rows, columns)
        for row, elevation in enumerate(angles):
            across = np.exp(1j * wavenumber * np.outer(rights, np.cos(elevation) * np.sin(angles)))
            power[row] += np.abs(np.exp(1j * wavenumber * ups * np.sin(elevation)) @ lit @ across) ** 2
    power *= np.outer(np.cos(angles), np.cos(angles)) if is_aperture else 1
    return np.asarray(10 * np.log10(power / (power.max() or 1) + 1e-30))
