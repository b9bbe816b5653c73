"""From readings to targets in a room that is only roughly known."""

from dataclasses import replace
from functools import partial

import numpy as np

from rismask.base.arrays import Complexes, Integers, Numbers, magnitude_of
from rismask.base.notes import Note
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.fitting.terms import Probing, moving_cells
from rismask.fitting.world import Rig
from rismask.sensing.estimate import Estimate, probes_needed
from rismask.sensing.likelihood_map import Shares
from rismask.sensing.noise import dithered
from rismask.sensing.region import Region
from rismask.sensing.task import Task
from rismask.sensing.tolerant.coherence import NOT_COHERENT
from rismask.sensing.tolerant.matched_filter import explained
from rismask.sensing.tolerant.model import Sounding
from rismask.sensing.tolerant.room import empty_room
from rismask.sensing.tolerant.search import TargetSearch
from rismask.sensing.tolerant.verdict import judged

_FEWEST_CELLS = 4
_MOST_COLUMNS, _MOST_VALUES = 64, 2**15  # that are fitted; values are probes × columns
_MOST_WAVES = 2**23  # probes × cells × sources, where cells may couple


def sounding_of(
    scene: Scene,
    coefficients: Complexes,
    csi: Complexes,
    background: Complexes | None,
    region: Region,
    tolerances: Tolerances | None,
    *,
    may_couple: bool = True,
) -> Sounding:
    """Of at most so many antennas and probes as are affordable. A background of zeros has been subtracted."""
    num_tx, num_rx = len(scene.tx), len(scene.rx)
    while num_tx * num_rx > _MOST_COLUMNS:
        num_tx, num_rx = (num_tx - 1, num_rx) if num_tx > num_rx else (num_tx, num_rx - 1)
    tx, rx = _evenly(len(scene.tx), num_tx), _evenly(len(scene.rx), num_rx)
    rig = Rig(
        replace(scene, tx=scene.tx[tx], rx=scene.rx[rx]),
        Cells(scene.num_cells),
        num_stages=4,
        learns_coupling=may_couple,
    )
    most = _MOST_VALUES // (num_tx * num_rx)
    if rig.may_couple:
        most = min(most, max(_MOST_WAVES // (scene.num_cells * (num_tx + num_rx + 5)), 2 * probes_needed(5)))
    # At random, since a log may repeat its masks in turns.
    probes = np.sort(np.random.default_rng(0).permutation(len(csi))[:most])
    columns = (tx[:, None] * len(scene.rx) + rx).ravel()
    is_subtracted = background is not None and not background.any()
    sets = np.array([csi] if background is None or is_subtracted else [csi, background])[:, probes][
        ..., columns
    ]
    sets = dithered(np.asarray(sets / magnitude_of(sets), np.complex128))
    first, *second = np.ascontiguousarray(sets.swapaxes(1, 2))
    probing = Probing(rig, coefficients[probes].astype(np.complex64))
    return Sounding(probing, first, second[0] if second else None, region, tolerances, is_subtracted)


def can_locate(coefficients: Numbers) -> bool:
    return len(moving_cells(coefficients.astype(np.complex64))) >= _FEWEST_CELLS and len(
        coefficients
    ) >= probes_needed(1)


def locate(
    task: Task, coefficients: Complexes, csi: Complexes, background: Complexes | None
) -> tuple[Estimate, Shares]:
    taken = partial(sounding_of, task.scene, coefficients, csi, background, task.region, task.tolerances)
    sounding = taken()
    if sounding.csi.shape[1] < len(csi) and sounding.probing.rig.may_couple and not task.scene.is_coupled:
        # Without coupling, more of the probes are affordable.
        room = empty_room(sounding.as_empty())
        sounding = sounding if room is not None and len(room.guess.stencil) else taken(may_couple=False)
    if not can_locate(sounding.probing.reflections):
        return Estimate([], False, [Note("few_sensing_cells")]), Shares(
            lambda points: np.zeros(len(points)), envelope=True
        )
    search = TargetSearch(sounding, task.max_targets)
    found = search.run()
    if found is None:
        estimate, empty = Estimate([], False, [NOT_COHERENT]), sounding.explain(sounding.blank, 0)
    else:
        estimate, empty = (
            judged(found, task.max_targets, complete=search.matched_filter.complete),
            found.empty,
        )
    return estimate, Shares(partial(explained, empty), envelope=True)


def _evenly(count: int, most: int) -> Integers:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
