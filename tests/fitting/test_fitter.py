"""The fitter against closed forms, and the model's derivatives against differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from rismask.calibration.channels import Hops, problem_of
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.fitting.fitter import NO_COMPONENT, LeastSquares, Linearised, descend
from rismask.fitting.responses import Responses
from rismask.fitting.world import Rig
from testbed import campaigns
from testbed.scenes import rayleigh


def linear_task(design, readings, deviation, firmness):
    count = len(deviation)
    return LeastSquares(
        lambda unknowns: Linearised(readings - design @ unknowns, design, np.ones((1, len(readings)))),
        np.zeros(count),
        deviation,
        np.full(count, NO_COMPONENT),
        np.array([0.04]),
        np.array([firmness]),
    )


@pytest.mark.parametrize(("rows", "count"), [(30, 5), (8, 20)])
def test_a_linear_task_gets_its_exact_posterior(rng, rows, count):
    design, deviation = rng.standard_normal((rows, count)), rng.uniform(0.5, 2, count)
    readings = design @ (deviation * rng.standard_normal(count)) + 0.2 * rng.standard_normal(rows)
    task = linear_task(design, readings, deviation, 1e9)

    def posterior(kept):
        covariance = np.linalg.inv(design[kept].T @ design[kept] / 0.04 + np.diag(deviation**-2))
        return covariance @ design[kept].T @ readings[kept] / 0.04, covariance

    mean, covariance = posterior(slice(None))
    assert descend(task, np.zeros(count), task.usual, lambda steps: steps < 50).unknowns == pytest.approx(
        mean, abs=0.3 * np.sqrt(covariance.diagonal().min())
    )
    fit = descend(task, mean, task.usual, lambda steps: steps < 50)
    prior = multivariate_normal(cov=(design * deviation**2) @ design.T + 0.04 * np.eye(rows))
    assert fit.evidence == pytest.approx(prior.logpdf(readings), abs=0.01)
    assert fit.covariance(slice(1, 4)) == pytest.approx(covariance[1:4, 1:4], rel=1e-3)
    assert np.var([fit.draw(rng) for _ in range(3000)], axis=0) == pytest.approx(
        covariance.diagonal(), rel=0.15
    )
    if rows > count:
        errors = [readings[row] - design[row] @ posterior(np.arange(rows) != row)[0] for row in range(rows)]
        assert fit.left_out == pytest.approx(errors, abs=0.01)


@pytest.mark.parametrize("noise", [0.003, 3])
def test_the_noise_is_learned(rng, noise):
    design = rng.standard_normal((400, 100))
    readings = design @ rng.standard_normal(100) + noise * rng.standard_normal(400)
    task = linear_task(design, readings, np.ones(100), 0.5)
    assert descend(task, np.zeros(100), task.usual, lambda steps: steps < 50).components[
        0
    ] ** 0.5 == pytest.approx(noise, rel=0.12)


def test_outliers_are_set_aside_and_the_rest_get_their_own_posterior(rng):
    design = rng.standard_normal((60, 4))
    readings, is_wrong = design @ [1, -2, 0.5, 3] + 0.2 * rng.standard_normal(60), np.arange(60) % 12 == 0
    clean = linear_task(design[~is_wrong], readings[~is_wrong], np.full(4, 3.0), 0.5)
    task = linear_task(design, readings + 40 * is_wrong, np.full(4, 3.0), 0.5)
    robust = replace(task, linearised=lambda at: task.linearised(at)._replace(stray=np.full(60, 1e-4)))
    fit, right = (
        descend(each, np.zeros(4), each.usual, lambda steps: steps < 50) for each in (robust, clean)
    )
    assert fit.inliers == pytest.approx(1.0 - is_wrong, abs=0.01)
    assert fit.unknowns == pytest.approx(right.unknowns, abs=0.005)
    assert fit.evidence == pytest.approx(right.evidence + 5 * np.log(1e-4), abs=0.2)


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize(("antennas", "entries"), [(1, 1), (2, 1), (1, 3)])
def test_the_derivatives_are_those_of_the_fields(rng, coupled, antennas, entries):
    scene = campaigns.simulated(0, (4, 5)).told["scene"]
    scene |= {end: [*scene[end], [0.3, 0.2, side]][:antennas] for end, side in (("tx", 0.6), ("rx", 0.9))}
    rig = Rig(
        Scene.parse(scene),
        Cells.parse({"states": [0.9, -0.5j, -0.7], "fixed": {3: 1}}, 20),
        num_entries=entries,
    )
    world = replace(
        rig.blank,
        gains=rayleigh(rng, antennas, 1) * rayleigh(rng, antennas * entries),
        stencil=0.05 * rayleigh(rng, 6 * coupled),
    )
    world = world.with_path(np.array([0.3, -0.4, 0.8]), antennas - 1, 0.5 * world.gains[0])
    world = replace(world, rough=0.1 * rayleigh(rng, 20 * entries * (antennas == 1)))
    masks = rig.cells.mask(rng.integers(3, size=(7, 19)).astype(np.uint8))
    responses = Responses(rig, masks)
    fields, slopes = responses.linearised(world)
    assert fields == pytest.approx(
        np.array(
            [problem_of(rig, [Hops.of(rig, world)]).received(mask)[: fields.shape[1]] for mask in masks]
        ),
        abs=1e-5,
    )
    assert responses.fields(world) == pytest.approx(fields, abs=1e-5)
    for index, step in enumerate(1e-3 * np.eye(world.size)):
        above, below = (responses.linearised(world.at(world.values + sign * step))[0] for sign in (1, -1))
        # A wave is scaled back to its mean size, which moves with it a little and which its gain takes up.
        assert (above - below) / 2e-3 == pytest.approx(
            slopes[..., index], abs=0.005 + 0.02 * float(np.abs(slopes[..., index]).max())
        )


def test_a_descent_gives_up_only_on_a_rival_that_it_cannot_reach(rng):
    design = rng.standard_normal((60, 8))
    task = linear_task(
        design, design @ rng.standard_normal(8) + 0.01 * rng.standard_normal(60), np.ones(8), 0.5
    )

    def ended(rival):
        steps = []
        return descend(
            task, np.zeros(8), task.usual, lambda done: not steps.append(done), rival
        ).evidence, len(steps)

    evidence, steps = ended(-np.inf)
    assert ended(evidence - 1) == (evidence, steps)
    assert ended(evidence + 1000)[1] == 1 < steps
