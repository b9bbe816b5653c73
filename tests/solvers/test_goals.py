import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rismask
from testbed.scenes import ROOM, rayleigh, rayleigh_hops
from tests import oracles

FEATURES = (
    "coupling",
    "direct",
    "weights",
    "groups",
    "fixed",
    "subcarriers",
    "own",
    "varying",
    "zero",
    "tiny",
)


def small_problem(seed, kind, num_states, features):
    """A request, and a function from masks to the goal's values that uses none of the product's code."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, {2: 9, 3: 6, 4: 6, 5: 5, 8: 4}[num_states]))
    num_tx, num_rx = int(rng.integers(1, 4)), int(rng.integers(1 + (kind == "sinr"), 4))
    width, level = 3 if "subcarriers" in features else 1, 1e-9 if "tiny" in features else 1.0
    tx_ris, ris_rx = level * rayleigh(rng, count, num_tx, width), rayleigh(rng, count, num_rx, width)
    direct = level * rayleigh(rng, num_tx, num_rx, width) * ("direct" in features)
    states = np.exp(2j * np.pi * np.arange(num_states) / num_states)[None, :, None]
    if {"own", "varying"} & features:
        shape = (count if "own" in features else 1, num_states, width if "varying" in features else 1)
        states = rng.uniform(0.3, 1, shape) * np.exp(2j * np.pi * rng.random(shape))
    if "zero" in features:
        states[:, -1] = 0
    coupling = None
    if "coupling" in features:
        coupling = rayleigh(rng, count, count)
        coupling *= 0.9 / np.linalg.norm(coupling, 2)
    weights = np.ones((num_tx, num_rx, width))
    if "weights" in features:
        weights = rng.uniform(0.1, 3, weights.shape)
        weights[:, 1 : num_rx - 1] = 0
    groups = rng.integers(count, size=count) if "groups" in features else np.arange(count)
    fixed = {0: int(rng.integers(num_states))} if "fixed" in features else {}
    level_db = 20 * np.log10(level)
    goal = {"kind": kind} | {
        "sinr": {"interference": [num_tx * num_rx - 1], "noise_db": level_db + rng.uniform(-30, 10)},
        "rate": {"snr_db": rng.uniform(-10, 30) - level_db},
        "fair": {"priorities": [1, *rng.choice([0, 0.3, 1, 1], num_rx - 1)]} if seed % 2 else {},
    }.get(kind, {})
    request = {
        "channel": {"tx_ris": tx_ris, "ris_rx": ris_rx, "direct": direct, "coupling": coupling},
        "cells": {"states": states, "groups": groups, "fixed": fixed},
        "weights": weights.reshape(-1, width),
        "goal": goal,
    }
    masks = np.array(list(itertools.product(range(num_states), repeat=count)))
    first = np.unique(groups, return_index=True, return_inverse=True)
    allowed = (masks == masks[:, first[1][first[2]]]).all(axis=1) & (masks[:, 0] == fixed.get(0, masks[:, 0]))
    every = np.broadcast_to(states, (count, num_states, width))

    def values(masks):
        return oracles.goal_values(
            oracles.responses(masks, tx_ris, ris_rx, direct, every, coupling), goal, weights
        )

    return request, masks[allowed], values


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["power", "max_min", "fair", "sinr", "rate"]),
    st.sampled_from([2, 2, 3, 4, 5, 8]),
    st.sets(st.sampled_from(FEATURES)),
)
def test_every_goal_with_every_feature_against_exhaustive_search(seed, kind, num_states, features):
    request, masks, values = small_problem(seed, kind, num_states, features)
    best = values(masks).max()
    if best < -2000:
        return  # every cell is stuck at a state of 0
    for method, certificate in (
        ("auto", "fast"),
        ("exact", "none"),
        ("refined", "fast"),
        ("refined", "tight"),
    ):
        solution = rismask.optimize(**request, method=method, certificate=certificate)
        value = values(solution.levels)[0]
        assert (masks == solution.levels).all(axis=1).any()
        assert solution.goal.value == pytest.approx(value, abs=1e-7)
        assert solution.goal.upper_bound is None or solution.goal.upper_bound >= best - 1e-8
        assert solution.optimal or method == "refined"
        assert not solution.optimal or value == pytest.approx(best, abs=1e-7)
        assert solution.goal.upper_bound is not None or "coupling" in features
        assert solution.upper_bound_db == (solution.goal.upper_bound if kind == "power" else None)
    (again,) = rismask.evaluate([solution.mask.raw], **request)
    assert (again.goal.value, again.receivers_db) == (pytest.approx(value, abs=1e-7), solution.receivers_db)


@pytest.mark.parametrize("kind", ["power", "max_min", "fair", "sinr", "rate"])
@pytest.mark.parametrize("features", [{"direct"}, {"coupling", "own", "groups"}, {"coupling", "subcarriers"}])
def test_the_search_finds_what_enumeration_proves(kind, features):
    losses = []
    for seed in range(8):
        request, masks, values = small_problem(seed, kind, 3, features)
        losses.append(values(masks).max() - rismask.optimize(**request, method="refined").goal.value)
    assert np.median(losses) < 1e-7
    assert max(losses) < 0.3


POINTS = st.sampled_from([0, 1, -1, 1j, -1j, 0.5, 0.5j, 1 + 1j, 0.3 - 0.7j, 1 + 1e-15j])


@given(st.integers(1, 4), st.integers(3, 6), st.booleans(), st.data())
def test_one_column_is_exact_for_any_states_even_equal_or_collinear(count, num_states, own, data):
    def points(*shape):
        return np.reshape(
            data.draw(st.lists(POINTS, min_size=math.prod(shape), max_size=math.prod(shape))), shape
        )

    cascaded, direct, states = points(count), data.draw(POINTS), points(count if own else 1, num_states)
    terms = cascaded[:, None] * states
    best = max(abs(direct + sum(chosen)) for chosen in itertools.product(*terms))
    solution = rismask.optimize(cascaded, direct, cells={"states": states})
    assert (solution.optimal, solution.norm) == (True, pytest.approx(best, abs=1e-9))
    wide = rismask.optimize(
        np.outer(cascaded, [1, 0]), [direct, 1], cells={"states": states}, method="refined"
    )
    assert 10 ** (wide.upper_bound_db / 10) >= (best**2 + 1) * (1 - 1e-9)


@pytest.mark.parametrize("num_states", [3, 4, 16])
def test_one_column_of_many_cells_beats_every_direction(rng, num_states):
    cascaded, states = rayleigh(rng, 3000), rayleigh(rng, 3000, num_states) / 4
    solution = rismask.optimize(cascaded, 2j, cells={"states": states})
    turned = (cascaded[:, None] * states)[None] * np.exp(1j * np.linspace(0, 2 * np.pi, 400))[:, None, None]
    reach = turned.real.max(axis=2).sum(axis=1) + (2j * np.exp(1j * np.linspace(0, 2 * np.pi, 400))).real
    assert solution.optimal
    assert reach.max() <= solution.norm <= reach.max() / np.cos(np.pi / 399)


def test_symmetric_states_keep_the_proofs_of_a_signed_sum(rng):
    solution = rismask.optimize(rayleigh(rng, 100, 2), cells={"states": [1, 1j, -1, -1j]})
    assert (solution.optimal, solution.method) == (True, "exact")


def test_max_min_lifts_the_weakest_receiver():
    greedy, fair = rismask.optimize(scene=ROOM), rismask.optimize(scene=ROOM, goal={"kind": "max_min"})
    assert "max_min" in greedy.warnings[0]
    assert min(fair.receivers_db) == pytest.approx(fair.goal.value)
    assert fair.goal.value > min(greedy.receivers_db) + 12
    assert fair.goal.value < fair.goal.upper_bound < fair.goal.value + 4
    assert (fair.warnings, fair.gap_db) == ([], None)


def test_the_goal_fair_gives_no_receiver_up_and_follows_the_priorities():
    fair = rismask.optimize(scene=ROOM, goal={"kind": "fair"})
    others = [rismask.optimize(scene=ROOM, goal={"kind": kind}).receivers_db for kind in ("power", "max_min")]
    assert fair.goal.value == pytest.approx(np.mean(fair.receivers_db))
    assert fair.goal.upper_bound > fair.goal.value > np.mean(others, axis=1).max()
    assert min(fair.receivers_db) > min(others[0]) + 10
    favoured = rismask.optimize(scene=ROOM, goal={"kind": "fair", "priorities": [1, 1, 6]})
    assert favoured.receivers_db[2] > fair.receivers_db[2] + 1


def test_a_receivers_own_reference_does_not_change_the_fair_mask(rng):
    cascaded, goal = rayleigh(rng, 14, 3), {"kind": "fair"}
    plain, scaled = (rismask.optimize(cascaded * each, goal=goal) for each in (1, [1e-40, 1, 1e25]))
    assert (scaled.optimal, scaled.goal.value) == (True, pytest.approx(plain.goal.value - 100))


def test_a_deep_null_says_what_phase_errors_leave_of_it(rng):
    cascaded = rayleigh(rng, 256, 3)
    noise_db = rismask.optimize(cascaded[:, 0]).power_db - 40
    goal = {"kind": "sinr", "interference": [1, 2], "noise_db": noise_db}
    solution = rismask.optimize(cascaded, goal=goal)
    assert 38.5 < solution.goal.value < solution.goal.upper_bound == pytest.approx(40)
    errors = np.exp(1j * np.radians(5) * rng.standard_normal((4000, 256)))
    powers = (np.abs((errors * (1.0 - 2 * solution.bits)) @ cascaded) ** 2).mean(axis=0)
    left_db = 10 * np.log10(powers[0] / (10 ** (noise_db / 10) + powers[1:].sum()))
    assert solution.goal.value_with_5_deg_errors == pytest.approx(left_db, abs=0.15)
    assert "5° off" in solution.warnings[0]


def test_the_best_rate_is_not_that_of_the_most_power(rng):
    hops, goal = rayleigh_hops(rng, 256), {"kind": "rate", "snr_db": 0}
    (strongest,) = rismask.evaluate([rismask.optimize(**hops).mask], **hops, goal=goal)
    assert rismask.optimize(**hops, goal=goal).goal.value > strongest.goal.value + 1
    assert "about 0" in rismask.optimize(**hops, goal=goal | {"snr_db": -90}).warnings[0]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"goal": {"kind": "sinr", "interference": [3], "noise_db": 0}}, "goal.interference: .*out of range"),
        ({"goal": {"kind": "sinr", "interference": [1, 1], "noise_db": 0}}, "column 1 repeated"),
        ({"goal": {"kind": "sinr", "interference": [0, 1, 2], "noise_db": 0}}, "all columns"),
        ({"goal": {"kind": "sinr", "interference": [1]}}, "goal.noise_db: is required"),
        ({"goal": {"kind": "rate", "snr_db": 0, "noise_db": 0}}, "goal.noise_db: does not belong"),
        ({"goal": {"kind": "maxmin"}}, "did you mean 'max_min'"),
        ({"goal": {"kind": "max_min"}}, "receiver 2 has no path"),
        ({"goal": {"kind": "fair"}}, "receiver 2 has no path"),
        ({"goal": {"kind": "fair", "priorities": [1, 1]}}, r"goal.priorities: has shape \[2\]"),
        ({"goal": {"kind": "fair", "priorities": [0, 0, 1]}, "weights": [1, 1, 0]}, "are zero for every"),
        ({"goal": {"kind": "rate", "snr_db": 0}, "method": "informed"}, "method: informed .* goal power"),
        ({"goal": {"kind": "max_min"}, "weights": [1, 1, 0], "method": "exact"}, "exact cannot prove"),
        ({"cells": {"states": [1, 1j, -1], "fixed": {0: 3}}}, "cells.fixed.0: .*0 to 2"),
        ({"cells": {"states": np.ones(17)}}, "2 to 16 states"),
    ],
)
def test_a_bad_goal_or_level_is_named(rng, request_, message):
    with pytest.raises(rismask.InputError, match=message):
        rismask.optimize(rayleigh(rng, 60, 3) * [1, 1, 0], **request_)


def test_levels_are_spelled_most_significant_bit_first():
    cells = {"states": [1, 1j, -1, -1j, 0], "fixed": {0: 4, 1: 1, 2: 3}}
    solution = rismask.optimize([1, 1, 1], cells=cells, wiring={"order": [2, 0, 1]})
    expected = {"size": 3, "bits": "100001011", "hex": "8580", "levels": [4, 1, 3], "bits_per_cell": 3}
    assert (solution.mask.raw, solution.frame.hex()) == (expected, "7080")
    for mask, message in (({"bits": "111001011"}, "name no state"), ({"levels": [5, 1, 3]}, "out of range")):
        with pytest.raises(rismask.InputError, match=message):
            rismask.evaluate([mask], cascaded=[1, 1, 1], cells=cells)


def test_a_plans_link_follows_its_goal_and_sensing_stays_one_bit():
    goal = {"kind": "max_min"}
    fair, greedy = (rismask.plan(ROOM, communication_cells=256, probes=1, goal=each) for each in (goal, None))
    first, second = rismask.evaluate([fair.masks[0], greedy.masks[0]], scene=ROOM, goal=goal)
    assert fair.communication.goal.value == pytest.approx(first.goal.value)
    assert first.goal.value > second.goal.value + 12
    with pytest.raises(rismask.InputError, match="sensing is for 1-bit cells"):
        rismask.plan(ROOM, cells={"states": [1, 1j, -1, -1j]})
