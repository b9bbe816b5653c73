"""The judge of `make check-release`. That command itself installs the releases, so no test runs it."""

import numpy as np
import pytest

import rismask
from scripts.releases.comparing import fault
from tests.jobs.bodies import QUICK

CHANNEL = np.exp(0.7j * np.arange(12) ** 2)
REFUSAL, CRASH = ({"kind": kind, "detail": ""} for kind in ("refusal", "crash"))


def answer(result, **changed):
    return {"kind": "answer", "content": result.raw | changed}


def test_a_refusal_may_become_an_answer_and_nothing_may_become_a_crash():
    solved = answer(rismask.optimize(CHANNEL))
    assert [fault(*pair) for pair in ((solved, solved), (REFUSAL, solved), (REFUSAL, REFUSAL))] == [None] * 3
    assert all(fault(*pair) for pair in ((solved, REFUSAL), (REFUSAL, CRASH), (CRASH, CRASH)))


@pytest.mark.parametrize(
    ("channel", "changed", "words"),
    [
        (CHANNEL * 0.999, {}, "reached"),
        (CHANNEL * 1.001, {}, "another problem"),
        (CHANNEL[:-1], {}, "11 cells"),
        (CHANNEL, {"optimal": False}, "no longer proved"),
        (CHANNEL, {"gap_db": None}, "gap"),
    ],
)
def test_a_worse_mask_and_another_problem_are_faults(channel, changed, words):
    assert words in fault(answer(rismask.optimize(CHANNEL)), answer(rismask.optimize(channel), **changed))


@pytest.mark.parametrize("changed", [{"ambiguous": True}, {"detected": False}, {"position": [9, 9, 9]}])
def test_a_target_that_is_lost_or_moved_is_a_fault(changed):
    result = rismask.locate(**QUICK).raw
    old, new = ({"kind": "answer", "content": {"result": each}} for each in (result, result | changed))
    assert (fault(old, old, QUICK), bool(fault(old, new, QUICK))) == (None, True)


def test_a_tuning_must_begin_as_it_did_and_end_as_well():
    old, other = (answer(rismask.tune(12, 60, seed=seed)) for seed in (0, 1))
    assert old != other
    assert fault(old, other) is None
    assert fault(old, answer(rismask.tune(12, 60, start=[1] * 12))) == "begins with another mask"
    assert fault(old, answer(rismask.tune(12, 60), masks=[])) == "ends at another reading"
    good, alike, worse = ({"kind": "answer", "content": {"mean_loss_db": each}} for each in (0.3, 0.4, 0.7))
    assert (fault(good, alike), fault(good, worse)) == (None, "loses 0.70 dB, and lost 0.30")
