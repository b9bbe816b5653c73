"""What a call is priced at, and how it stops. benchmarks/suites/costs.py has the times."""

import threading

import numpy as np
import psutil
import pytest

import rismask
from rismask.base.checkpoints import Stopped, watched_by
from rismask.compute import stoppable
from testbed import corners

APART = 1e10


def test_a_factorisation_in_its_own_process_gives_the_same_result_or_error(rng):
    matrix = rng.standard_normal((30, 30))
    with watched_by(lambda _: None):
        triangle = stoppable.factorised("numpy.linalg.qr", APART, matrix, mode="r")
        with pytest.raises(np.linalg.LinAlgError):
            stoppable.factorised("scipy.linalg.cholesky", APART, matrix)
    assert triangle.T @ triangle == pytest.approx(matrix.T @ matrix)


@pytest.mark.parametrize("size", [1, 2**24])
def test_stopping_ends_that_process(size):
    before, started = set(psutil.Process().children()), []

    def stop(_):
        started.extend(set(psutil.Process().children()) - before)
        raise Stopped

    with pytest.raises(Stopped), watched_by(stop):
        stoppable.factorised("builtins.exec", APART, "import time; time.sleep(3600)", {"filler": bytes(size)})
    assert [child.is_running() for child in started] == [False]


def test_products_in_blocks_are_the_products(rng, monkeypatch):
    monkeypatch.setattr(stoppable, "_AT_ONCE", 100)
    left, right, calls = rng.standard_normal((23, 5)), rng.standard_normal((5, 8)).view(complex), []
    with watched_by(calls.append):
        assert stoppable.gram(left) == pytest.approx(left.T @ left)
        assert stoppable.product(left, right) == pytest.approx(left @ right)
    assert len(calls) > 20


def test_a_loop_over_blocks_can_be_stopped_before_each():
    events = []
    with watched_by(lambda _: events.append("checkpoint")):
        for block in stoppable.blocks(5, 10, 30):
            events += range(5)[block]
    assert events == ["checkpoint", 0, 1, 2, "checkpoint", 3, 4]


def test_a_call_is_priced_with_the_solve_that_it_holds():
    scene = corners.scene(64, 32, 64)
    solving_ns = rismask.optimize.prepare(scene=scene, certificate="none").cost_ns
    assert rismask.tune.prepare(scene=scene).cost_ns > solving_ns > 20 * rismask.plan.prepare(scene).cost_ns
    assert rismask.plan.prepare(scene, communication_cells=100).cost_ns > solving_ns


def test_a_scene_fit_is_admitted_by_its_surface_and_not_by_its_antennas_alone():
    def seconds(*arguments):
        return rismask.calibration_fit.prepare(**corners.scene_fit(*arguments)).cost_ns / 1e9

    assert seconds(512, 16, "csi", 8, 8) < 90
    assert seconds(64, 400, "power") > 4 * seconds(64, 16, "power")


@pytest.mark.parametrize("side", [16, 32, 45, 64])
def test_a_tuning_that_sends_no_state_is_admitted_to_its_end(side):
    count = min(8 * side**2, 2**25 // side**2)
    taken = {"masks": np.zeros((count, side**2), np.uint8), "power_db": np.zeros(count)}
    assert rismask.tune.prepare(scene=corners.scene(side), **taken).cost_ns / 1e9 < 90


def test_a_call_that_is_held_half_way_holds_up_no_other(rng):
    """Python 3.11 locks a cached property for all objects at once. Each checkpoint here is in or near one."""
    wide, finished = rng.standard_normal((40, 200)).view(complex), []

    def solve_beside(_):
        other = threading.Thread(target=rismask.optimize, args=[wide], daemon=True)
        other.start()
        other.join(60 * all(finished))
        finished.append(not other.is_alive())

    rismask.optimize(wide)
    with watched_by(solve_beside):
        rismask.optimize(wide)
    assert len(finished) > 3
    assert all(finished)
