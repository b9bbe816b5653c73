"""The goal `sum_rate`. Rates are worked out again from the precoder, and compared with WMMSE's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rismask
from testbed import precoders
from testbed.scenes import ROOM, rayleigh
from tests import oracles
from tests.solvers.test_goals import FEATURES, small_problem


def station(rng, num_cells, num_tx, num_rx):
    return {"tx_ris": rayleigh(rng, num_cells, num_tx), "ris_rx": rayleigh(rng, num_cells, num_rx)}


def goal_of(snr_db, priorities=None):
    return {"kind": "sum_rate", "snr_db": snr_db, "priorities": priorities}


def judged(channel, snr_db, priorities=None):
    """One cell that does nothing, beside this direct path."""
    idle = {"tx_ris": np.zeros((1, len(channel))), "ris_rx": np.zeros((1, channel.shape[1]))}
    return rismask.optimize(**idle, direct=channel, goal=goal_of(snr_db, priorities), cells={"fixed": {0: 0}})


def best_of_two(channel, snr_db, priorities):
    """A fine grid of the dual uplink's shares, for channels [..., Nt, 2]."""
    shares = 10 ** (snr_db / 10) * np.linspace([0, 1], [1, 0], 501)
    gram = np.swapaxes(channel, -1, -2).conj() @ channel
    errors = np.linalg.inv(np.eye(2) + gram[..., None, :, :] * shares[:, None])
    return (-np.log2(np.einsum("...jj->...j", errors).real) @ priorities).max(axis=-1)


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.sampled_from([2, 3, 4]), st.sets(st.sampled_from(FEATURES)), st.booleans())
def test_with_every_feature_the_precoder_gives_the_rates_and_no_mask_passes_the_bound(
    seed, num_states, features, searched
):
    request, masks, _ = small_problem(seed, "rate", num_states, features)
    (num_tx, num_rx, width), rng = request["channel"]["direct"].shape, np.random.default_rng(seed)
    snr_db, priorities = (
        request["goal"]["snr_db"],
        rng.choice([0.0, 1, 1, 0.3, 2], num_rx) + np.eye(num_rx)[0],
    )
    request["goal"] = goal_of(snr_db, priorities)
    best = rismask.optimize(**request, response=True, method="refined" if searched else "auto")
    hops, states = (
        request["channel"],
        np.broadcast_to(request["cells"]["states"], (masks.shape[1], num_states, width)),
    )
    (channel,) = oracles.responses(
        best.levels, hops["tx_ris"], hops["ris_rx"], hops["direct"], states, hops["coupling"]
    )
    assert best.response.shape == best.precoder.shape == (num_tx, num_rx, width)[: 2 + (width > 1)]
    assert best.response.ravel() == pytest.approx(channel.ravel(), rel=1e-9, abs=0)
    channel, precoder = (
        channel * np.sqrt(request["weights"]).reshape(channel.shape),
        best.precoder.reshape(channel.shape),
    )
    assert np.linalg.norm(precoder, axis=(0, 1)) == pytest.approx(1)
    rates = np.mean(
        [precoders.rates_of(channel[..., f], precoder[..., f], snr_db) for f in range(width)], axis=0
    )
    assert (best.rates, best.goal.value) == (
        pytest.approx(rates, abs=1e-9),
        pytest.approx(priorities @ rates),
    )
    most = max(each.goal.value for each in rismask.evaluate(masks, **request))
    assert best.goal.upper_bound >= most * (1 - 1e-10)
    assert best.goal.value >= most * (1 - 1e-10 if best.optimal else 0.9 if searched else 0.999)
    assert searched or best.optimal or (num_tx > 1 and np.count_nonzero(priorities) > 2)


@pytest.mark.parametrize("snr_db", [-15, 0, 10, 30])
@pytest.mark.parametrize(("num_tx", "num_rx"), [(1, 3), (2, 2), (2, 5), (4, 4), (4, 7)])
def test_no_start_of_wmmse_finds_a_better_precoder_or_passes_the_bound(rng, num_tx, num_rx, snr_db):
    for trial in range(3):
        channel = rayleigh(rng, num_tx, num_rx) + trial * rayleigh(rng, num_tx, 1)
        priorities = rng.uniform(0.2, 2, num_rx) ** trial
        ours, theirs = (
            judged(channel, snr_db, priorities),
            precoders.best_rate(channel, snr_db, priorities, rng, 6),
        )
        assert theirs * (1 - 1e-5) <= ours.goal.value <= ours.goal.upper_bound
        assert ours.optimal == (num_tx == 1 or num_rx == 2)


def test_orthogonal_users_get_water_filling():
    gains, level = np.array([4, 1, 0.01]), (10 + 1 / 4 + 1) / 2
    assert judged(np.diag(np.sqrt(gains)), 10).rates == pytest.approx(
        [*np.log2(level * gains[:2]), 0], abs=1e-5
    )


@pytest.mark.parametrize("snr_db", [-20, 0, 20])
def test_two_users_are_proved_over_masks_and_precoders(rng, snr_db):
    problem, priorities = station(rng, 8, 3, 2) | {"direct": rayleigh(rng, 3, 2)}, np.array([1, 0.6])
    channels = np.array([precoders.response(problem, 1.0 - 2 * mask) for mask in oracles.all_masks(8)])
    best, most = (
        rismask.optimize(**problem, goal=goal_of(snr_db, priorities)),
        best_of_two(channels, snr_db, priorities).max(),
    )
    assert best.optimal
    assert most * (1 - 1e-12) <= best.goal.value == best.goal.upper_bound <= most * (1 + 1e-5)


def test_three_users_are_not_called_optimal_though_every_mask_is_tried(rng):
    problem = station(rng, 6, 3, 3) | {"goal": goal_of(10)}
    assert not rismask.optimize(**problem).optimal
    assert not rismask.optimize(**problem, start=[0] * 6, max_changes=1).optimal
    assert not rismask.optimize(**problem, start=[0] * 6, max_changes=0).optimal
    with pytest.raises(rismask.InputError, match="precoder is proved only"):
        rismask.optimize(**problem, method="exact")


@pytest.mark.parametrize("change_limit", [{}, {"start": [0] * 300, "max_changes": 20}])
def test_one_transmitter_serves_its_best_user_with_a_proof(rng, change_limit):
    problem, priorities = station(rng, 300, 1, 5), rng.uniform(0.9, 1.1, 5)
    best = rismask.optimize(**problem, **change_limit, goal=goal_of(-20, priorities))
    powers = [
        rismask.optimize(problem["tx_ris"][:, 0] * hop, **change_limit).power for hop in problem["ris_rx"].T
    ]
    assert best.goal.value == pytest.approx((priorities * np.log2(1 + np.array(powers) / 100)).max())
    assert (best.optimal, np.count_nonzero(best.rates), best.warnings) == (True, 1, [])


def test_a_cascaded_channel_is_said_to_have_one_transmitter(rng):
    assert [note.code for note in rismask.optimize(rayleigh(rng, 20, 4), goal=goal_of(0)).notes] == [
        "one_transmitter"
    ]


@pytest.mark.parametrize(("num_rx", "snr_db"), [(3, -25), (6, -18), (6, 5)])
def test_the_search_beats_the_usual_method_and_the_mask_of_rate(rng, num_rx, snr_db):
    problem, goal = station(rng, 100, 3, num_rx), goal_of(snr_db)
    best, other = (
        rismask.optimize(**problem, goal={"kind": kind, "snr_db": snr_db}) for kind in ("sum_rate", "rate")
    )
    again, plain = rismask.evaluate([best.mask, other.mask], **problem, goal=goal)
    assert again.goal.value == best.goal.value >= plain.goal.value
    assert best.goal.value > precoders.alternating(problem, snr_db, rng)
    assert best.goal.value < best.goal.upper_bound < 1.7 * best.goal.value


def test_the_search_finds_the_users_that_a_mask_of_most_power_hides(rng):
    """The first two are the strongest, and stand in one place."""
    problem = station(rng, 128, 2, 6)
    problem["ris_rx"][:, :2] = 1.3 * problem["ris_rx"][:, :1]
    pairs = [np.isin(range(6), [1, other]) * 1.0 for other in range(2, 6)]
    most = max(rismask.optimize(**problem, goal=goal_of(-10, pair)).goal.value for pair in pairs)
    assert rismask.optimize(**problem, goal=goal_of(-10)).goal.value > 0.99 * most


def test_priorities_move_the_rates_and_scale_the_goal(rng):
    problem = station(rng, 64, 2, 2)
    even, tilted, doubled = (
        rismask.optimize(**problem, goal=goal_of(-15, each)) for each in ([1, 1], [1, 3], [2, 2])
    )
    assert tilted.rates[1] > even.rates[1] + 0.3
    assert (doubled.rates, doubled.goal.value) == (even.rates, 2 * even.goal.value)


@pytest.mark.parametrize("snr_db", [-200, 140, 250])
def test_extreme_snrs_give_a_true_rate_and_no_false_proof(rng, snr_db):
    channel = rayleigh(rng, 2, 2)
    best = judged(channel, snr_db)
    if snr_db < 0:
        assert best.goal.value == pytest.approx(
            1e-20 * (np.abs(channel) ** 2).sum(axis=0).max() / np.log(2), rel=1e-12, abs=0
        )
    else:
        assert best.rates == pytest.approx(precoders.rates_of(channel, best.precoder, snr_db), abs=1e-3)
        assert (best.optimal, min(best.rates) > snr_db / 3.01 - 8) == (False, True)


def test_a_plan_takes_the_goal():
    scene = ROOM | {"tx": [[0.8, -0.9, 1.5], [1.5, 1, 1.2]], "ris": ROOM["ris"] | {"shape": [6, 6]}}
    link = rismask.plan(scene, communication_cells=18, goal=goal_of(10)).communication
    assert (link.precoder.shape, link.goal.value) == ((2, 3), pytest.approx(sum(link.rates)))


@pytest.mark.parametrize(
    ("goal", "field", "cause"),
    [
        (goal_of(0, [1, -0.5]), "goal.priorities", "negative"),
        (goal_of(0, [0, 0]), "goal.priorities", "all zero"),
        (goal_of(0, [1, 1, 1]), "goal.priorities", r"expected \[2\]"),
        (goal_of(0, [1, 1]) | {"kind": "rate"}, "goal.priorities", "does not belong"),
        ({"kind": "sum_rate"}, "goal.snr_db", "required"),
    ],
)
def test_a_bad_goal_is_named(rng, client, goal, field, cause):
    for door in (rismask, client):
        with pytest.raises(Exception, match=cause) as refusal:
            door.optimize(**station(rng, 4, 2, 2), goal=goal)
        assert refusal.value.field == field


def test_the_sdk_has_the_same_arrays(rng, client):
    problem = {
        "tx_ris": rayleigh(rng, 30, 2, 3),
        "ris_rx": rayleigh(rng, 30, 3, 3),
        "response": True,
        "goal": goal_of(0),
    }
    ours, theirs = rismask.optimize(**problem), client.optimize(**problem)
    (again,) = client.evaluate([theirs.mask], **problem)
    for name in ("response", "precoder", "rates"):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name))
        assert getattr(again, name) == pytest.approx(getattr(ours, name))
    plain = client.optimize(problem["tx_ris"][:, 0, 0])
    assert (plain.response, plain.precoder, plain.rates, plain.surfaces) == (None,) * 4
    assert plain.raw.keys().isdisjoint({"response", "precoder", "rates", "surfaces"})


def test_the_response_has_no_weights_and_too_many_are_refused(rng):
    cascaded, masks = rayleigh(rng, 5, 1024), rng.integers(2, size=(1025, 5))
    first, _ = rismask.evaluate(masks[:2], cascaded=cascaded, weights=np.full(1024, 4), response=True)
    assert first.response == pytest.approx((1 - 2 * masks[:1]) @ cascaded)
    with pytest.raises(rismask.InputError, match="entries of their responses"):
        rismask.evaluate(masks, cascaded=cascaded, response=True)
