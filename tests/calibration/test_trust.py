"""Never sure and wrong: receivers that move, dead boards, and models that explain nothing."""

import numpy as np
import pytest

import rismask
from testbed import benches, campaigns
from testbed.benches import Bench
from testbed.campaigns import Meter, simulated, tuned


def moving(seed, budget, change_at):
    first, later = (simulated(seed, (12, 12), constant=0.3, moved_m=(step_m, 0, 0)) for step_m in (0, 0.3))
    return Bench(Meter(first, budget, seed), later, change_at), later


def codes(answer):
    return [note.code for note in answer.notes] + (answer.fit.causes if answer.fit else [])


@pytest.mark.slow
def test_a_receiver_that_moves_during_the_last_readings_of_a_tuning_is_followed_and_not_trusted():
    bench, later = moving(0, 128, 116)
    before = rismask.optimize(channel=bench.meter.link.channel).mask
    done = tuned(bench.power_db, 128, **later.told)
    assert (done.fit.trusted, "changed" in done.fit.causes) == (False, True)
    assert later.level_db(done.best) > later.level_db(before) + 1


@pytest.mark.parametrize("name", ["power_db", "csi"])
@pytest.mark.parametrize("change_at", [64, 116])
def test_a_fit_goes_on_from_the_new_place(rng, name, change_at):
    (bench, later), masks = moving(1, 128, change_at), rng.integers(2, size=(128, 144))
    fitted = rismask.calibration_fit(masks, **{name: getattr(bench, name)(masks)}, **later.told)
    (note,) = fitted.notes
    assert note.facts.get("causes", {"changed": note.facts})["changed"]["reading"] == pytest.approx(
        change_at, abs=6
    )
    assert not fitted.fit.trusted or later.level_db(fitted.best.mask) > later.best_db() - 0.5
    assert fitted.fit.trusted or change_at == 116


def test_a_model_that_explains_nothing_expects_a_large_loss(rng):
    link, masks = campaigns.unexplained(0, (12, 12)), rng.integers(2, size=(64, 144))
    fitted = rismask.calibration_fit(masks, power_db=Meter(link, 64, 0).power_db(masks), **link.told)
    assert min(fitted.fit.expected_loss_db, link.best_db() - link.level_db(fitted.best.mask)) > 6
    assert "no_effect" not in codes(fitted)


def test_the_scene_of_an_untrusted_fit_does_not_make_the_same_readings_trusted(client):
    link = simulated(10, (6, 6), coupling=1, walls=0.3, constant=1)
    masks = np.random.default_rng(10).integers(2, size=(40, 36))
    power_db = Meter(link, 40, 0).power_db(masks)
    first = rismask.calibration_fit(masks, power_db=power_db, **link.told)
    again = client.calibration_fit(masks, power_db=power_db, scene=first.scene)
    assert ("coupling" in first.scene["ris"], first.fit.trusted, again.fit.trusted) == (True, False, False)
    # Taken as known beforehand, that scene would vouch for itself.
    fooled = rismask.calibration_fit(masks, power_db=power_db, scene=first.scene | {"fitted_to": None})
    assert fooled.fit.trusted
    assert fooled.fit.expected_loss_db < again.fit.expected_loss_db / 2


@pytest.mark.parametrize("step_db", [1e-9, 1])
def test_a_dead_board_is_named_with_no_scene(step_db):
    link = simulated(2, constant=2)
    for later in (benches.dead(link), None):
        done = tuned(Bench(Meter(link, 96, 0, drift_db=1), later, step_db=step_db).power_db, 96, num_cells=64)
        assert ("no_effect" in codes(done)) == (later is not None)


@pytest.mark.parametrize(("with_scene", "count"), [(True, 48), (False, 160)])
def test_a_fit_names_a_dead_board(rng, with_scene, count):
    link, masks = simulated(2, (4, 4), constant=2), rng.integers(2, size=(count, 16))
    power_db = Bench(Meter(link, count, 0), benches.dead(link)).power_db(masks)
    assert (
        "no_effect"
        in rismask.calibration_fit(masks, power_db=power_db, **link.told if with_scene else {}).fit.causes
    )


@pytest.mark.parametrize("budget", [16, 24])
@pytest.mark.parametrize("with_scene", [False, True])
def test_a_good_start_is_not_lost_to_a_lag_that_is_too_brief_to_see(with_scene, budget):
    link = simulated(4, walls=0.3)
    start = rismask.optimize(channel=link.channel).mask
    known = link.told if with_scene else {"num_cells": 64}
    done = tuned(Bench(Meter(link, budget, 0), lag=1).power_db, budget, start=start, **known)
    assert link.level_db(done.best) > link.level_db(start) - 1
