"""`follow` through meters that are late, smooth, lose readings, stick, or give the wrong unit."""

import numpy as np
import pytest

import rismask
from testbed import walks


def followed(fault, length=130, seed=1, meter=None, **more):
    walk = walks.in_box(seed, length, blocked=False, constant=0).telling(meter=meter)
    masks, answers = walks.followed(walk, seed, fault=fault, **more)
    return walk.losses_db(masks), np.array([each.locked for each in answers]), answers


def codes(answer):
    return [note.code for note in answer.notes]


@pytest.mark.parametrize(
    ("meter", "count"),
    [({"lag": 1}, 1), ({"lag": 2, "smoothing": 0.5}, 1), ({"lag": 3, "smoothing": 0.5}, 4)],
)
def test_a_stated_lag_and_smoothing_cost_little(meter, count):
    losses, locked, answers = followed(walks.late(**meter), meter=meter, count=count, is_coarse=True)
    assert (np.median(losses) < 1.5, locked[-1], answers[-1].warnings) == (True, True, [])


@pytest.mark.parametrize("seed", [2, 4])
def test_brief_false_locks_do_not_hide_a_lag(seed):
    walk = walks.standing(seed, 300, constant=(0, 0.3, 2)[seed % 3], placed=False)
    _, answers = walks.followed(walk, seed, fault=walks.late(lag=2, smoothing=0.5))
    assert any(note.code == "meter_lags" for answer in answers for note in answer.notes)


def test_a_lag_that_was_not_stated_is_named():
    _, locked, answers = followed(walks.late(1))
    assert [note.facts["lag"] for note in answers[-1].notes if note.code == "meter_lags"] == [1]
    assert locked.mean() < 0.1


def test_outliers_cost_little():
    clean, wild = (followed(fault)[0] for fault in (None, walks.with_outliers(1)))
    assert np.median(wild) < np.median(clean) + 0.5
    assert np.mean(wild < 3) > 0.9


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        (lambda readings: readings[-1] if len(readings) < 50 else np.nan, []),
        (lambda readings: readings[min(len(readings), 50) - 1], ["meter_stuck"]),
        (
            lambda readings: readings[-1] if len(readings) < 50 else min(readings[-1], readings[48] - 5),
            ["meter_stuck"],
        ),
    ],
    ids=["lost", "frozen", "clipped"],
)
def test_a_lock_ends_with_the_readings_that_showed_it(fault, code):
    _, locked, answers = followed(fault, 90)
    assert (locked[30:49].all(), locked[70:].any(), codes(answers[-1])) == (True, False, code)


def test_a_receiver_that_stands_still_before_a_quiet_meter_of_whole_db_stays_locked():
    walk = walks.in_box(1, 120, blocked=False, constant=0, step_m=0)
    step, locked = rismask.follow(**walk.told, speed_m_s=0.1), []
    for _ in range(120):
        power_db = np.round(walk.start.level_db(step.masks[0]))
        step = rismask.follow(**walk.told, speed_m_s=0.1, state=step.state, power_db=[power_db])
        locked.append(step.locked)
    assert all(locked[20:])


def test_milliwatts_are_named():
    _, locked, answers = followed(lambda readings: 10 ** (readings[-1] / 10 - 8), 20)
    assert (locked.any(), codes(answers[-1])) == (False, ["not_decibels"])


def test_a_state_for_256_cells_keeps_within_what_gateways_have_room_for():
    walk = walks.in_box(2, 260)
    assert 11_000 < max(len(each.state) for each in walks.followed(walk, 0, fault=walks.late(1))[1]) < 12_000
