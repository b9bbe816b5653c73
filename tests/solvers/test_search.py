import json

import numpy as np
import pytest

import rismask
from rismask.base.checkpoints import Stopped, watched_by
from rismask.solvers.signed_sum.rows import SignedSum
from testbed.scenes import LINE_OF_SIGHT, line_of_sight_scene, rayleigh, rayleigh_hops


@pytest.mark.parametrize("direct", [0, 1, 5, 1e4])
def test_refined_finds_what_enumeration_proves(rng, direct):
    for _ in range(10):
        channel = rayleigh(rng, 20, 6), direct * rayleigh(rng, 6)
        proved = rismask.optimize(*channel, method="exact")
        assert rismask.optimize(*channel, method="refined").power == pytest.approx(proved.power, rel=1e-12)


@pytest.mark.parametrize(("num_tx", "num_rx"), LINE_OF_SIGHT)
def test_the_papers_scenes(num_tx, num_rx):
    scene = line_of_sight_scene(num_tx, num_rx)
    informed, random = (rismask.optimize(scene=scene, method=method) for method in ("informed", "random"))
    default = rismask.optimize(scene=scene, continuous=True)
    assert 4 < informed.power_db - random.power_db < 8.5
    assert 0 < default.continuous_db - informed.power_db < 3.5
    assert default.power_db >= informed.power_db - 1e-9
    assert default.gap_db <= 0.25
    assert rismask.optimize(scene=scene, certificate="tight").gap_db <= 0.2


@pytest.mark.parametrize(("count", "width"), [(2049, 14), (192, 18), (300, 32), (1000, 64)])
def test_the_steering_is_the_rows_scatter_over_their_lengths(rng, count, width):
    rows = rng.standard_normal((count, width)) * rng.uniform(0.01, 0.2, (count, 1))
    values, vectors = np.linalg.eigh(rows.T @ (rows / np.linalg.norm(rows, axis=1)[:, None]))
    expected = vectors * (1 + (values - values.mean()) / values.std()) @ vectors.T
    offset = np.ones(width)
    assert SignedSum(np.vstack([rows, offset])).steering[:width, :width] == pytest.approx(expected, abs=0.01)
    one_dominates = np.vstack([2 * count**0.5 * rows.std(axis=0), rows])
    for unspread in (1e-40 * rows, rows[:, :4] @ rng.standard_normal((4, width)), one_dominates):
        assert SignedSum(np.vstack([unspread, offset])).steering is None


@pytest.mark.parametrize(("num_cells", "antennas"), [(256, 3), (256, 4), (1024, 4)])
def test_the_default_cooling_is_near_a_long_one(rng, monkeypatch, num_cells, antennas):
    channels = [rayleigh_hops(rng, num_cells, antennas) for _ in range(40)]

    def mean_db():
        return np.mean([rismask.optimize(**hops, certificate="none").power_db for hops in channels])

    default_db = mean_db()
    monkeypatch.setattr("rismask.solvers.signed_sum.anneal.default_sweeps", lambda _: 200)
    assert -0.002 < mean_db() - default_db < 0.01


@pytest.mark.parametrize(("num_cells", "columns", "num_strong", "gain"), [(128, 8, 6, 3), (64, 10, 6, 3)])
def test_exact_takes_on_uneven_cells_whose_energy_fills_few_dimensions(num_cells, columns, num_strong, gain):
    rows = np.random.default_rng(0).standard_normal((num_cells, 2 * columns))
    rows[:num_strong] *= gain
    assert SignedSum(np.vstack([rows, np.zeros(2 * columns)])).steering is not None
    answer = rismask.optimize(rows.view(complex), method="exact", time_limit_ms=50)
    assert answer.power >= rismask.optimize(rows.view(complex)).power * (1 - 1e-12)


def test_rows_that_favour_no_direction_are_solved():
    """Their steering has no deviation to divide by. Every axis gives its eight equal cells in full."""
    axes = np.tile(np.vstack([np.eye(8), 1j * np.eye(8)]), (8, 1)) * np.resize([1, -1, -1], (128, 1))
    assert rismask.optimize(axes, method="refined").power == pytest.approx(16 * 8**2)


def test_the_seed_decides_the_answer(rng):
    hops = rayleigh_hops(rng, 300)
    first, again, other = (rismask.optimize(**hops, method="informed", seed=seed).hex for seed in (1, 1, 2))
    assert first == again != other
    assert rismask.optimize(**hops).hex == rismask.optimize(**hops).hex


def test_a_time_limit_is_used_up_and_no_mask_found_in_it_beats_the_bound(rng):
    hops = rayleigh_hops(rng, 300)
    long = rismask.optimize(**hops, time_limit_ms=150)
    assert long.solve_ms >= 150
    assert long.power_db <= rismask.optimize(**hops, certificate="tight").upper_bound_db
    assert long.power_db > rismask.optimize(**hops, time_limit_ms=0.001).power_db


def test_no_certificate_gives_no_bound_unless_the_answer_is_optimal(rng):
    unproved = rismask.optimize(**rayleigh_hops(rng, 64), certificate="none")
    assert (unproved.optimal, unproved.upper_bound_db, unproved.gap_db) == (False, None, None)
    assert rismask.optimize(rayleigh(rng, 64), certificate="none").gap_db == 0


def test_a_bound_that_closes_the_gap_proves_the_mask(rng):
    cascaded = 1 + 0.05 * rayleigh(rng, 100, 4)
    solution = rismask.optimize(cascaded * np.resize([1, -1], 100)[:, None], method="refined")
    assert (solution.method, solution.optimal, solution.gap_db) == ("refined", True, 0)
    assert solution.bits.tolist() == [0, 1] * 50


def test_continuous_phases_align_every_path(rng):
    phases, steering = rayleigh(rng, 50), rayleigh(rng, 3)
    aligned_db = 20 * np.log10((np.abs(phases).sum() + 2) * np.linalg.norm(steering))
    solution = rismask.optimize(np.outer(phases, steering), 2j * steering, continuous=True)
    assert solution.continuous_db == pytest.approx(aligned_db)


@pytest.mark.parametrize("method", ["refined", "informed", "random"])
def test_a_watcher_stops_a_search(rng, method):
    def stop(_):
        raise Stopped

    with watched_by(stop), pytest.raises(Stopped):
        rismask.optimize(**rayleigh_hops(rng, 64), method=method, certificate="none")


@pytest.mark.slow
def test_the_factory_channels_through_risctl(factory, run):
    for name, expected in json.loads((factory / "expected.json").read_text()).items():
        variables = ["--tx-ris", "H", "--ris-rx", "G", "--direct", "D"] if name.endswith(".mat") else []
        answer = json.loads(run("risctl", "optimize", factory / name, "--json", *variables).stdout)
        power_db, base = answer["objective"]["power_db"], 10 ** (expected.get("direct_only_db", -np.inf) / 10)
        assert 10 ** (power_db / 10) - base >= 0.999 * (10 ** (expected["power_db"] / 10) - base)
        assert answer["upper_bound_db"] >= expected["power_db"] - 1e-6
        if expected["proved_optimal"]:
            assert answer["optimal"]
            assert power_db == pytest.approx(expected["power_db"], abs=1e-6)
