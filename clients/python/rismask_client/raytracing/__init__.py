"""A scene's channel through a room, traced by Sionna RT. This needs the `raytracing` extra."""

import itertools
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from rismask_client._coupled import between_cells
from rismask_client._generated.propagation import SPEED_OF_LIGHT
from rismask_client.raytracing._elements import Elements, Setup, cells_of, refuse
from rismask_client.raytracing._faults import check_places, warn_of_close_walls, warn_of_gaps
from rismask_client.raytracing._sionna import import_sionna, load_room
from rismask_client.raytracing._tracer import Settings, Tracer

__all__ = ["channel"]

_MOST_DEPTH, _MOST_SAMPLES = 10, 10**7
# Transmitters this close to one of them share its search, as the cells of a surface do.
_ARRAY_M = 0.25


def channel(
    room: Any,
    scene: Mapping[str, Any],
    *,
    max_depth: int = 3,
    samples: int = 200_000,
    refraction: bool = True,
    diffraction: bool = False,
    polarization: Literal["V", "H"] = "V",
    seed: int = 0,
    progress: bool | None = None,
) -> dict[str, NDArray[Any]]:
    """The channel of a scene that stands in a room, as the keywords of `optimize` and `evaluate`.

    A scene that cannot be traced raises `InvalidRequest`. A surface that faces a wall, an antenna with no
    path, or either within 1 cm of a wall that it would hear, gives a `UserWarning`.

    Args:
        room: a `sionna.rt.Scene`, or the path of its XML file. Its own radios are not used, and it is left as
            it was.
        scene: as `optimize` takes it, in the room's coordinates.
        max_depth: the most walls that a path meets, before a surface and again after it.
        samples: how many rays search for paths from each surface and from each place with transmitters.
        refraction: whether paths pass through walls.
        diffraction: whether paths bend round one edge.
        polarization: of all antennas and cells: "V" for vertical, with z up, or "H".
        seed: the same seed gives the same channel.
        progress: whether to show a bar. By default it is shown on a terminal or in a notebook.

    Returns:
        Complex `tx_ris` [N, Nt], `ris_rx` [N, Nr] and `direct` [Nt, Nr], each with a last axis of F if there
        are subcarriers. `ris.coupling` or `between_surfaces` adds `coupling`. A list of surfaces adds
        `surfaces`, the number of cells of each.
    """
    setup = Setup.parse(scene)
    if polarization not in ("V", "H"):
        refuse("polarization", 'expected "V" or "H"')
    settings = Settings(
        _whole("max_depth", max_depth, 0, _MOST_DEPTH),
        _whole("samples", samples, 1, _MOST_SAMPLES),
        bool(refraction),
        bool(diffraction),
        polarization,
        _whole("seed", seed, 0, 2**31 - 1),
    )
    if isinstance(room, str | os.PathLike):
        room = load_room(Path(room))
    elif not isinstance(room, import_sionna().Scene):
        refuse("room", f"is a {type(room).__name__}; expected a sionna.rt.Scene or the path of its file")
    tracer, arrays = (
        Tracer(room, settings, setup.scene.frequencies_hz),
        list(_arrays_of(setup.tx)) * setup.scene.direct_path,
    )
    count = len(setup.scene.surfaces)
    searches = (
        count * len(setup.tx)
        + (count + len(arrays)) * len(setup.rx)
        + setup.scene.between * count * (count - 1) // 2
    )
    with tracer.tuned():
        check_places(setup, tracer)
        if settings.max_depth:
            warn_of_close_walls(setup, tracer)
        with tqdm(total=searches, unit="link", disable=_is_hidden(progress)) as bar:
            traced = _traced(setup, tracer, arrays, bar.update)
    warn_of_gaps(setup, traced)
    if tracer.is_cut_short:
        warnings.warn(
            "Sionna found more chains of walls than it can hold, so paths may be missing; lower max_depth.",
            stacklevel=2,
        )
    traced = {name: array[..., 0] if array.shape[2] == 1 else array for name, array in traced.items()}
    return traced | (
        {"surfaces": np.array([each.num_cells for each in setup.scene.surfaces])}
        if setup.scene.is_list
        else {}
    )


def _traced(
    setup: Setup, tracer: Tracer, arrays: list[NDArray[np.int64]], advance: Callable[[int], object]
) -> dict[str, NDArray[Any]]:
    """Each with a last axis of subcarriers."""
    cells, count = [cells_of(surface) for surface in setup.scene.surfaces], len(setup.scene.frequencies_hz)
    traced = {
        name: np.concatenate([tracer.links(each, antennas, advance) for each in cells])
        for name, antennas in (("tx_ris", setup.tx), ("ris_rx", setup.rx))
    }
    traced["direct"] = np.zeros((len(setup.tx), len(setup.rx), count), complex)
    for members in arrays:
        traced["direct"][members] = tracer.links(setup.tx.taking(members), setup.rx, advance)
    for links in traced.values() if setup.scene.propagation != "friis" else ():
        links *= 4 * np.pi * setup.scene.frequencies_hz / SPEED_OF_LIGHT
    if not setup.is_coupled:
        return traced
    coupling = np.zeros((setup.num_cells, setup.num_cells, count if setup.scene.between else 1), complex)
    for surface, span in zip(setup.scene.surfaces, setup.spans, strict=True):
        if surface.stencil is not None:
            coupling[span, span] = between_cells(surface.stencil, surface.shape)[..., None]
    pairs = itertools.combinations(zip(cells, setup.spans, strict=True), 2) if setup.scene.between else ()
    for (one, rows), (other, columns) in pairs:
        coupling[rows, columns] = tracer.links(one, other, advance)
        coupling[columns, rows] = coupling[rows, columns].swapaxes(0, 1)
    return traced | {"coupling": coupling}


def _arrays_of(antennas: Elements) -> Iterator[NDArray[np.int64]]:
    left = np.arange(len(antennas))
    while len(left):
        is_near = np.linalg.norm(antennas.positions[left] - antennas.positions[left[0]], axis=1) <= _ARRAY_M
        yield left[is_near]
        left = left[~is_near]


def _whole(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        refuse(name, f"expected a whole number from {low:,} to {high:,}")
    return int(value)


def _is_hidden(progress: bool | None) -> bool | None:
    """None leaves it to tqdm, which would take a notebook for a pipe."""
    if progress is None:
        return False if "ipykernel" in sys.modules else None
    return not progress
