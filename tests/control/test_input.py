"""Bad settings and calls are refused by name. Bad reports are counted, and do no harm."""

import copy
import math

import numpy as np
import pytest

import rismask
from rismask import Controller, InputError
from testbed.installed import START_S


@pytest.fixture
def controller(floor):
    controller = Controller(floor.scene(8), interval_s=0.24)
    controller.step(START_S)
    return controller


def report(time_s=0.0, user="a", power_db=-80):
    return {"user": user, "time_s": START_S + time_s, "power_db": power_db}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"interval_s": 0}, "interval_s: got 0"),
        ({"smoothing": 1}, "smoothing: is 1"),
        ({"smoothing": -0.1}, "smoothing: got"),
        ({"delay_s": -1}, "delay_s: got"),
        ({"window_s": "1"}, "window_s: got"),
        ({"max_dip_db": -3}, "max_dip_db: got"),
        ({"min_hold_s": math.nan}, "min_hold_s: holds NaN"),
        ({"max_changes": 0}, "max_changes: got 0"),
        ({"max_changes": 4, "cells": {"groups": np.arange(64) // 8}}, "switches 8 cells together"),
        ({"max_changes": 9, "codebook": [[0] * 64, [1] * 64]}, "cannot follow the others"),
        ({"codebook": [[0] * 64] * 257}, "codebook: has 257 masks; the limit is 256"),
        ({"codebook": [[0] * 63]}, r"codebook\[0\]"),
        ({"codebook": [[0] * 64], "cells": {"fixed": {3: 1}}}, r"codebook\[0\]: contradicts"),
        ({"cells": {"fixed": dict.fromkeys(range(64), 0)}}, "leaves no cell"),
        ({"goal": {"kind": "rate"}}, "serves the goal fair or max_min"),
        ({"goal": {"kind": "fair", "priorities": [1, 2]}}, "expected users' names"),
        ({"goal": {"kind": "fair", "priorities": {"a": -1}}}, "goal.priorities: got -1"),
        ({"goal": {"kind": "max_min", "priorities": {"a": 1}}}, "unknown field 'priorities'"),
        ({"tolerances": {"antenna_m": 50}}, "tolerances.antenna_m"),
        ({"scene": {"rx": [[3, 0, 1]]}}, "scene.rx: .* leave it out"),
        ({"scene": {"tx": [[-3, 0, 1]]}}, r"tx\[0\] is in the surface's plane or behind"),
    ],
)
def test_bad_settings_are_named(floor, settings, message):
    scene = floor.scene(8) | settings.get("scene", {})
    with pytest.raises(InputError, match=message):
        Controller(**{"interval_s": 0.24} | settings | {"scene": scene})


def test_a_surface_that_is_too_large_is_refused(floor):
    with pytest.raises(InputError, match="the limit is 4,096"):
        Controller(floor.scene(1000), interval_s=1)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("report", [report()], "reports: got .* expected a list"),
        ("report", [[report(), {"user": "a"}]], r"reports\[1\].time_s: is required"),
        ("report", [[report() | {"rsrp": 1}]], "unknown field 'rsrp'"),
        ("report", [[report(), report(power_db="-80")]], r"reports\[1\].power_db: .* expected a number"),
        ("report", [[report(user="")]], "expected a user's name"),
        ("report", [[report(user="x" * 129)]], "has 129 characters; the limit is 128"),
        ("report", [iter(report, None)], "more than 10,000 entries"),
        ("step", [1000 * START_S], "time_s: .* not milliseconds"),
        ("step", [START_S + 1, [{"id": 0}]], r"shown\[0\].time_s: is required"),
        ("status", [None], "time_s: got None"),
        ("set_mode", ["pined"], "did you mean 'pinned'"),
        ("set_mode", ["pinned"], "mask: is required"),
        ("set_mode", ["hold", [0] * 64], "mask: is only for"),
        ("set_mode", ["pinned", [0] * 63], "mask: "),
    ],
)
def test_a_bad_call_is_named_and_changes_nothing(controller, method, arguments, message):
    before = controller.save()
    with pytest.raises(InputError, match=message):
        getattr(controller, method)(*arguments)
    assert controller.save() == before


def test_each_kind_of_bad_report_is_counted(controller):
    assert controller.report([report(0.5), report(0.25), report(0.75), report(0.5, power_db=-70)]) == 3
    bad = [report(0.25), report(-700), report(60), report(math.nan), report(START_S * 999)]
    bad += [report(1, power_db=each) for each in (None, math.inf, -32768, 0)]
    assert controller.report([*bad, report(0.1), report(0.1, 17921)]) == 2
    controller.step(START_S + 1, [{"id": each, "time_s": START_S} for each in (999, "0", [0], -1)])
    status = controller.status(START_S + 1)
    assert (status.num_reports, [each.user for each in status.users]) == (5, ["a", "17921"])
    assert status.raw["counts"] == {
        "out_of_order": 1,
        "repeated": 2,
        "too_old": 1,
        "from_the_future": 3,
        "out_of_range": 4,
        "too_many_users": 0,
        "unknown_ids": 4,
    }


def test_a_new_reference_is_taken_once_it_has_lasted(controller):
    taken = [controller.report([report(0.24 * n, power_db=-80 * (n < 9))]) for n in range(18)]
    assert taken == [1] * 9 + [0] * 5 + [1] * 4


def test_bad_reports_among_good_ones_change_no_mask(site, rng):
    clean, take = copy.deepcopy(site), site.controller.report

    def spoiled(reports):
        bad = [each | {"time_s": each["time_s"] + shift} for each in reports for shift in (0, -1e4, 1e4)]
        bad += [each | {"time_s": each["time_s"] + 0.01, "power_db": 99} for each in reports[:1]]
        return take([*rng.permutation(reports), *bad])

    site.controller.report = spoiled
    assert [each.mask.tolist() for each in site.run(60).board.log] == [
        each.mask.tolist() for each in clean.run(60).board.log
    ]
    assert site.status.counts.repeated > 100


def test_users_past_the_limit_wait_for_a_place_and_those_who_left_are_forgotten(controller):
    assert controller.report([report(0, f"ue{n}") for n in range(30)]) == 24
    assert controller.status(START_S).counts.too_many_users == 6
    controller.set_mode("hold")
    for time_s in range(2, 620, 2):
        controller.step(START_S + time_s)
        taken = controller.report([report(time_s, "ue0"), report(time_s, "late")])
        assert taken == (1 if time_s <= 12 else 2)
        if time_s == 590:
            assert len(controller.save()["state"]["users"]) == 24
    assert [each["name"] for each in controller.save()["state"]["users"]] == ["ue0", "late"]


def test_reports_with_no_gateway_take_bounded_memory(floor):
    controller = Controller(floor.scene(8), interval_s=0.24)
    assert controller.report([report(0.24 * n) for n in range(5000)]) == 5000
    assert controller.status(START_S + 1200).health == "no_gateway"
    assert controller.save()["state"]["users"][0]["value"]["reports"]["times_s"]["shape"][0] < 400


def test_a_clock_that_jumps_back_keeps_the_best_mask_and_learns_again(site):
    best = site.status.best
    step = site.controller.step(site.time_s - 3600)
    assert (step.best, site.controller.status(site.time_s - 3600).health) == (best, "learning")
    assert site.controller.report([{"user": "ue0", "time_s": site.time_s - 3599, "power_db": -70}]) == 1
    assert isinstance(step, rismask.ControlStep)
