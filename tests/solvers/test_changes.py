"""`start` and `max_changes`."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rismask
from testbed.scenes import ROOM, rayleigh, rayleigh_hops
from tests.solvers.test_goals import FEATURES, small_problem


@pytest.mark.slow
@settings(max_examples=250)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["power", "max_min", "fair", "sinr", "rate"]),
    st.sampled_from([2, 2, 3, 4]),
    st.sets(st.sampled_from(FEATURES)),
    st.integers(0, 5),
)
def test_every_goal_with_every_feature_against_exhaustive_search(seed, kind, num_states, features, most):
    request, masks, values = small_problem(seed, kind, num_states, features)
    start = masks[seed % len(masks)]
    near = masks[(masks != start).sum(axis=1) <= most]
    best = values(near).max()
    if best < -2000:
        return  # every cell is at a state of 0
    for method in ("auto", "exact", "refined"):
        found = rismask.optimize(**request, start=start, max_changes=most, method=method)
        assert (near == found.levels).all(axis=1).any()
        assert found.changes == (found.levels != start).sum()
        assert values(found.levels)[0] >= values(start)[0] - 1e-9
        assert found.optimal or method == "refined"
        assert not found.optimal or values(found.levels)[0] == pytest.approx(best, abs=1e-7)
        assert found.goal.upper_bound is None or found.goal.upper_bound >= best - 1e-7


@pytest.mark.parametrize("states", [[1, -1], [0.9, 0.6j], [1, 1j, -0.5]])
@pytest.mark.parametrize("is_grouped", [False, True])
def test_one_column_is_proved(rng, states, is_grouped):
    count = 12 if len(states) == 2 else 8
    patterns = np.array(list(itertools.product(range(len(states)), repeat=count)))
    for trial in range(12):
        groups = np.repeat(np.arange(count), rng.integers(1, 4, count) if is_grouped else 1)
        cascaded = rayleigh(rng, len(groups)) if trial % 3 else 1j ** rng.integers(4, size=len(groups))
        masks, direct = patterns[:, groups], rayleigh(rng, 1)[0] * (trial % 2)
        start, most = masks[rng.integers(len(masks))], int(rng.integers(1, count))
        near = masks[(masks != start).sum(axis=1) <= most]
        cells = {"states": states, "groups": groups}
        found = rismask.optimize(cascaded, direct, cells=cells, start=start, max_changes=most)
        assert (found.optimal, found.gap_db) == (True, 0)
        assert found.changes <= most
        assert found.norm == pytest.approx(
            np.abs(direct + np.array(states)[near] @ cascaded).max(), rel=1e-11
        )


def test_a_large_column_gains_with_every_change_up_to_the_free_optimum(rng):
    cascaded, start = rayleigh(rng, 2000), rng.integers(2, size=2000)
    found = [rismask.optimize(cascaded, start=start, max_changes=most) for most in (0, 1, 50, 400, 1000)]
    assert all(each.optimal for each in found)
    assert [each.changes for each in found[:4]] == [0, 1, 50, 400]
    assert (np.diff([each.norm for each in found]) > 0).all()
    assert found[-1].norm == pytest.approx(rismask.optimize(cascaded).norm, rel=1e-11)


@pytest.mark.parametrize("goal", [None, {"kind": "max_min"}, {"kind": "rate", "snr_db": -10}])
def test_the_search_finds_what_enumeration_proves(rng, goal):
    request = rayleigh_hops(rng, 60, 2) | {"goal": goal, "start": rng.integers(2, size=60), "max_changes": 3}
    proved, searched = (rismask.optimize(**request, method=method) for method in ("exact", "refined"))
    assert proved.optimal
    assert searched.goal.value == pytest.approx(proved.goal.value)
    assert searched.goal.upper_bound >= proved.goal.value


def test_a_start_alone_counts_the_changes_and_wastes_none(client, rng):
    cascaded = rayleigh(rng, 100)
    best = client.optimize(cascaded)
    assert (best.changes, "changes" in best.raw) == (None, False)
    for mask in (best.mask.array, 1 - best.mask.array):
        assert client.optimize(cascaded, start=mask).changes == 0
        mask[:7] ^= 1
        assert client.optimize(cascaded, start=mask).changes == 7


def test_risctl_limits_the_changes(run, examples):
    printed = run(
        "risctl", "optimize", examples / "room.json", "--start", "0" * 64, "--max-changes", 9
    ).stdout
    assert ["changes", "9"] in [line.split() for line in printed.splitlines()]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"max_changes": 3}, "max_changes"),
        ({"start": {"hex": "00" * 32}, "max_changes": -1}, "max_changes"),
        ({"start": {"hex": "00"}, "max_changes": 3}, "start.hex"),
        ({"start": {"hex": "00" * 32}, "cells": {"fixed": {"4": 1}}}, "start"),
        ({"start": {"hex": "80" + "00" * 31}, "cells": {"groups": [0] * 256}}, "start"),
        ({"start": {"hex": "00" * 32}, "max_changes": 3, "method": "random"}, "method"),
        ({"start": {"hex": "00" * 32}, "max_changes": 30, "method": "exact"}, "method"),
    ],
)
def test_bad_input_is_named(http, fields, field):
    response = http.post("/v1/optimize", json={"scene": ROOM} | fields)
    assert (response.status_code, response.json()["field"]) == (422, field)
