"""The work of a tuning, counted and not timed."""

import pytest

from rismask.calibration import channels
from rismask.fitting.link import Link
from testbed.campaigns import Meter, simulated, tuned


@pytest.fixture
def work(monkeypatch):
    """The size of the stencil in each step of a fit, and the searches for a coupled mask."""
    steps, searches, linearised, anneal = [], [], Link._linearised, channels.anneal
    monkeypatch.setattr(
        Link,
        "_linearised",
        lambda link, form, *more: steps.append(len(form.stencil)) or linearised(link, form, *more),
    )
    monkeypatch.setattr(channels, "anneal", lambda *given: searches.append(1) or anneal(*given))
    return steps, searches


def loss_db(link, seed):
    return link.best_db() - link.level_db(tuned(Meter(link, 128, seed).power_db, 128, **link.told).best)


def test_cells_that_do_not_couple_pay_little_for_coupling(work):
    steps, searches = work
    assert max(loss_db(simulated(seed, (16, 16), walls=0.3), seed) for seed in range(3)) < 0.5
    assert (len(steps) < 3 * 1000, sum(map(bool, steps)) < 0.1 * len(steps), searches) == (True, True, [])


def test_cells_that_couple_get_their_stencil(work):
    steps, searches = work
    assert loss_db(simulated(0, (12, 12), coupling=1, walls=0.3), 0) < 0.5
    assert (sum(map(bool, steps)) > 0.5 * len(steps), bool(searches)) == (True, True)
