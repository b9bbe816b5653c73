"""What a belief tells a user: a model to solve, the scene as fitted, and how far to trust a mask."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rismask.base.arrays import Bits, Complexes, Reals
from rismask.base.complex_arrays import encode_complex
from rismask.calibration import lines
from rismask.calibration.belief import Belief, coupled_share, problem_of, quick_mask, setting_up_ns
from rismask.calibration.link import Effort, Explanation
from rismask.calibration.trust import Causes, Checked
from rismask.channel.cells import Cells
from rismask.channel.model import RawChannel, cascade
from rismask.channel.spherical import position_at
from rismask.fitting.world import Rig
from rismask.optimizing.optimizer import solving_ns
from rismask.problem.statement import Problem
from rismask.solvers.options import Options

_FEWEST_DRAWS, _MOST_DRAWS = 3, 40
_DRAWS_NS, _DRAW_NS = 4e8, 1e7
# Distinct masks that a fit must not use up, if what it leaves over is to say how good it is.
_FEWEST_SPARE = 8
_DOUBT = 2.0
_MOST_UNFACTORED = 0.02  # of the power: about 0.1 dB
# A receiver whose wave is flatter than this share of the usual bend is given that.
_FLATTEST = 0.1


def findings_ns(rig: Rig) -> float:
    """A rough cost of `checked`."""
    count, layout = rig.cells.count, rig.scene.layout._replace(num_rx=rig.num_rx)
    each_ns = count * (400 + 30 * layout.size) + solving_ns(
        count, layout, rig.cells.num_states, "power", Options(certificate="none")
    )
    each_ns += coupled_share(rig) * 2.5 * setting_up_ns(count)
    return float(np.clip(_DRAWS_NS, _FEWEST_DRAWS * each_ns, _MOST_DRAWS * (each_ns + 1e6)))


def request_of(problem: Problem, *, flat: bool) -> dict[str, Any]:
    """As keywords of `optimize`. With `flat`, there is no axis for the one column."""
    source = problem.source
    assert isinstance(source, RawChannel)
    if source.coupling is None or source.second is None:
        channel = {"cascaded": source.first[..., 0], "direct": source.direct}
    else:
        channel = {"tx_ris": source.first[..., 0], "ris_rx": source.second[..., 0], "direct": source.direct}
    if flat:
        channel = {name: array[..., 0] for name, array in channel.items()}
    if source.coupling is not None:
        channel["coupling"] = source.coupling[0]
    return {"channel": channel, "cells": cells_request(problem.cells)}


def cells_request(cells: Cells) -> dict[str, Any]:
    states = cells.all_states[:, :, 0]
    return {"states": states[0] if len(states) == 1 else states} | (lines.as_request(cells) or {})


def model_of(belief: Belief) -> Problem:
    """In the unit of the readings."""
    return problem_of(belief.link.rig, belief.given.world.scaled(belief.link.observed.unit))


def checked(belief: Belief, mask: Bits, doubts: Causes) -> Checked:
    """`mask` is the one to be judged."""
    best, observed = belief.best, belief.link.observed
    rng, effort = np.random.default_rng(0), Effort(_DRAWS_NS)
    regrets: list[float] = []
    cell_rad = math.radians(belief.link.room.tolerances.cell_deg or 0)
    while len(regrets) < _FEWEST_DRAWS or (len(regrets) < _MOST_DRAWS and effort.left_ns > 0):
        problem = belief.draw(rng, effort, _DOUBT, cell_rad)
        better = quick_mask(problem, effort, [mask], _DRAW_NS, len(regrets))
        most, given = (float(np.linalg.norm(problem.received(each))) + 1e-300 for each in (better, mask))
        regrets.append(max(20 * math.log10(most / given), 0))
    readings = np.ascontiguousarray(observed.values).view(np.float64)
    # A few lines have hardly so many masks.
    is_checked = belief.rivals[0].num_spare >= min(_FEWEST_SPARE, observed.possible / 4)
    errors = best.fit.left_out.reshape(readings.shape)[: None if is_checked else 0]
    return Checked(
        readings,
        errors,
        np.array(regrets),
        belief.meter.faults() | _unfactored(belief.given) | doubts,
        "check_scene",
    )


def _unfactored(best: Explanation) -> Causes:
    """A coupled model is two hops, which cannot hold a gain that each pair of antennas has of its own."""
    powers = np.linalg.svd(best.world.gains, compute_uv=False) ** 2
    share = float(powers[1:].sum() / (powers.sum() + 1e-300))
    return {"misfit": {"share": share}} if len(best.world.stencil) and share > _MOST_UNFACTORED else {}


def fitted_scene(belief: Belief, given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Reals]]:
    """The scene in its JSON form, and its antennas' deviations, which rivals widen."""
    rig, positions = belief.link.rig, _antennas(belief.given)[0]
    placed = [_antennas(each) for each in (belief.best, *belief.rivals[1:])]
    variances = np.average(
        [(at - positions) ** 2 + spread for at, spread in placed], axis=0, weights=belief.odds()
    )
    (tx, rx), (tx_std, rx_std) = (
        np.split(each, [rig.num_tx]) for each in (positions, np.sqrt(np.maximum(variances, 0)))
    )
    stencil = rig.stencil(belief.given.world)
    surface = dict(given["ris"]) | ({} if stencil is None else {"coupling": encode_complex(stencil)})
    scene = json.loads(json.dumps(dict(given) | {"tx": tx, "rx": rx, "ris": surface}, default=_as_json))
    return scene, {"tx": tx_std, "rx": rx_std}


def _as_json(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()


def _antennas(explanation: Explanation) -> tuple[Reals, Reals]:
    """Their positions [Nt + Nr, 3] and variances. An unplaced receiver is at its strongest path's source."""
    world, room = explanation.world, explanation.link.room
    variances = explanation.fit.covariance(world.places["antennas"]).diagonal().reshape(-1, 3)
    if len(room.rig.scene.rx):
        return world.antennas, variances
    index, surface = int(np.abs(world.gains).max(axis=1).argmax()), room.rig.scene.ris
    first = world.places["bearings"].start + 3 * index
    values, vectors = np.linalg.eigh(explanation.fit.covariance(slice(first, first + 3)))
    steps = (vectors * np.sqrt(np.maximum(values, 0))).T
    bearings = world.bearings[index] + np.vstack([np.zeros(3), steps, -steps])
    points = np.array(
        [position_at(surface, each[:2], 1 / max(each[2], _FLATTEST * room.bend)) for each in bearings]
    )
    return np.vstack([world.antennas, points[0]]), np.vstack(
        [variances, ((points[1:] - points[0]) ** 2).sum(axis=0) / 2]
    )


def linear_form(problem: Problem, levels: Bits) -> tuple[Complexes, Complexes, Complexes | None]:
    """`cascaded` [N, M], `direct` [M] and their states [1 or N, Q]: None for two, which are folded in.

    With coupling it is exact at these levels, and wherever one cell differs from them.
    """
    states, network = problem.cells.all_states[:, :, 0], problem.source.network
    if network is None:
        cascaded, direct = problem.source.channel.cascaded, problem.source.channel.direct
    else:
        here = problem.cells.coefficients(levels)
        loaded = network.loaded(here[None])
        cascaded = cascade(loaded.incident[0], loaded.outgoing[0])
        # A change δ of one cell adds δ/(1 − δ·S′) times its path, where S′ is what comes back to it.
        changes = states - here[:, None]
        states = changes / (1 - changes * loaded.coupling[0].diagonal()[:, None])
        states -= states.mean(axis=1, keepdims=True)
        sizes = np.abs(states).max(axis=1, keepdims=True) + 1e-300
        states, cascaded = states / sizes, cascaded * sizes
        direct = loaded.direct - states[np.arange(len(levels)), levels] @ cascaded
    if problem.cells.num_states > 2:
        return cascaded, direct, states
    rows, constant = Cells(len(levels), states[..., None]).split(cascaded)
    return rows, direct + constant, None
