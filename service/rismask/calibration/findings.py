"""What a posterior tells a caller: a model to solve, the scene as fitted, and what each user gets."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from rismask.base.arrays import Bits, Complexes, Reals
from rismask.base.complex_arrays import encode_complex
from rismask.calibration import lines
from rismask.calibration.channels import Hops, problem_of, quick_mask
from rismask.calibration.posterior import Posterior, UserPosterior
from rismask.calibration.users import UserLevel, user_levels
from rismask.channel.cells import Cells
from rismask.channel.model import RawChannel, cascade
from rismask.channel.spherical import position_at
from rismask.fitting.link import Effort, LinkFit
from rismask.fitting.link_prior import UNSAID_M
from rismask.fitting.responses import Responses
from rismask.problem.statement import Problem

# A receiver whose wave is flatter than this share of the usual bend is given that.
_FLATTEST = 0.1
_SEARCH_NS = 3e7


def model_of(posterior: Posterior, best: Bits | None = None) -> Problem:
    """In the unit of the readings.

    One link's reports give one column: the mix of their entries that holds all the power of the best mask.
    """
    users = [Hops.of(user.link.rig, user.given.world).scaled(user.link.unit) for user in posterior.users]
    if not posterior.setup.is_report:
        return problem_of(posterior.rig, users)
    if best is None:
        best = quick_mask(problem_of(posterior.rig, users), posterior.goal, Effort(0), [], _SEARCH_NS, 0)
    fields = Responses(posterior.rig, best[None]).fields(posterior.users[0].given.world)[0]
    mix, (hops,) = np.append(fields.conj() / (np.linalg.norm(fields) + 1e-30), 0)[None], users
    return problem_of(posterior.rig, [hops._replace(heard=mix @ hops.heard, direct=hops.direct @ mix.T)])


def axes_of(posterior: Posterior, *, flat: bool) -> tuple[int, ...]:
    """What a model's columns are to a caller: none, pairs of antennas, or users and their entries."""
    return (len(posterior.users), -1) if posterior.setup.is_mean else () if flat else (-1,)


def request_of(problem: Problem, axes: tuple[int, ...]) -> dict[str, Any]:
    """As keywords of `optimize`."""
    source, count = problem.source, problem.cells.count
    assert isinstance(source, RawChannel)
    direct = source.direct.reshape(axes)
    if source.coupling is None or source.second is None:
        channel = {"cascaded": source.first.reshape(count, *axes), "direct": direct}
    else:
        first = (
            source.first.repeat(direct.shape[1], axis=2)
            if len(axes) == 2
            else source.first.reshape(count, *axes)
        )
        channel = {"tx_ris": first, "ris_rx": source.second.reshape(count, *axes), "direct": direct}
        channel["coupling"] = source.coupling[0]
    return {"channel": channel, "cells": cells_request(problem.cells)}


def cells_request(cells: Cells) -> dict[str, Any]:
    states = cells.all_states[:, :, 0]
    return {"states": states[0] if len(states) == 1 else states} | (lines.as_request(cells) or {})


def users_of(posterior: Posterior, best: Bits) -> list[UserLevel]:
    return user_levels(
        lambda masks: np.column_stack([user.predicted_db(masks, user.given) for user in posterior.users]),
        posterior.rig.cells,
        best,
    )


def fitted_scene(
    posterior: Posterior, given: Mapping[str, Any], *, is_trusted: bool
) -> tuple[dict[str, Any], dict[str, Reals]]:
    """The scene in its JSON form, and its antennas' deviations.

    A transmitter that users share, and antennas that a reading is the mean of, stay where they were stated.
    """
    setup, rig = posterior.setup, posterior.rig
    fitted = [_placed(user) for user in posterior.users]
    ends = {"tx": fitted[0][:, : rig.num_tx], "rx": np.hstack([each[:, rig.num_tx :] for each in fitted])}
    for end, stated, std_m in (
        ("tx", setup.scene.tx, setup.tolerances.tx_m),
        ("rx", setup.scene.rx, setup.tolerances.rx_m),
    ):
        if len(stated) > ends[end].shape[1] or (end == "tx" and len(fitted) > 1):
            ends[end] = np.array([stated, np.full_like(stated, UNSAID_M if std_m is None else std_m)])
    stencil = rig.stencil(posterior.users[0].given.world)
    surface = dict(given["ris"]) | ({} if stencil is None else {"coupling": encode_complex(stencil)})
    scene = dict(given) | {end: each[0] for end, each in ends.items()} | {"ris": surface}
    scene.pop("fitted_to", None)
    if not is_trusted and setup.mark is not None:
        scene["fitted_to"] = setup.mark
    return json.loads(json.dumps(scene, default=_as_json)), {end: each[1] for end, each in ends.items()}


def _as_json(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()


def _placed(user: UserPosterior) -> Reals:
    """[2, Nt + Nr, 3]: the antennas' positions, and their deviations, which rivals widen."""
    positions, placed = _antennas(user.given)[0], [_antennas(each) for each in (user.best, *user.rivals[1:])]
    variances = np.average(
        [(at - positions) ** 2 + spread for at, spread in placed], axis=0, weights=user.odds()
    )
    return np.array([positions, np.sqrt(np.maximum(variances, 0))])


def _antennas(fitted: LinkFit) -> tuple[Reals, Reals]:
    """Their positions [Nt + Nr, 3] and variances. An unplaced receiver is at its strongest path's source."""
    world, prior = fitted.world, fitted.link.prior
    variances = fitted.fit.covariance(world.places["antennas"]).diagonal().reshape(-1, 3)
    if len(prior.rig.scene.rx):
        return world.antennas, variances
    index, surface = int(np.abs(world.gains).max(axis=1).argmax()), prior.rig.scene.ris
    first = world.places["bearings"].start + 3 * index
    values, vectors = np.linalg.eigh(fitted.fit.covariance(slice(first, first + 3)))
    steps = (vectors * np.sqrt(np.maximum(values, 0))).T
    bearings = world.bearings[index] + np.vstack([np.zeros(3), steps, -steps])
    points = np.array(
        [position_at(surface, each[:2], 1 / max(each[2], _FLATTEST * prior.bend)) for each in bearings]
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
