"""A controller on a simulated wall, judged by the true channels."""

import copy
import json
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from rismask.control import learning
from rismask.control.beliefs import LinkBelief
from rismask.control.reports import Reports
from rismask.control.state import Stage
from rismask.control.timeline import Timeline, Timing
from testbed import floors, installed
from testbed.networks import Served


def healths(site, since_s):
    return {each.health for each in site.board.since(since_s)}


def test_a_cold_start_finds_the_feed_s_timing_and_nearly_the_best_mask(site):
    status = site.status
    assert (status.health, status.mode, status.num_reports) == ("ok", "auto", site.sent)
    assert site.loss_db() < 0.5
    assert status.delay_s == pytest.approx(site.feed["delay_s"], abs=0.02)
    assert (status.smoothing, status.window_s) == (pytest.approx(0.5, abs=0.08), 0)
    assert site.board.log[0].health == "learning"


def test_the_status_has_each_user_s_level_gain_and_direction(site, floor):
    status, served = site.status, site.served
    assert abs(status.gain_db - site.true_gain_db()) < 2 * status.gain_std_db < 2
    users = sorted(status.users, key=lambda each: each.user)
    assert [each.level_db for each in users] == pytest.approx(served.levels_db(status.best)[0] - 80, abs=0.7)
    ways = floor.rx[np.random.default_rng([1, 13]).permutation(len(floor.rx))[:3]] - floors.CENTER
    for user, way in zip(users, ways, strict=True):
        assert np.degrees(np.arccos(user.direction @ way / np.linalg.norm(way))) < 3
        assert (user.moving, user.standing) == (False, "served")
        assert 0 <= site.time_s - user.last_report_s < 1.5
    assert json.loads(json.dumps(status.raw, allow_nan=False))["gain_db"] == status.gain_db


def test_a_calm_room_raises_no_alarm_costs_little_and_takes_no_more_memory(site):
    since_s, sizes = site.time_s, []
    for _ in range(3):
        sizes.append(len(json.dumps(site.run(400).controller.save())))
    assert healths(site, since_s) == {"ok"}
    assert site.shown_loss_db(since_s) < 0.8
    assert sizes[2] < 1.2 * sizes[0]


@pytest.mark.parametrize("name", ["new", "ue2"], ids=["joins", "is carried elsewhere"])
def test_a_user_is_found_while_the_others_keep_their_levels(site, name):
    since_s, site.users[name] = site.time_s, 4
    before_db = site.loss_db()
    assert site.run(128).loss_db() < min(before_db / 2, 1)
    assert "learning" in healths(site, since_s)
    dips_db = site.dips_db(since_s, [0, 1])
    assert np.mean(dips_db > 3) < 0.05
    assert np.mean(dips_db > 1) > 0.3


def test_the_share_of_a_user_who_leaves_goes_to_the_others(site):
    del site.users["ue2"]
    assert site.loss_db() > 1
    assert site.run(64).loss_db() < 0.5
    assert sorted(each.user for each in site.status.users) == ["ue0", "ue1"]


@pytest.mark.parametrize("keeps_its_mask", [False, True])
def test_a_dead_board_is_named_and_served_again_once_it_is_back(site, keeps_its_mask):
    best = site.status.best
    site.board.stuck = best.array * keeps_its_mask
    status = site.run(128).status
    assert (status.health, status.gain_db, status.best) == ("no_effect", None, best)
    site.board.stuck = None
    assert site.run(128).loss_db() < 1
    assert site.status.health != "no_effect"


@pytest.mark.parametrize(
    ("users", "seed"),
    [({"ue0": 0, "ue1": 1}, 2), ({"a": 2, "b": 3}, 2), ({"a": 2, "b": 3}, 8)],
    ids=["same users", "new users", "new users and a faint sounding"],
)
def test_a_feed_whose_delay_changes_is_timed_again(small, users, seed):
    site = small(seed=seed).run(160)
    site.feed["delay_s"], site.users = site.feed["delay_s"] + 0.5, users
    status = site.run(320).status
    assert (status.health, status.delay_s) == ("ok", pytest.approx(site.feed["delay_s"], abs=0.03))
    assert site.loss_db() < 1


def test_a_rough_delay_is_refined_however_late(small):
    site = small().run(400)
    state = site.controller._state
    state.timing = replace(state.timing, delay_s=site.feed["delay_s"] + 0.04, doubt_s=0.03)
    for user in state.users.values():
        user.fitted_age = 0
    assert site.run(32).status.delay_s == pytest.approx(site.feed["delay_s"], abs=0.015)


@pytest.mark.parametrize("intervals", [-1, 1])
def test_a_delay_that_is_a_whole_interval_off_is_mended_by_the_users_models(site, intervals):
    state, true_s = site.controller._state, site.feed["delay_s"]
    wrong, state.refitted = replace(state.timing, delay_s=true_s + intervals * site.interval_s), 0
    assert learning._with_timing(state, state.timeline, wrong).delay_s == pytest.approx(true_s, abs=0.015)


def test_a_delay_that_nothing_bears_out_is_not_shown_as_learned(small):
    site = small()
    site.board.stuck, state = np.zeros(64, int), site.controller._state
    state.timing, state.is_timed, state.stage = Timing(0.7, 0, 0, 0.03), True, Stage.RUNNING
    assert site.status.delay_s == 0.7
    assert site.run(48).status.delay_s is None


@pytest.mark.parametrize("levels_db", [[-90], [-90, -90, -91]], ids=["all equal", "two values"])
@pytest.mark.parametrize("count", [16, 400])
def test_reports_that_no_mask_moves_are_no_evidence_of_a_link(small, rng, levels_db, count):
    state, masks = small().controller._state, rng.integers(2, size=(count, 64), dtype=np.uint8)
    timeline = Timeline(np.arange(count) - 0.5, masks, np.ones(count, bool))
    reports = Reports(np.arange(count, dtype=float), rng.choice(levels_db, count).astype(float))
    readings = timeline.readings(reports, Timing(0, 0, 0, 0.01), 1, 0.5)
    assert LinkBelief.fitted(state.settings, readings, None, None, state.stencil, rng).evidence < 0


def test_a_user_whose_level_steps_before_it_is_found_is_found_after_that(small):
    site = small(1, delay_s=0.1, smoothing=0, window_s=0, feed={"delay_s": 0.1, "smoothing": 0})
    served = site.board.served
    hidden = {"ris_rx": 0 * served.channel["ris_rx"], "direct": 0.05 * served.channel["direct"]}
    site.board.served = replace(served, channel=served.channel | hidden)
    site.run(96).board.served = served
    assert (site.run(192).status.health, site.loss_db() < 1) == ("ok", True)


def test_a_board_that_is_dead_from_the_start_is_never_ok(small):
    site = small()
    site.board.stuck = np.zeros(64, int)
    assert healths(site.run(200), 0) == {"learning", "no_effect"}
    assert site.status.health == "no_effect"


def test_a_board_whose_death_was_judged_late_stays_ok_once_it_is_back(floor, monkeypatch):
    """As in the service, where a calm surface's reports wait for a learner."""
    site = installed.on_floor(floor, 4, 6).run(224)
    site.board.stuck = np.zeros(256, int)
    with monkeypatch.context() as patch:
        patch.setattr("rismask.control.controller.learn", lambda *_: None)
        site.run(28)
    assert site.run(100).status.health == "no_effect"
    site.board.stuck = None
    since_s = site.run(64).time_s
    assert healths(site.run(128), since_s) == {"ok"}


def test_a_board_that_is_turned_is_learned_again(site, floor):
    site.board.served = installed.turned(site, floor, 1, 5)
    assert site.loss_db() > 5
    assert site.run(48).loss_db() < 1.5
    assert site.run(80).loss_db() < 1


def test_a_model_that_proves_wrong_is_mended_with_no_new_search(site):
    since_s, user = site.time_s, site.controller._state.users["ue0"]
    user.belief = replace(user.belief, unit=2 * user.belief.unit)
    users = sorted(site.run(16).status.users, key=lambda each: each.user)
    assert users[0].level_db == pytest.approx(site.served.levels_db(site.status.best)[0, 0] - 80, abs=0.7)
    assert healths(site, since_s) == {"ok"}


def test_one_wild_report_does_not_make_a_dead_board_seem_alive(small):
    site = small(delay_s=0.1, smoothing=0, window_s=0, feed={"delay_s": 0.1, "smoothing": 0})
    site.board.stuck = np.zeros(64, int)
    level_db = site.run(8).served.levels_db(site.board.stuck)[0, 0] - 80
    assert site.controller.report([{"user": "ue0", "time_s": site.time_s, "power_db": level_db + 25}]) == 1
    assert site.run(160).status.health == "no_effect"


def test_what_held_before_a_shadow_holds_again_after_it(site):
    served = site.board.served
    hops = served.channel["ris_rx"] * np.array([0.1, 1, 1, 1, 1])[:, None]
    site.board.served = replace(served, channel=served.channel | {"ris_rx": hops})
    assert site.run(24).status.health == "learning"
    site.board.served = served
    assert (site.run(56).status.health, site.loss_db() < 0.5) == ("ok", True)


@pytest.mark.parametrize("health", ["no_reports", "no_gateway"])
def test_silence_is_named_and_the_best_mask_kept(site, health):
    best = site.status.best
    site.is_fed, site.board.is_driven = health != "no_reports", health != "no_gateway"
    status = site.run(64).status
    assert (status.health, status.best, status.gain_db) == (health, best, None)
    since_s = site.time_s
    assert all((each.mask == best.array).all() for each in site.run(200).board.since(since_s))
    site.is_fed = site.board.is_driven = True
    assert (site.run(24).status.health, site.status.best) == ("ok", best)


def test_a_walker_is_followed(floor):
    steps = np.array([5, -2, 1.3]) + np.outer(np.arange(150), [0, floors.STEP_M, 0])
    served = Served.on(floors.boxed(3, steps), range(len(steps)))
    site = installed.Site(served, {"walker": 0}, 3, interval_s=0.2).run(160)
    had, site.users["walker"] = site.status.best, installed.walking(site.time_s, 0.3, len(steps))
    site.run(60)
    assert (site.status.users[0].moving, site.status.health) == (True, "learning")
    assert site.loss_db() < 4
    assert site.served.loss_db(had) > 10
    since_s, site.users["walker"] = site.time_s, site.places()[0]
    assert site.run(200).loss_db() < 1
    assert site.shown_loss_db(since_s) < 3
    assert (site.status.users[0].moving, site.status.health) == (False, "ok")


def test_a_user_out_of_reach_costs_the_others_nothing_in_the_end(site):
    served = site.board.served
    hops = served.channel["ris_rx"] * np.array([1, 1, 1, 1, 0])[:, None]
    site.board.served = replace(served, channel=served.channel | {"ris_rx": hops})
    alone, best = copy.deepcopy(site), site.status.best
    site.users["far"] = 4
    since_s = site.run(256).time_s
    status = site.run(128).status
    assert (status.health, status.best) == ("ok", best)
    assert (status.users[-1].standing, status.users[-1].gain_db) == ("unreached", 0)
    del site.users["far"]
    assert site.shown_loss_db(since_s) < alone.run(384).shown_loss_db(since_s) + 0.1


def test_hold_and_a_pin_show_one_mask(site, rng):
    best, pinned = site.status.best.array, rng.integers(2, size=256)
    for mode, mask, shown in (("hold", None, best), ("pinned", pinned, pinned)):
        status = site.controller.set_mode(mode, mask)
        assert (status.mode, status.best.array.tolist()) == (mode, shown.tolist())
        since_s = site.time_s
        assert all((each.mask == shown).all() for each in site.run(40).board.since(since_s))
    assert site.controller.set_mode("auto").best.array.tolist() == best.tolist()
    assert site.run(80).status.health == "ok"


def test_the_same_calls_give_the_same_masks_and_another_seed_others(small):
    first = np.array([each.mask for each in small().run(48).board.log])
    with threadpool_limits(2):
        assert (np.array([each.mask for each in small().run(48).board.log]) == first).all()
    assert (small(seed=4).run(4).board.log[0].mask != first[0]).any()
