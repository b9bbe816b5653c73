from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rismask
from rismask.solvers.signed_sum import rows, sweep
from testbed.scenes import rayleigh
from tests.oracles import best_power, powers

parts = st.sampled_from([0.0, -0.0, 1.0, -1.0, 0.5, 2.0]) | st.floats(-3, 3).map(lambda x: round(x, 9))
numbers = st.builds(complex, parts, parts)
scales = st.sampled_from([1e-14, 1e-8, 1.0, 1e12])


@st.composite
def channels(draw, columns):
    """Few vectors, reused as zero, equal, opposite and collinear ones."""
    width = draw(columns)
    vectors = st.lists(numbers, min_size=width, max_size=width).map(np.array)
    pool = draw(st.lists(vectors, min_size=1, max_size=8))
    multiples = st.builds(
        np.multiply, st.sampled_from(pool), st.sampled_from([0.0, -0.0, 1, -1, 2, -0.3, 1j])
    )
    scale = draw(scales)
    direct = draw(vectors | multiples) * draw(st.sampled_from([0, 1, 1e4]))
    return scale * np.array(draw(st.lists(multiples, min_size=1, max_size=10))), scale * direct


@given(channels(st.integers(1, 4)))
def test_exact_equals_exhaustive_search(channel):
    solution = rismask.optimize(*channel, method="exact")
    best = best_power(*channel)
    assert solution.optimal
    assert solution.power == pytest.approx(best, rel=1e-12, abs=0)
    assert powers(solution.bits, *channel)[0] == pytest.approx(best, rel=1e-12, abs=0)


@given(
    channels(st.integers(1, 5)),
    st.sampled_from(["informed", "random", "refined"]),
    st.sampled_from(["fast", "tight"]),
)
def test_no_mask_beats_a_bound_and_optimal_is_true(channel, method, certificate):
    solution = rismask.optimize(*channel, method=method, samples=2, certificate=certificate, continuous=True)
    best = best_power(*channel)
    if best > 0:
        assert solution.upper_bound_db >= 10 * np.log10(best) - 1e-10
        assert 10 ** (solution.continuous_db / 10) >= solution.power * (1 - 1e-12)
    if solution.optimal:
        assert solution.power >= best * (1 - 1e-11)


def algorithm_2_as_printed(vectors):
    angles = np.unique(np.round([(np.angle(vectors) + side * np.pi / 2) % np.pi for side in (1, -1)], 9))
    middles = [(angles[j] + angles[j + 1]) / 2 for j in range(len(angles) // 2)]
    return max(abs(np.sign((vectors * np.exp(-1j * theta)).real) @ vectors) ** 2 for theta in middles)


def test_the_case_that_algorithm_2_as_printed_gets_wrong():
    vectors = np.array([2, 2 + 1j, 2 - 1j, 3 + 1j])
    assert algorithm_2_as_printed(vectors) == pytest.approx(34)
    assert rismask.optimize(vectors).power == pytest.approx(82) == best_power(vectors)


@given(channels(st.just(1)))
def test_the_kernels_for_many_cells_equal_exhaustive_search_too(channel):
    with mock.patch.object(sweep, "PLAIN_ROWS", 0), mock.patch.object(rows, "PLAIN_ROWS", 0):
        assert rismask.optimize(*channel).power == pytest.approx(best_power(*channel), rel=1e-12, abs=0)


@pytest.mark.parametrize("tilt", [1, 1e-7])
def test_sorting_all_edges_and_sorting_only_some_agree(rng, monkeypatch, tilt):
    vectors = rng.standard_normal(5000) + 1j * tilt * rng.standard_normal(5000)
    plain = rismask.optimize(vectors, 40j)
    monkeypatch.setattr(sweep, "PLAIN_ROWS", 0)
    assert rismask.optimize(vectors, 40j).power == pytest.approx(plain.power, rel=1e-12)


def test_a_large_sweep_equals_trying_every_sector(rng):
    vectors = rayleigh(rng, 1500)
    directions = 1j * vectors * np.exp(1e-9j)
    sums = np.sign((directions[:, None].conj() * vectors).real) @ vectors
    assert rismask.optimize(vectors).norm == pytest.approx(np.abs(sums).max(), rel=1e-12)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_far_field_mimo_is_exact_at_any_size(rng, dtype):
    phases, steering = rayleigh(rng, 500), rayleigh(rng, 6)
    solution = rismask.optimize(np.outer(phases, steering).astype(dtype), method="exact")
    assert solution.norm == pytest.approx(rismask.optimize(phases).norm * np.linalg.norm(steering), rel=1e-6)


def test_a_direct_path_outside_the_plane_only_adds_a_constant(rng):
    phases = rayleigh(rng, 300)
    solution = rismask.optimize(np.outer(phases, [0.6, 0.8]), [3 + 8, 4 - 6], method="exact")
    assert solution.power == pytest.approx(rismask.optimize(phases, 5).power + 100, rel=1e-12)


def test_exact_says_why_it_cannot_prove_a_problem_of_high_rank(rng):
    with pytest.raises(rismask.InputError, match=r"method: .*200 free bits and a real rank of 32"):
        rismask.optimize(rayleigh(rng, 200, 16), method="exact")


def test_auto_enumerates_a_few_cells_with_many_columns(rng):
    cascaded, direct = rayleigh(rng, 15, 40), rayleigh(rng, 40)
    solution = rismask.optimize(cascaded, direct)
    assert (solution.method, solution.optimal) == ("exact", True)
    assert solution.power == pytest.approx(best_power(cascaded, direct))
