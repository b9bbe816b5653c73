"""Several users, and readings that are means over a band or over antennas."""

import numpy as np
import pytest

import rismask
from testbed import campaigns, floors, networks
from testbed.networks import Phones, Served
from testbed.scenes import rayleigh

FLOOR = floors.boxed(0)


def served(users, side=8):
    return Served.on(FLOOR, users, side)


@pytest.fixture(scope="module")
def logged():
    """Three users, each at a reference of its own, and 96 random masks with their reports."""
    three, masks = served([0, 1, 2]), np.random.default_rng(0).integers(2, size=(96, 64))
    return three, masks, Phones(three, 0, lost=0.1).power_db(masks)


@pytest.mark.slow
def test_three_users_are_tuned_over_http_and_a_state_only_saves_time(client):
    three, masks, power_db, state = served([3, 4, 5]), [], np.zeros((0, 3)), None
    request, phones = three.told | {"budget": 40, "num_users": 3}, Phones(three, 0, lost=0.1)
    while (step := client.tune(**request, masks=masks, power_db=power_db, state=state)).masks:
        if 0 < len(masks) < 25:
            assert rismask.tune(**request, masks=masks, power_db=power_db).raw == step.raw
        masks, power_db, state = (
            masks + step.masks,
            np.vstack([power_db, phones.power_db(step.masks)]),
            step.state,
        )
    assert three.loss_db(step.best) < 1 < three.loss_db(networks.blind_masks(phones, 640)["dB, by sum"])
    assert [user.level_db for user in step.users] == pytest.approx(three.levels_db(step.best)[0], abs=1)
    assert (np.shape(step.scene["rx"]), step.std_m["rx"].shape, step.scene["tx"]) == (
        (3, 3),
        (3, 3),
        FLOOR.tx.tolist(),
    )


def test_a_fit_gives_each_users_level_gain_and_column_at_any_reference(logged, rng):
    three, masks, power_db = logged
    references_db = np.array([-90, 0, 45])
    fitted = rismask.calibration_fit(masks, power_db=power_db + references_db, **three.told)
    best, unseen = fitted.best.mask, rng.integers(2, size=(400, 64))
    assert (three.loss_db(best) < 0.4, fitted.best.goal.kind, fitted.fit.trusted) == (True, "fair", True)
    true_db = three.levels_db(best)[0]
    assert [user.level_db for user in fitted.users] == pytest.approx(true_db + references_db, abs=1)
    assert [user.gain_db for user in fitted.users] == pytest.approx(
        true_db - three.levels_db(unseen).mean(axis=0), abs=1
    )
    predicted = [each.receivers_db for each in rismask.evaluate(unseen, **fitted.model, goal=networks.FAIR)]
    assert np.median(np.abs(predicted - three.levels_db(unseen) - references_db)) < 0.7
    assert fitted.raw["fit"]["meter"] == {"lag": 0, "smoothing": 0}


@pytest.mark.parametrize("goal", [{"kind": "max_min"}, {"kind": "fair", "priorities": [6, 1]}])
def test_a_fit_serves_the_goal_that_is_asked_for(logged, goal):
    two, (_, masks, power_db) = served([0, 1]), logged
    two.channel["ris_rx"][:, 1] *= 0.5
    two.channel["direct"][1] *= 0.5
    best = rismask.calibration_fit(
        masks, power_db=power_db[:, :2] - [0, 6.02], goal=goal, **two.told
    ).best.mask
    fair = rismask.optimize(channel=two.channel, goal=networks.FAIR).mask
    assert two.loss_db(best, goal) < 0.7 < two.loss_db(fair, goal)


def test_a_user_that_the_surface_cannot_reach_costs_the_other_nothing(logged, rng):
    _, masks, power_db = logged
    power_db = np.column_stack([power_db[:, 0], np.round(rng.normal(-70, 0.6, 96))])
    fitted = rismask.calibration_fit(masks, power_db=power_db, **served([0]).told)
    assert (served([0]).loss_db(fitted.best.mask) < 0.4, fitted.users[1].gain_db < 1) == (True, True)


@pytest.mark.slow
def test_users_share_one_learned_coupling(rng):
    links = [
        campaigns.simulated(0, (6, 6), (0.5, 0.25), coupling=1, constant=1, moved_m=(x, 0, 0))
        for x in (0, -1)
    ]
    two, masks = Served.of(links), rng.integers(2, size=(120, 36))
    scene = two.told["scene"] | {"rx": None}
    fitted = rismask.calibration_fit(masks, power_db=Phones(two, 0).power_db(masks), scene=scene)
    ignoring = rismask.optimize(channel=two.channel | {"coupling": None}, goal=networks.FAIR).mask
    assert two.loss_db(fitted.best.mask) < 0.5 < two.loss_db(ignoring)
    assert "coupling" in fitted.scene["ris"]
    for form in (fitted.model, {"channel": fitted.channel}):
        (best,) = rismask.evaluate([fitted.best.mask], **form, goal=networks.FAIR)
        assert best.receivers_db == pytest.approx([user.level_db for user in fitted.users], abs=0.01)


def test_several_users_need_no_scene(rng):
    paths = rayleigh(rng, 12, 2)
    two = Served({"tx_ris": np.ones((12, 1, 1)), "ris_rx": paths[..., None], "direct": np.ones((2, 1))}, {})
    masks = rng.integers(2, size=(160, 12))
    fitted = rismask.calibration_fit(masks, power_db=two.levels_db(masks))
    assert (two.loss_db(fitted.best.mask) < 0.01, fitted.fit.trusted, fitted.cascaded.shape) == (
        True,
        True,
        (12, 2),
    )
    assert two.loss_db(campaigns.tuned(two.levels_db, 160, num_cells=12, num_users=2).best) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("mean_over", ["subcarriers", "antennas"])
def test_a_mean_is_tuned_with_a_model(mean_over):
    users = served([6] if mean_over == "subcarriers" else [6, 7])
    scene = users.told["scene"] | {"rx": FLOOR.rx[6 : 6 + users.num_users] + 0.05}
    scene |= {"frequency_hz": floors.SUBCARRIERS_HZ} if mean_over == "subcarriers" else {}

    def read(masks):
        return 10 * np.log10((10 ** (users.levels_db(masks) / 10)).sum(axis=1))

    done = campaigns.tuned(lambda masks: np.round(read(masks)), 48, scene=scene)
    assert read(done.best) > read(rismask.optimize(channel=users.channel).mask) - 0.5
    assert rismask.evaluate([done.best], **done.model)[0].power_db == pytest.approx(
        read(done.best)[0], abs=0.7
    )


MASKS, FLAT = np.eye(20, 64, dtype=int), -60.0 - np.arange(20) % 7
PAIRS = np.column_stack([FLAT, FLAT[::-1]])


@pytest.mark.parametrize("function", ["calibration_fit", "tune"])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"power_db": [[-60, -61]] * 19 + [[-60]]},
            r"power_db: has rows of unequal length: 1 readings at \[19\]",
        ),
        ({"power_db": PAIRS * [1, np.nan]}, "power_db: has no readings of user 1"),
        ({"power_db": np.tile(PAIRS, 13)}, "power_db: has 26 users; the limit is 24"),
        ({"power_db": PAIRS.T}, "its transpose would fit"),
        ({"meter": {"smoothing": 1}}, "meter.smoothing: is 1; expected at least 0 and less than 1"),
        ({"meter": {"smoothing": -0.1}}, "meter.smoothing: is -0.1"),
        ({"meter": {"lag": -1}}, "meter.lag: got -1"),
        ({"meter": {"delay": 1}}, "delay"),
        ({"meter": {"smoothing": 0.5}, "power_db": None, "csi": FLAT + 1j}, "is of powers in dB"),
        (
            {"power_db": PAIRS - [0, 70], "goal": {"kind": "max_min"}},
            "goal: .*needs all users at one reference",
        ),
        ({"goal": {"kind": "rate", "snr_db": 0}}, "goal.kind: is rate"),
        ({"goal": {"kind": "fair", "priorities": [1, 2, 3]}}, r"goal.priorities: .*expected \[2\]"),
        ({"scene": FLOOR.scene(8) | {"rx": FLOOR.rx[:3]}}, "scene.rx: has 3 places for 2 users"),
        ({"scene": FLOOR.scene(8) | {"rx": [[3, 0, 1], [0.05, 2, 1]]}}, r"rx\[1\] is in the surface's plane"),
    ],
)
def test_bad_input_is_named_alike_by_the_library_and_the_service(client, function, changes, message):
    for each in (rismask, client):
        with pytest.raises(Exception, match=message) as refusal:
            getattr(each, function)(**{"masks": MASKS, "power_db": PAIRS, "scene": FLOOR.scene(8)} | changes)
        assert type(refusal.value).__name__ in ("InputError", "InvalidRequest")


@pytest.mark.parametrize(
    ("num_users", "message"), [(3, "is 3, and the readings are those of 2"), (10**6, "from 1 to 24")]
)
def test_a_wrong_number_of_users_is_named(num_users, message):
    with pytest.raises(rismask.InputError, match=f"num_users: .*{message}"):
        rismask.tune(64, masks=MASKS, power_db=PAIRS, num_users=num_users)
