"""The terms of a reading against dense solves, and their derivatives against differences."""

import numpy as np
import pytest

from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.fitting.terms import Probing, Terms
from rismask.fitting.world import Rig
from testbed import campaigns
from testbed.scenes import rayleigh
from tests import oracles

PAIRS = np.array([[0, 1], [0, 2], [1, 2]])


@pytest.fixture
def probed(rng):
    told = campaigns.simulated(0, (4, 5)).told["scene"]
    reflections = rng.choice([0.9, -0.8j], (7, 20)).astype(np.complex64)
    positions = np.vstack([told["tx"], told["rx"], [0.2, 0.1, 0.4]])
    return told, Probing(Rig(Scene.parse(told), Cells(20)), reflections), positions


def varying(values):
    return values - values.mean(axis=0)


def test_coupled_terms_are_those_of_one_solve_each(probed):
    told, probing, positions = probed
    cells = oracles.cell_positions(told["ris"])
    lengths, ranges = (
        np.linalg.norm(positions[:, None] - cells, axis=2),
        np.linalg.norm(positions, axis=1)[:, None],
    )
    waves = np.exp(-2j * np.pi * (lengths - ranges) / campaigns.WAVELENGTH_M) * ranges / lengths
    coupling = 0.2j * np.isclose(np.linalg.norm(cells[:, None] - cells, axis=2), campaigns.WAVELENGTH_M / 2)
    terms = Terms(
        probing, positions, np.zeros((3, 2)), PAIRS, np.array([0, 0.2j, 0.2j]), np.zeros(0, complex)
    )
    for row, values in zip(probing.reflections, terms.values, strict=True):
        through = waves @ np.linalg.solve(np.diag(1 / row) - coupling, waves.T)
        assert values == pytest.approx(through[tuple(PAIRS.T)], abs=1e-3)


@pytest.mark.parametrize("num_entries", [0, 4])
def test_derivatives_predict_a_small_step(probed, rng, num_entries):
    _, probing, positions = probed
    tilts, stencil, errors = rng.normal(size=(3, 2)), 0.1 * rayleigh(rng, num_entries), 0.1 * rayleigh(rng, 8)
    here = Terms(probing, positions, tilts, PAIRS, stencil, errors)

    def change(moves=np.zeros((3, 5)), entries=0, factors=0):  # noqa: B008
        there = Terms(
            probing,
            positions + moves[:, :3],
            tilts + moves[:, 3:],
            PAIRS,
            stencil + entries,
            errors + factors,
        )
        return pytest.approx(
            varying(there.values - here.values),
            abs=0.03 * float(np.abs(there.values - here.values).max()) + 1e-9,
        )

    for scales in ([1, 1, 1, 0, 0], [0, 0, 0, 1, 1]):
        moves = 1e-3 * rng.normal(size=(3, 5)) * scales * (1 + 20 * scales[-1])
        assert varying(np.einsum("ptec,tec->pt", here.by_source, moves[PAIRS])) == change(moves)
    entries, factors = 1e-3 * rayleigh(rng, num_entries), 1e-3 * rayleigh(rng, 8)
    assert varying(here.by_stencil @ entries) == change(entries=entries)
    by_errors = [here.by_errors(np.array([term]), np.ones(1, np.complex64)) @ factors for term in range(3)]
    assert varying(np.transpose(by_errors)) == change(factors=factors)
