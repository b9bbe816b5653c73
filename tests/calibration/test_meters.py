"""Meters that lag, clip or lose readings, and an answer that is never worse than what was measured."""

import numpy as np
import pytest

import rismask
from rismask.readings import meter
from rismask.readings.record import Readings
from rismask.readings.signs import SUSPECTED, signs_of
from testbed import campaigns, floors, networks
from testbed.benches import Bench
from testbed.campaigns import Meter, simulated, tuned
from testbed.networks import Phones, Served


def lagging(link, budget, lag):
    source = Meter(link, budget, 0)
    waiting = list(source.power_db(np.zeros((lag, link.num_cells), int)))

    def read(masks):
        waiting.extend(source.power_db(masks))
        return [waiting.pop(0) for _ in masks]

    return read


def codes(answer):
    return [note.code for note in answer.notes] + (answer.fit.causes if answer.fit else [])


@pytest.mark.parametrize(("with_scene", "budget", "lag"), [(True, 80, 1), (False, 256, 1), (False, 256, 2)])
def test_a_lag_is_named_and_costs_a_tuning_little(with_scene, budget, lag):
    link = simulated(1, constant=0.3)
    start = rismask.optimize(**link.told).mask
    done = tuned(
        lagging(link, budget, lag), budget, **link.told if with_scene else {"num_cells": 64, "start": start}
    )
    assert "meter_lags" in codes(done)
    assert f"the mask {lag} before" in done.warnings[0]
    assert link.level_db(done.best) > max(link.level_db(start) - 0.5, link.best_db() - 1.5)


@pytest.mark.parametrize("seed", [4, 5, 7])
def test_the_rise_of_a_long_climb_does_not_pass_for_a_lag(seed):
    source, shown, heard = Meter(campaigns.unexplained(seed, (12, 12)), 1152, seed), [], []

    def smoothed(masks):
        shown.extend(masks)
        for level_db in source.power_db(masks):
            heard.append((heard[-1] + level_db) / 2 if heard else level_db)
        return heard[-len(masks) :]

    told = {"lag": 0, "smoothing": 0.5}
    tuned(smoothed, 1152, num_cells=144, seed=seed, start=np.zeros(144, int), meter=told)
    readings = Readings.of(np.array(shown, np.uint8), np.array(heard))
    found = [signs_of(readings[:end], meter.StatedMeter(), SUSPECTED) for end in range(576, 1152, 72)]
    assert [each.meter.lag for each in found] == [0] * 8


@pytest.mark.parametrize(("with_scene", "count"), [(True, 64), (False, 512)])
def test_a_fit_names_a_lag(rng, with_scene, count):
    link, masks = simulated(2, constant=1), rng.integers(2, size=(count, 64))
    fitted = rismask.calibration_fit(
        masks, power_db=lagging(link, count, 1)(masks), **link.told if with_scene else {}
    )
    assert "meter_lags" in fitted.fit.causes
    assert link.level_db(fitted.best.mask) > link.best_db() - 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("with_scene", "budget", "jitter_db"), [(True, 80, 0), (True, 80, 0.2), (False, 512, 0)]
)
def test_a_ceiling_is_named_and_costs_a_tuning_little(rng, with_scene, budget, jitter_db):
    link = simulated(3, constant=0.3)
    source, ceiling_db = Meter(link, budget, 0), link.best_db() - 5

    def read(masks):
        return np.minimum(source.power_db(masks), ceiling_db) + jitter_db * rng.standard_normal(len(masks))

    done = tuned(read, budget, **link.told if with_scene else {"num_cells": 64})
    assert "meter_clips" in codes(done)
    assert link.level_db(done.best) > link.best_db() - 1.5


@pytest.mark.parametrize("step_db", [0.001, 1])
def test_a_sound_meter_is_not_blamed(step_db):
    for seed in range(6):
        link, masks, levels = campaigns.unexplained(seed), [], []
        source = Meter(link, 256, seed, drift_db=1, lost=0.05)

        def read(shown):
            masks.extend(shown)  # noqa: B023
            levels.extend(np.round(source.power_db(shown) / step_db) * step_db)  # noqa: B023
            return levels[-len(shown) :]  # noqa: B023

        tuned(read, 256, num_cells=64, seed=seed)
        assert signs_of(Readings.of(np.array(masks), np.array(levels)), meter.StatedMeter()) == (
            meter.Meter(),
            True,
        )


def test_masks_that_truly_tie_are_no_ceiling(rng):
    masks = rng.integers(2, size=(200, 8)).astype(np.uint8)
    power_db = 20 * np.log10(abs(4 + (1 - 2.0 * masks) @ [1, 0.9, 0.8 + 0.3j, 0, 0, 0, 0, 0]))
    assert signs_of(Readings.of(masks, power_db), meter.StatedMeter()).meter.ceiling < np.inf
    assert "meter_clips" not in rismask.calibration_fit(masks, power_db=power_db).fit.causes


@pytest.mark.parametrize("with_scene", [False, True])
def test_a_start_that_nothing_beats_is_given_back(with_scene):
    link = campaigns.unexplained(2)
    start = rismask.optimize(channel=link.channel, cells={"states": link.states}).mask
    known = link.told if with_scene else {"num_cells": 64}
    assert (
        link.level_db(tuned(Meter(link, 48, 0).power_db, 48, start=start, **known).best)
        > link.best_db() - 0.3
    )


def test_lost_readings_are_left_out_of_a_fit(client, rng):
    link, masks = campaigns.unexplained(3, (4, 4)), rng.integers(2, size=(160, 16))
    for name in ("power_db", "csi"):
        readings = getattr(Meter(link, 160, 0, lost=0.2), name)(masks)
        kept = ~np.isnan(readings)
        whole, gapped = (
            client.calibration_fit(masks[rows], **{name: readings[rows]}) for rows in (kept, slice(None))
        )
        assert gapped.cascaded == pytest.approx(whole.cascaded)


@pytest.mark.parametrize("function", [rismask.calibration_fit, rismask.tune])
def test_readings_that_are_nearly_all_lost_are_refused(rng, function):
    with pytest.raises(rismask.InputError, match="power_db: has lost 58 of its 64 readings"):
        function(
            masks=rng.integers(2, size=(64, 64)),
            power_db=[-40, -41, -42] * 2 + [None] * 58,
            **simulated(0).told,
        )


@pytest.mark.slow
def test_late_and_smoothed_reports_are_learned_from():
    one = Served.on(floors.boxed(1), [0], 8)
    done = networks.tuned(Phones(one, 0, lag=2, smoothing=0.5, lost=0.1, is_flat=True), 96)
    assert (done.fit.meter.lag, done.fit.meter.smoothing) == (2, pytest.approx(0.5, abs=0.07))
    assert ({"meter_lags", "meter_smooths"} <= set(codes(done)), one.loss_db(done.best) < 0.7) == (True, True)


@pytest.mark.parametrize("function", ["tune", "calibration_fit"])
def test_one_user_s_whole_db_reports_are_fitted_as_means_and_answered_as_one_column(rng, function):
    one = Served.on(floors.boxed(2), [0], 8)
    # The band turns the constant path against the surface's, so their powers add.
    one.channel["direct"] = (
        2 * abs(one.channel["direct"]).mean() * np.exp(2j * np.pi * np.arange(16) / 8)[None]
    )
    phones = Phones(one, 0, is_flat=True)
    if function == "tune":
        done = networks.tuned(phones, 64)
        best = done.best
    else:
        beams = rismask.tune(budget=170, **one.told).masks
        masks = [*beams, *rng.integers(2, size=(64, 64))]
        done = rismask.calibration_fit(masks, power_db=phones.power_db(masks), **one.told)
        best = done.best.mask
        assert (done.cascaded.shape, done.direct.shape) == ((64,), ())
    assert (one.loss_db(best) < 0.5, np.shape(done.model["channel"]["direct"])) == (True, ())
    again = rismask.optimize(**done.model)
    assert one.loss_db(again.mask) < 0.5
    assert again.power_db == pytest.approx(one.value_db(again.mask), abs=1)
    assert done.users[0].gain_db == pytest.approx(
        one.value_db(best) - one.levels_db(rng.integers(2, size=(200, 64))).mean(), abs=1
    )


@pytest.mark.parametrize(("with_scene", "count"), [(True, 96), (False, 320)])
@pytest.mark.parametrize(
    "stated", [{}, {"lag": 5}, {"smoothing": 0.7}, {"lag": 5, "smoothing": 0.7}], ids=str
)
def test_a_fit_takes_what_is_stated_of_the_meter_and_learns_the_rest(rng, with_scene, count, stated):
    link, masks, lag = (
        simulated(2, (5, 5), constant=1),
        rng.integers(2, size=(count, 25)),
        stated.get("lag", 2),
    )
    power_db = Bench(Meter(link, count, 0, lost=0.1), lag=lag, smoothing=0.7).power_db(masks)
    fitted = rismask.calibration_fit(
        masks, power_db=power_db, meter=stated, **link.told if with_scene else {}
    )
    assert (fitted.fit.meter.lag, fitted.fit.meter.smoothing) == (lag, pytest.approx(0.7, abs=0.07))
    assert [code in codes(fitted) for code in ("meter_lags", "meter_smooths")] == [
        name not in stated for name in ("lag", "smoothing")
    ]
    assert link.level_db(fitted.best.mask) > link.best_db() - 0.5


@pytest.mark.parametrize(("with_scene", "budget", "most_db"), [(True, 64, 0.5), (False, 384, 1.5)])
def test_outliers_cost_a_tuning_little(with_scene, budget, most_db):
    link = simulated(1, constant=1)
    known = link.told if with_scene else {"num_cells": 64, "start": rismask.optimize(**link.told).mask}
    done = tuned(Bench(Meter(link, budget, 0), outliers=0.05).power_db, budget, **known)
    assert link.level_db(done.best) > link.best_db() - most_db
    assert not {"changed", "meter_lags", "meter_clips"} & set(codes(done))


@pytest.mark.parametrize("seed", [3, 8, 14])
def test_a_floor_does_not_bend_the_fit(seed):
    link, masks = simulated(seed, constant=1), np.random.default_rng(seed).integers(2, size=(96, 64))
    power_db = Meter(link, 96, 0).power_db(masks)
    fitted = rismask.calibration_fit(masks, power_db=np.maximum(power_db, np.median(power_db)), **link.told)
    assert fitted.users[0].level_db == pytest.approx(link.best_db(), abs=0.5)
    assert (link.best_db() - link.level_db(fitted.best.mask) < 0.2, fitted.fit.meter.smoothing) == (True, 0)


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_to_noise_takes_on_no_lag_or_smoothing(seed):
    rng, told = np.random.default_rng(seed), simulated(seed, hidden=True).told
    fitted = rismask.calibration_fit(rng.integers(2, size=(24, 64)), power_db=rng.normal(-50, 1, 24), **told)
    assert (fitted.fit.meter.lag, fitted.fit.meter.smoothing, fitted.fit.trusted) == (0, 0, False)


def test_an_outlier_among_the_first_masks_does_not_become_the_start_of_a_climb():
    link = simulated(0, constant=0.3)
    masks = rismask.tune(64, 512).masks
    levels_db = np.array([link.level_db(mask) for mask in masks])
    best, worst, read_db = levels_db.argmax(), levels_db.argmin(), levels_db.copy()
    read_db[worst] = levels_db[best] + 5
    again = rismask.tune(64, 512, masks=masks, power_db=read_db).masks
    read_db = [*read_db, *map(link.level_db, again)]
    assert rismask.tune(64, 512, masks=masks + again, power_db=read_db).best == masks[best]
