import numpy as np
import pytest

import rismask
from rismask.channel.scene import Scene
from rismask.problem.statement import Problem, parse_source
from rismask.solvers.general import anneal, coupled
from rismask.solvers.general.change_limit import NO_CHANGE_LIMIT
from rismask.solvers.general.goals import Power
from testbed import dipoles
from testbed.scenes import ROOM, rayleigh

STATES = np.array([0.9, -0.7 + 0.3j, 0.8j])


def network(rng, count, reach, is_reciprocal):
    coupling = rayleigh(rng, count, count) * (abs(np.subtract.outer(range(count), range(count))) <= reach)
    coupling = coupling + coupling.T if is_reciprocal else coupling
    hops = {
        "tx_ris": rayleigh(rng, count, 2),
        "ris_rx": rayleigh(rng, count, 3),
        "direct": rayleigh(rng, 2, 3),
    }
    return hops | {"coupling": 0.9 * coupling / np.linalg.norm(coupling, 2)}


def solved(channel, reflections):
    matrix = np.eye(len(reflections)) - reflections[:, None] * channel["coupling"]
    waves = np.linalg.solve(matrix, reflections[:, None] * channel["tx_ris"])
    return (channel["direct"] + waves.T @ channel["ris_rx"]).ravel()


@pytest.mark.parametrize("is_reciprocal", [True, False])
@pytest.mark.parametrize(("count", "reach"), [(5, 5), (48, 48), (101, 7), (410, 30)])
@pytest.mark.parametrize("lines", ["cells", "pairs and stuck cells", "large groups", "loaded by LAPACK"])
def test_a_walk_keeps_the_true_response_through_updates_that_wait(
    rng, monkeypatch, count, reach, is_reciprocal, lines
):
    channel, cells = network(rng, count, reach, is_reciprocal), {"states": STATES}
    if lines != "cells":
        cells |= {
            "groups": rng.permutation(count) // (2 + 3 * (lines == "large groups" and count > 5)),
            "fixed": {1: 2},
        }
    if lines == "loaded by LAPACK":
        monkeypatch.setattr(coupled, "_LEAST_PIVOT", 2)
    problem = Problem.parse(parse_source(None, channel), cells=cells)
    response = problem.response()
    assert response.network.is_reciprocal == is_reciprocal
    masks = rng.integers(3, size=(4, response.num_lines), dtype=np.uint8)
    searcher = anneal._Searcher(response, Power(response.layout), [masks[0]], 20, 0, np.inf, NO_CHANGE_LIMIT)
    for levels in masks:
        searcher._go_to(levels)
        truth = solved(channel, STATES[problem.cells.mask(levels)])
        assert searcher.walk.received * response.scale == pytest.approx(truth, abs=3e-5 * count)
        assert response.received(levels) * response.scale == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("is_reciprocal", [True, False])
def test_a_banded_network_has_the_bound_of_the_same_cells_shuffled(rng, is_reciprocal):
    channel, order = network(rng, 150, 9, is_reciprocal), rng.permutation(150)
    shuffled = channel | {name: channel[name][order] for name in ("tx_ris", "ris_rx")}
    shuffled["coupling"] = channel["coupling"][np.ix_(order, order)]
    banded, dense = (
        rismask.optimize(**each, cells={"states": STATES, "fixed": {int(stuck): 1}}, time_limit_ms=1)
        for each, stuck in ((channel, order[4]), (shuffled, 4))
    )
    assert banded.upper_bound_db == pytest.approx(dense.upper_bound_db, abs=1e-7)
    assert banded.gap_db > 0


@pytest.mark.parametrize("spread", [1, 1e-5, 1e-11])
def test_the_bound_holds_with_stuck_cells_and_states_that_barely_differ(rng, spread):
    for _ in range(10):
        channel = network(rng, 9, 9, False)
        states = 0.3 * (rayleigh(rng, 9, 1) + spread * rng.random((9, 1)) ** 6 * rayleigh(rng, 9, 2))
        solve = {"channel": channel, "cells": {"states": states, "fixed": {0: 1, 5: 0}}}
        searched, best = (
            rismask.optimize(**solve, method=method, time_limit_ms=1000 if method == "exact" else 0.001)
            for method in ("refined", "exact")
        )
        assert best.optimal
        assert best.power_db <= searched.upper_bound_db <= best.power_db + 10 * spread + 1e-4


def test_a_bound_that_would_overrun_the_limit_is_left_out_with_a_warning():
    ris = ROOM["ris"] | {"shape": [32, 64], "coupling": np.full((4, 4), 0.01j)}
    hurried = rismask.optimize(scene=ROOM | {"rx": ROOM["rx"][:1], "ris": ris}, time_limit_ms=1)
    assert (hurried.upper_bound_db, [note.code for note in hurried.notes]) == (None, ["no_time_for_bound"])
    small = rismask.optimize(
        scene=ROOM | {"rx": ROOM["rx"][:1], "ris": ris | {"shape": [8, 8]}}, time_limit_ms=1
    )
    assert (small.gap_db > 0, small.notes) == (True, [])


def test_a_stencils_banded_solve_is_the_dense_one(rng):
    scene = ROOM | {"rx": ROOM["rx"][:1], "ris": ROOM["ris"] | {"coupling": 0.06 * rayleigh(rng, 3, 4)}}
    parsed, mask = Scene.parse(scene), rng.integers(2, size=256)
    channel = {"tx_ris": parsed.tx_ris[:, 0], "ris_rx": parsed.ris_rx[:, 0], "coupling": parsed.coupling[0]}
    truth = dipoles.gains(channel | {"direct": parsed.channel.direct}, 1 - 2.0 * mask)
    assert parsed.network.bandwidth == 35
    assert rismask.evaluate([mask], scene=scene)[0].norm == pytest.approx(abs(truth[0]), rel=1e-10)
