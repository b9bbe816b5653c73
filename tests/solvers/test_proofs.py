"""The search over directions, against exhaustive search."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rismask
from rismask.base.checkpoints import Stopped, watched_by
from rismask.solvers.signed_sum.directions import DirectionSearch
from testbed.scenes import LINE_OF_SIGHT, line_of_sight_scene, rayleigh, rayleigh_link, sparse_hops
from tests import oracles

SHAPES = {
    "plain": lambda rng, rows: rows,
    "ties": lambda rng, rows: np.rint(rows),
    "repeats": lambda rng, rows: rows[rng.integers(3, size=len(rows))],
    "axes": lambda rng, rows: np.eye(rows.shape[1])[np.arange(len(rows)) % rows.shape[1]],
    "weak axes": lambda rng, rows: rows * 10.0 ** -np.arange(0, 3 * rows.shape[1], 3),
    "weak rows": lambda rng, rows: rows * 10.0 ** -rng.integers(12, size=(len(rows), 1)),
    "a strong row": lambda rng, rows: np.vstack([rows[1:], 1e5 * rows[0]]),
    "low rank": lambda rng, rows: rows[:, :2] @ rng.standard_normal((2, rows.shape[1])),
    "near ties": lambda rng, rows: np.rint(rows) + 1e-9 * rows,
}


@settings(max_examples=500)
@given(st.integers(0, 10**6), st.integers(3, 13), st.integers(2, 7), st.sampled_from(sorted(SHAPES)))
def test_from_any_start_the_search_proves_the_optimum(seed, count, rank, shape):
    rng = np.random.default_rng(seed)
    rows = SHAPES[shape](rng, rng.standard_normal((count, rank)))
    best = (((1 - 2.0 * oracles.all_masks(count)) @ rows) ** 2).sum(axis=1).max()
    search = DirectionSearch(rows, rng.choice(np.array([1, -1], np.int8), count))
    assert search.run(0.05, 1e10, math.inf)
    assert search.power * 1.05**2 >= best * (1 - 1e-11)
    assert search.run(0, 1e10, math.inf)
    assert ((search.signs @ rows) ** 2).sum() == pytest.approx(best, rel=1e-11)


@settings(max_examples=60)
@given(
    st.integers(0, 10**6), st.integers(2, 9), st.sampled_from(sorted(SHAPES)), st.sampled_from([0, 1, 300])
)
def test_proofs_and_tight_bounds_hold_through_optimize(seed, columns, shape, direct):
    rng = np.random.default_rng(seed)
    cascaded = np.ascontiguousarray(SHAPES[shape](rng, rng.standard_normal((16, 2 * columns)))).view(complex)
    offset = direct * rayleigh(rng, columns)
    best = oracles.best_power(cascaded, offset)
    assert rismask.optimize(cascaded, offset).power == pytest.approx(best, rel=1e-11)
    poor = rismask.optimize(cascaded, offset, method="random", samples=3, certificate="tight")
    assert 10 ** (poor.upper_bound_db / 10) >= best * (1 - 1e-11)


@pytest.mark.parametrize(("cells", "num_tx", "num_rx"), [(1024, 1, 2), (256, 1, 3), (64, 2, 2)])
def test_auto_proves_small_mimo(rng, cells, num_tx, num_rx):
    for _ in range(20):
        channel = rayleigh_link(rng, cells, num_tx, num_rx)
        solution = rismask.optimize(*channel)
        assert (solution.optimal, solution.method) == (True, "exact")
    assert rismask.optimize(*channel, method="refined", time_limit_ms=50).power <= solution.power * (
        1 + 1e-11
    )


@pytest.mark.parametrize(("cells", "num_tx", "num_rx"), [(1024, 2, 2), (1024, 1, 4), (256, 1, 5)])
def test_exact_proves_larger_mimo(rng, cells, num_tx, num_rx):
    assert rismask.optimize(*rayleigh_link(rng, cells, num_tx, num_rx), method="exact").optimal


def test_a_symmetric_array_with_many_ties_is_proved():
    # Each receiver alone gives the same optimum, at every phase that the cells have.
    cascaded = np.exp(2j * np.pi * np.outer(np.arange(64), [1, 2, 3]) / 64)
    solution = rismask.optimize(cascaded, method="exact")
    assert solution.optimal
    assert solution.power >= rismask.optimize(cascaded, method="refined", time_limit_ms=50).power * (
        1 - 1e-11
    )


def test_exact_out_of_time_gives_its_best_mask_and_a_true_bound(rng):
    channel = rayleigh_link(rng, 1024, 1, 5)
    cut = rismask.optimize(*channel, method="exact", time_limit_ms=20)
    assert (cut.optimal, "ran out of time" in cut.warnings[-1]) == (False, True)
    assert cut.upper_bound_db >= rismask.optimize(*channel, time_limit_ms=100).power_db


def test_a_watcher_stops_a_proof(rng):
    calls = []

    def stop_later(_):
        calls.append(1)
        if len(calls) > 30:
            raise Stopped

    with watched_by(stop_later), pytest.raises(Stopped):
        rismask.optimize(*rayleigh_link(rng, 1024, 1, 5), method="exact")


def test_tight_closes_on_line_of_sight_and_on_few_paths(rng):
    for antennas in LINE_OF_SIGHT:
        assert rismask.optimize(scene=line_of_sight_scene(*antennas), certificate="tight").gap_db <= 0.01
    for _ in range(4):
        assert rismask.optimize(**sparse_hops(rng, 3), certificate="tight").gap_db <= 0.05
