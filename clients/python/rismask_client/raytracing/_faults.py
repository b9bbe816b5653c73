"""What is wrong with where a scene's surfaces and antennas stand in a room."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._generated.geometry import Surface
from rismask_client.raytracing._elements import Elements, Setup, cells_of, refuse
from rismask_client.raytracing._tracer import PATHS_AT_ONCE, Tracer

# Walls are thinner than this, so a surface with more room in front of it is not inside one.
_CLEAR_M = 0.5
# Sionna drops a path that has a shorter segment: its MIN_SEGMENT_LENGTH.
_NEAREST_M = 0.01
# So many directions leave none more than 15° from one of them, which is 4% in a wall's distance.
_LOOKS = 100
# Looks start so far behind their point, so that they meet a face which it lies on.
_BEHIND_M = 1e-4
_MOST_NAMED = 8


def check_places(setup: Setup, tracer: Tracer) -> None:
    ends = {"tx": setup.tx.positions, "rx": setup.rx.positions}
    for name, surface in setup.surfaces.items():
        for end, points in ends.items():
            places = np.abs((points - surface.center) @ surface.axes.T)
            is_on = (places < np.append(surface.spacing_m * surface.shape / 2, _NEAREST_M)).all(axis=1)
            if is_on.any():
                refuse(f"scene.{end}[{is_on.argmax()}]", f"lies on {name}")
        _check_walls(name, surface, np.vstack(list(ends.values())), tracer)
    for number, point in enumerate(setup.tx.positions if setup.scene.direct_path else ()):
        if (is_on := np.linalg.norm(setup.rx.positions - point, axis=1) < _NEAREST_M).any():
            refuse(f"scene.rx[{is_on.argmax()}]", f"lies within {_NEAREST_M} m of transmitter {number}")


def _check_walls(name: str, surface: Surface, antennas: NDArray[np.float64], tracer: Tracer) -> None:
    cells = cells_of(surface)
    grid = cells.traced.reshape(*surface.shape, 3)
    for axis, edge in enumerate((grid[-1], grid[:, -1])):
        across_m = (surface.shape[axis] - 1) * surface.spacing_m[axis]
        if (tracer.free_lengths(edge, surface.axes[axis]) < across_m).any():
            refuse(
                name,
                "is partly inside a wall or another object of the room; check its centre and size",
            )
    ahead_m = float(np.median(tracer.free_lengths(cells.traced[cells.outline()], surface.axes[2])))
    heights = (antennas - surface.center) @ surface.axes[2]
    if ahead_m < _CLEAR_M and not ((heights > 0) & (heights < ahead_m)).any():
        warnings.warn(
            f"{name} faces a wall {ahead_m + np.linalg.norm(cells.lift):.2g} m away, or is inside "
            "it; check its normal and its centre.",
            stacklevel=4,
        )


def warn_of_close_walls(setup: Setup, tracer: Tracer) -> None:
    """Of the antennas and cells that would hear a wall which is too close for Sionna."""
    lost = "of a wall or another object. Sionna drops path segments that short, so its reflection is missing"
    for end, antennas in (("tx", setup.tx), ("rx", setup.rx)):
        if len(close := _close_to_walls(antennas, tracer)):
            warnings.warn(
                f"{_named(end, close)} {'is' if len(close) == 1 else 'are'} within 1 cm {lost}, and so are "
                "the paths through it. Keep antennas 1 cm clear.",
                stacklevel=3,
            )
    for name, surface in setup.surfaces.items():
        cells = cells_of(surface)
        if len(_close_to_walls(cells.taking(cells.outline()), tracer)):
            other = (
                "" if cells.is_aperture else ', or use the pattern "aperture", which hears no wall behind it'
            )
            warnings.warn(f"{name} has cells within 1 cm {lost}. Move it 1 cm clear{other}.", stacklevel=3)


def _close_to_walls(elements: Elements, tracer: Tracer) -> NDArray[np.int64]:
    """Only the directions that an element's pattern hears count."""
    heights, turns = np.linspace(-1, 1, _LOOKS), np.pi * (3 - np.sqrt(5)) * np.arange(_LOOKS)
    level = np.sqrt(1 - heights**2)
    looks = np.column_stack([level * np.cos(turns), level * np.sin(turns), heights])
    is_close = np.zeros(len(elements), bool)
    for start in range(0, count := len(elements) * _LOOKS, PATHS_AT_ONCE):
        which, look = np.divmod(np.arange(start, min(start + PATHS_AT_ONCE, count)), _LOOKS)
        lengths = tracer.free_lengths(elements.traced[which] - _BEHIND_M * looks[look], looks[look])
        is_close[which[(lengths < _NEAREST_M) & (elements.factors(which, looks[look]) > 0)]] = True
    return np.flatnonzero(is_close)


def _named(end: str, numbers: NDArray[np.int64]) -> str:
    named = ", ".join(f"scene.{end}[{number}]" for number in numbers[:_MOST_NAMED])
    return named + f" and {len(numbers) - _MOST_NAMED} more" * (len(numbers) > _MOST_NAMED)


def warn_of_gaps(setup: Setup, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Of the antennas that reach no surface, and of the surfaces that no antenna reaches."""
    for end, hop in (("tx", arrays["tx_ris"]), ("rx", arrays["ris_rx"])):
        if len(lost := np.flatnonzero(~hop.any(axis=(0, 2)))):
            warnings.warn(
                f"{_named(end, lost)} {'has' if len(lost) == 1 else 'have'} no path to a surface. Check the "
                "position and the surface's normal, or raise max_depth.",
                stacklevel=3,
            )
            continue
        for name, span in zip(setup.surfaces, setup.spans, strict=True):
            if not (hop[span].any() or setup.scene.between):
                warnings.warn(
                    f"{name} has no path to any of scene.{end}, so its mask does nothing.",
                    stacklevel=3,
                )
