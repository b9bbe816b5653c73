"""Which masks a report belongs to, against a clock that is read every millisecond."""

import numpy as np
import pytest

from rismask.control.reports import Reports
from rismask.control.timeline import Timeline, Timing

MASKS = np.eye(40, dtype=np.uint8)


@pytest.fixture
def starts_s(rng):
    return rng.uniform(0.1, 0.4, 40).cumsum().round(3)


@pytest.fixture
def timeline(starts_s, rng):
    timeline = Timeline.before(0, MASKS[0])
    for number in rng.permutation(40):
        timeline = timeline.with_shown(starts_s[number], None if number == 20 else MASKS[number])
    return timeline


@pytest.mark.parametrize("window_s", [0, 0.5])
def test_each_report_gets_the_masks_of_its_window(timeline, starts_s, rng, window_s):
    numbers = np.setdiff1d(np.arange(36), [5, 11, 12])
    reports = Reports(1.0 + 0.25 * numbers, rng.normal(-80, 3, len(numbers)))
    readings = timeline.readings(reports, Timing(0.7, 0, window_s, 0.01), 0.25, 0)
    assert 20 * np.log10(readings.values[readings.arrived, 0]) == pytest.approx(reports.power_db)
    assert readings.times[readings.arrived].tolist() == numbers.tolist()
    unknown = 0
    for number in range(36):
        end_s, rows = 0.3 + 0.25 * number, readings[readings.times == number]
        span_s = (end_s - window_s, end_s) if window_s else (end_s - 0.01, end_s + 0.01)
        shown = np.searchsorted(starts_s, np.arange(span_s[0] + 5e-4, span_s[1], 1e-3)) - 1
        is_known = not np.isin(shown, [-1, 20]).any() and (window_s or not np.ptp(shown))
        expected = np.bincount(shown, minlength=40) / len(shown) if is_known else np.zeros(40)
        assert rows.shares @ rows.masks == pytest.approx(expected, abs=1e-6)
        assert rows.shares[-1] == rows.shares.max()
        if is_known:
            sampled = timeline.sampled(1.0 * timeline.masks, np.array([end_s]), window_s)
            assert sampled[0] == pytest.approx(expected, abs=1e-6)
        unknown += not is_known
    assert 0 < unknown < 12


def test_what_no_span_needs_is_forgotten(timeline, starts_s):
    kept = timeline.keeping(np.array([starts_s[[3, 5]], starts_s[[30, 31]]]) + 0.01)
    assert kept.masks[kept.known].argmax(axis=1).tolist() == [3, 4, 5, 30, 31]
    assert kept.starts_s[~kept.known][1:].tolist() == starts_s[[6, 32]].tolist()
