"""Each setting of a controller, judged by what the board shows and by the true channels."""

from dataclasses import replace

import numpy as np
import pytest

import rismask
from testbed import installed, networks
from testbed.networks import Served


@pytest.mark.parametrize("in_db", [False, True])
def test_reports_that_are_means_over_a_second(small, in_db):
    site = small(interval_s=1, feed={"window_s": 1, "in_db": in_db}).run(160)
    assert (site.status.window_s, site.status.health) == (1, "ok")
    assert site.status.delay_s == pytest.approx(site.feed["delay_s"], abs=0.1)
    assert site.loss_db() < 0.5


def test_a_timing_that_is_stated_is_kept_and_needs_no_sounding(small):
    stated = {"delay_s": 3.0, "smoothing": 0.75, "window_s": 0.0}
    site = small(feed=stated, **stated)
    assert {name: getattr(site.status, name) for name in stated} == stated
    assert site.run(128).loss_db() < 0.5
    assert {name: getattr(site.status, name) for name in stated} == stated


def test_a_level_that_wanders_raises_no_alarm(small):
    site = small(feed={"wander_db": 1.2}).run(256)
    since_s = site.time_s
    assert {each.health for each in site.run(600).board.since(since_s)} == {"ok"}
    assert site.loss_db() < 0.5


def test_outliers_do_no_harm(small):
    site = small(feed={"outliers": 0.03}).run(224)
    assert site.loss_db() < 0.5
    since_s = site.time_s
    assert {each.health for each in site.run(400).board.since(since_s)} == {"ok"}


def test_a_mask_that_is_held_for_several_reports_does_not_mislead_the_fit(floor):
    assert installed.on_floor(floor, 2, 2, min_hold_s=0.5).run(256).loss_db() < 0.5


def test_four_states_on_shared_lines_with_stuck_cells_and_a_wiring(floor):
    cells = {"states": np.array([1, 1j, -1, -1j]), "groups": np.arange(64) // 2, "fixed": {5: 3, 40: 1}}
    served, order = Served.drawn(floor, 2, 2, 8), np.arange(64)[::-1]
    served = replace(served, told=served.told | {"cells": cells}, states=cells["states"])
    site = installed.Site(served, {"a": 0, "b": 1}, 2, wiring={"order": order}).run(160)
    masks = np.array([each.mask for each in site.board.log])
    assert (masks[:, ::2] == masks[:, 1::2]).all()
    assert (masks[:, [5, 40]] == [3, 1]).all()
    assert site.loss_db() < 0.5
    step = site.controller.step(site.time_s)
    for mask, frame in [(step.best, step.best_frame), (step.masks[0].mask, step.masks[0].frame)]:
        assert frame == int("".join(f"{level:02b}" for level in mask.array[order]), 2).to_bytes(16)
    assert step.raw["masks"][0].keys() == {"id", "mask", "hold_s", "frame"}


def test_a_slow_board_that_switches_few_cells(small):
    site = small(min_hold_s=0.1, max_changes=8).run(400)
    assert min(each.hold_s for each in site.board.log) >= 0.1
    assert (np.diff([each.mask.astype(int) for each in site.board.log], axis=0) != 0).sum(axis=1).max() == 8
    assert site.loss_db() < 0.5


@pytest.mark.parametrize(("interval_s", "min_hold_s"), [(0.01, 0), (0.24, 0), (0.9, 0), (0.24, 5), (60, 0)])
def test_a_step_lasts_two_seconds_at_most_or_is_one_mask(floor, interval_s, min_hold_s):
    controller, time_s, ids = (
        rismask.Controller(floor.scene(8), interval_s=interval_s, min_hold_s=min_hold_s),
        0,
        [],
    )
    for _ in range(12):
        masks = controller.step(time_s).masks
        holds_s = [each.hold_s for each in masks]
        assert min(holds_s) >= max(min_hold_s, 1e-3)
        assert sum(holds_s) <= 2 or len(masks) == 1
        time_s, ids = time_s + sum(holds_s), ids + [each.id for each in masks]
    assert len(set(ids)) == len(ids)


def test_a_gateway_may_leave_shown_out(small):
    site = small()
    site.board.tells_shown = False
    assert site.run(160).loss_db() < 0.5


@pytest.mark.parametrize("max_changes", [None, 30])
def test_the_best_of_a_codebook_is_found_and_nothing_else_is_shown(small, floor, max_changes):
    codebook = installed.beams(floor, 8, (8, 3))
    site = small(codebook=codebook, max_changes=max_changes).run(256)
    values_db = site.served.levels_db(codebook).mean(axis=1)
    assert site.served.value_db(site.status.best) > values_db.max() - 0.3
    assert site.status.gain_db == pytest.approx(values_db.max() - values_db.mean(), abs=1)
    shown = np.array([each.mask for each in site.board.log])
    assert {mask.tobytes() for mask in shown} <= {mask.tobytes() for mask in codebook}
    assert (shown[1:] != shown[:-1]).sum(axis=1).max() <= (max_changes or 64)
    step = site.controller.step(site.time_s)
    for mask, index in [(step.best, step.best_index), *((each.mask, each.index) for each in step.masks)]:
        assert (codebook[index] == mask.array).all()


@pytest.mark.parametrize(
    "goal",
    [{"kind": "max_min"}, {"kind": "fair", "priorities": {"ue1": 6, "absent": 2}}],
    ids=["max_min", "priorities"],
)
def test_other_goals(floor, goal):
    served = Served.drawn(floor, 2, 2, 8)
    weaker = {name: served.channel[name] * np.array([[1], [0.6]]) for name in ("ris_rx", "direct")}
    served = replace(served, channel=served.channel | weaker)
    site = installed.Site(served, {"ue0": 0, "ue1": 1}, 2, goal=goal).run(192)
    judged = goal | ({"priorities": [1, 6]} if "priorities" in goal else {})
    loss_db = site.loss_db(judged)
    assert loss_db < 0.5
    plain = rismask.optimize(channel=served.channel, goal=networks.FAIR).mask
    assert served.loss_db(plain, judged) > loss_db + 0.2


def test_a_smaller_dip_is_kept_to(small):
    site = small(max_dip_db=1).run(192)
    since_s, site.users["new"] = site.time_s, 2
    dips_db = site.run(96).dips_db(since_s, [0, 1])
    assert np.mean(dips_db > 1) < 0.1 < np.mean(dips_db > 0.4)


def blind_loss_db(served):
    """Of the best mask for the same cells with no coupling."""
    uncoupled = {name: hop for name, hop in served.channel.items() if name != "coupling"}
    blind = rismask.optimize(channel=uncoupled, cells={"states": served.states}, goal=networks.FAIR)
    return served.loss_db(blind.mask)


def test_a_coupling_that_is_stated_is_used_from_the_start(floor):
    served, neighbour = Served.drawn(floor, 2, 2, 8), 0.2j
    apart = np.abs(np.indices((8, 8)).reshape(2, -1, 1) - np.indices((8, 8)).reshape(2, 1, -1)).sum(axis=0)
    served = replace(
        served, channel=served.channel | {"coupling": neighbour * (apart == 1) + 0.3 * (apart == 0)}
    )
    scene = floor.scene(8)
    scene["ris"]["coupling"] = np.array([[0.3, neighbour], [neighbour, 0]])
    site = installed.Site(served, {"a": 0, "b": 1}, 2, scene=scene).run(64)
    assert site.loss_db() < 0.5 < blind_loss_db(site.served)


@pytest.mark.slow
def test_the_coupling_of_a_full_wave_surface_is_learned(shared):
    site = installed.full_wave(1, 1).run(256)
    assert site.loss_db() < 0.7
    assert blind_loss_db(site.served) > 1


def test_the_search_of_a_large_codebook_keeps_its_reports(floor):
    """Its evidence is low for a user whom no mask reaches, which is no sign of a change."""
    site = installed.on_floor(floor, 2, 2, codebook=installed.beams(floor))
    channel = site.board.served.channel
    hops = channel["ris_rx"] * np.array([1, 0, 1, 1])[:, None]
    site.board.served = replace(site.board.served, channel=channel | {"ris_rx": hops})
    users = site.run(192).controller._state.users.values()
    assert sum(len(user.reports) for user in users) == site.sent
