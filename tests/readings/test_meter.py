"""The meter's model against a filter that is written out, and against Gaussian conditioning."""

from dataclasses import replace

import numpy as np
import pytest

from rismask.fitting.observed import Observed
from rismask.readings.meter import DB, Meter
from rismask.readings.record import Readings
from rismask.readings.signs import without_outliers


def reported(levels_db, lag, smoothing):
    state, shown = -7.0, [-9.0] * lag
    for level_db in levels_db:
        shown.append(state := smoothing * state + (1 - smoothing) * level_db)
    return np.array(shown[: len(levels_db)])


def recorded(rng, power_db, meter):
    return Readings.of(rng.integers(2, size=(len(power_db), 9), dtype=np.uint8), power_db).through(meter)


@pytest.mark.parametrize(("lag", "smoothing"), [(0, 0.5), (2, 0), (1, 0.875)])
def test_the_levels_give_the_readings_and_the_readings_the_levels(rng, lag, smoothing):
    levels_db = rng.normal(0, 5, 30)
    power_db = reported(levels_db, lag, smoothing)
    power_db[[5, 6, 20]] = np.nan
    readings = recorded(rng, power_db, Meter(lag, smoothing))
    rows, weights, carried, _ = readings.aligned().mixing()
    assert weights @ levels_db + DB * carried == pytest.approx(power_db[rows + lag])
    assert len(rows) == 26 - lag
    undone = readings.unsmoothed()
    assert DB * undone.nepers[undone.arrived] == pytest.approx(levels_db[undone.arrived])
    assert undone.arrived.sum() == 27 - lag - 3 * (smoothing > 0)


def test_a_reading_is_expected_at_its_mean_given_all_earlier_ones(rng):
    """For 1 dB of noise before the smoothing and 0.4 dB after it, from a state that is all but unknown."""
    kept, count, nepers = 0.6, 12, rng.standard_normal(12)
    nepers[[3, 7, 8]] = np.nan
    apart = np.subtract.outer(np.arange(count), np.arange(count))
    passing = np.where(apart >= 0, (1 - kept) * kept ** np.abs(apart), 0)
    unknown = kept ** np.arange(count)
    covariance = passing @ passing.T + 1e8 * np.outer(unknown, unknown) + 0.16 * np.eye(count)
    levels = rng.standard_normal(count)
    rows, weights, carried, _ = Meter(0, kept).mixing(
        nepers, np.arange(float(count)), np.sign(np.arange(count))
    )
    for row, expected in zip(rows, weights @ levels + carried, strict=True):
        seen, means = np.flatnonzero(~np.isnan(nepers[:row])), passing @ levels
        pull = np.linalg.solve(covariance[np.ix_(seen, seen)], (nepers - means)[seen])
        assert expected == pytest.approx(means[row] + covariance[row, seen] @ pull, abs=1e-5)


@pytest.mark.parametrize("kept", [0, 0.6])
def test_so_it_is_with_a_wander_and_with_masks_that_are_shared_or_unknown(rng, kept):
    times = np.array([0, 1, 2, 2, 3, 4, 5, 5, 5, 6, 30, 31, 32.0])
    shares = np.array([1, 1, 0.3, 0.7, 0, 1, 0.1, 0.2, 0.7, 1, 0, 1, 1])
    ticks, last = np.unique(times), np.flatnonzero(np.diff(times, append=99))
    nepers, levels = np.full(len(times), np.nan), rng.standard_normal(len(times))
    nepers[np.delete(last, 5)] = rng.standard_normal(len(last) - 1)
    apart = np.subtract.outer(np.arange(len(ticks)), np.arange(len(ticks)))
    passing = np.where(apart >= 0, (1 - kept) * kept ** np.abs(apart), 0)
    unknown = kept ** np.arange(1, 1 + len(ticks))
    covariance = passing * np.where(shares[last], 1, 1e8) @ passing.T + 1e8 * np.outer(unknown, unknown)
    covariance += 0.16 * np.eye(len(ticks)) + 4 * np.exp(-np.abs(np.subtract.outer(ticks, ticks)) / 24)
    means = passing @ ((ticks[:, None] == times) @ (shares * levels))
    rows, weights, carried, _ = Meter(0, kept, wander_db=2).mixing(nepers, times, shares)
    assert rows.tolist() == [0, 1, 3, 5, 9, 11, 12][kept > 0 :]
    for row, expected in zip(rows, weights @ levels + carried, strict=True):
        tick = np.searchsorted(last, row)
        seen = np.flatnonzero(~np.isnan(nepers[last[:tick]]))
        pull = np.linalg.solve(covariance[np.ix_(seen, seen)], (nepers[last] - means)[seen])
        assert expected == pytest.approx(means[tick] + covariance[tick, seen] @ pull, abs=1e-4)


@pytest.mark.parametrize(("pools_powers", "shown"), [(True, np.sqrt(0.25 + 0.75 * 16)), (False, 4**0.75)])
def test_a_reading_that_spans_two_masks_is_their_mean_in_power_or_in_db(rng, pools_powers, shown):
    values, meter = np.array([[2], [np.nan], [3]]), Meter(pools_powers=pools_powers)
    masks, times, shares = np.eye(3, dtype=np.uint8), np.array([0, 1, 1.0]), np.array([1, 0.25, 0.75])
    observed = Observed.in_order(Readings(masks, values, times, meter, shares), 1, 8, 100)
    amplitudes, slopes = np.array([2, 1, 4.0]), rng.standard_normal((3, 1))
    expected, derivatives, _ = observed.shown(amplitudes, slopes)
    assert expected == pytest.approx([2, shown])
    moved = observed.shown(amplitudes + 1e-7 * slopes[:, 0], slopes)[0]
    assert derivatives[:, 0] == pytest.approx((moved - expected) / 1e-7, abs=1e-3)


def test_masks_that_are_held_are_scanned_once_each_at_their_own_level():
    order, levels_db = np.array([0, 1, 2, 1, 0, 2] * 2).repeat([9, 1, 2] * 4), np.array([6.0, -4, 0])
    power_db, count = reported(levels_db[order], 0, 0.5), len(order)
    readings = Readings.of(np.eye(3, dtype=np.uint8)[order], power_db)
    held = replace(readings, meter=Meter(0, 0.5, wander_db=1), shares=np.ones(count))
    observed = Observed.in_order(held, 1, 8, 100)
    found_db = DB * np.log(observed.unsmoothed[observed.scanned, 0])
    assert found_db - found_db[2] == pytest.approx(levels_db, abs=0.15)


def test_the_derivatives_of_what_is_shown_are_its_differences(rng):
    power_db = np.clip(rng.normal(0, 4, 20), -4, 3)
    meter = Meter(1, 0.5, 10 ** (-4 / 20), 10 ** (3 / 20))
    observed = Observed.in_order(recorded(rng, power_db, meter), 1, 512, 100)
    amplitudes, slopes = 10 ** (power_db[1:] / 4), rng.standard_normal((19, 1))
    shown, derivatives, _ = observed.shown(amplitudes, slopes)
    moved = observed.shown(amplitudes + 1e-7 * slopes[:, 0], slopes)[0]
    assert derivatives[:, 0] == pytest.approx((moved - shown) / 1e-7, abs=1e-3)
    assert np.isin(observed.limits, shown).all()


@pytest.mark.parametrize("step_db", [1, 0.5, 0.1, 0])
def test_the_step_of_a_meter_is_found_at_any_reference(rng, step_db):
    power_db = rng.normal(0, 5, 40)
    power_db = step_db * np.round(power_db / step_db) if step_db else power_db
    assert recorded(rng, np.append(power_db, np.nan) - 83.217, Meter()).step_db == step_db


@pytest.mark.parametrize(("flipped", "is_lost"), [(0.05, True), (0.4, False)])
def test_two_far_readings_in_a_row_are_true_only_of_a_repeated_mask_among_unlike_ones(rng, flipped, is_lost):
    masks, levels_db = (rng.random((40, 200)) < flipped).astype(np.uint8), rng.normal(-60, 0.5, 40)
    masks[20:22], levels_db[[8, 9, 20, 21]] = 0, -45
    lost = np.flatnonzero(~without_outliers(Readings.of(masks, levels_db)).arrived)
    assert lost.tolist() == [8, 9] + [20, 21] * is_lost
