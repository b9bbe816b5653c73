import tracemalloc

import numpy as np
import pytest

from rismask_client._cli.feeding.format import Reading
from rismask_client._cli.feeding.reporter import Reporter
from rismask_client._cli.feeding.times import SourceClock
from rismask_client._cli.notices import Notices

T = 1_800_000_000
TRUE_S = T + 0.2 * np.arange(600)


def errors_s(stamps_s, arrivals_s):
    """Of the reports' times, for readings that were made at `TRUE_S`."""
    reporter = Reporter(SourceClock(0.25, Notices()), Notices())
    reports = [
        reporter.reports([Reading("a", -90, stamp_s)], arrived_s, is_whole_file=False)[0]
        for stamp_s, arrived_s in zip(stamps_s.tolist(), arrivals_s.tolist(), strict=True)
    ]
    return np.array([each.time_s for each in reports]) - TRUE_S


@pytest.fixture
def arrivals_s(rng):
    return np.maximum.accumulate(TRUE_S + 0.002 + rng.exponential(0.03, len(TRUE_S)))


@pytest.mark.parametrize("zone_h", [0, 1, -8, 5.75])
def test_times_that_are_right_in_some_zone_are_kept_to_the_digit(arrivals_s, zone_h):
    assert np.abs(errors_s(TRUE_S + 3600 * zone_h, arrivals_s)).max() < 1e-5


@pytest.mark.parametrize("skew_s", [-T + 500, -37.3, -4, -0.6, 0.6, 4, 3637.3])
def test_a_clock_that_is_off_and_drifts_is_corrected_with_less_jitter_than_the_arrivals_have(
    arrivals_s, skew_s, capsys
):
    errors = errors_s(TRUE_S + skew_s + 1e-4 * (TRUE_S - T), arrivals_s)
    assert (np.abs(errors[20:]).max() < 0.12, np.abs(errors[200:]).max() < 0.02) == (True, True)
    assert capsys.readouterr().err.count("are corrected") == 1


@pytest.mark.parametrize("jump_s", [-3600, -50.1, 50.1])
def test_a_clock_may_jump(arrivals_s, jump_s):
    errors = errors_s(TRUE_S + 0.01 * (np.arange(600) >= 300) + jump_s * (np.arange(600) >= 300), arrivals_s)
    assert (np.abs(np.delete(errors, range(300, 325))).max() < 0.05, errors.max() < 0.3) == (True, True)


def test_a_backlog_and_a_wild_time_move_no_other(arrivals_s):
    stamps_s = TRUE_S.copy()
    stamps_s[[50, 80]] += [1e6, -1e6]
    arrivals_s[200:350] = TRUE_S[350] + 1e-4 * np.arange(150) - 0.02
    assert np.abs(np.delete(errors_s(stamps_s, arrivals_s), [50, 80])).max() < 1e-5


def test_a_repeat_counts_once_and_readings_with_no_time_get_their_arrival(capsys):
    reporter = Reporter(None, Notices())
    timed = [Reading("a", -90, T), Reading("a", -90, T), Reading("b", -91, T), Reading("b", -92, T)]
    assert reporter.reports(timed, T + 5, is_whole_file=False) == [("a", T, -90), ("b", T, -91)]
    untimed = [Reading("c", level) for level in (-1, -2, -3)]
    assert reporter.reports(untimed, T + 6, is_whole_file=True) == [("c", T + 6, -3)]
    assert len({each.time_s for each in reporter.reports(untimed, T + 7, is_whole_file=False)}) == 3
    assert [("too coarse" in each, "stdbuf" in each) for each in capsys.readouterr().err.splitlines()] == [
        (1, 0),
        (0, 1),
    ]


def test_memory_stays_flat_among_ever_new_users():
    reporter, sizes = Reporter(SourceClock(0.25, Notices()), Notices()), []
    tracemalloc.start()
    for batch in range(1500):
        readings = [Reading(f"{batch}-{each}", -90, T + batch) for each in range(100)]
        reporter.reports(readings, T + batch, is_whole_file=False)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[1000:]) < 1.1 * max(sizes[:1000]) < 2e7


def test_a_trouble_that_comes_and_goes_is_told_once(capsys):
    notices = Notices()
    for _ in range(1000):
        notices.trouble("board", "it \x1b failed")
        notices.over("board", "it works")
    assert capsys.readouterr().err == "warning: it \\x1b failed\nit works\n"
