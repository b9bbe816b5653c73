import numpy as np
import pytest

import rismask
from rismask_client.files import read_measurements
from testbed import dipoles, measured
from testbed.campaigns import Link, Meter, tuned
from testbed.laboratory import Laboratory, MisplacedRoom
from testbed.scenes import ROOM, rayleigh
from tests import oracles

CELLS = {"states": measured.BOARD_STATES}
STATES = np.array([0.9j, -0.9j])


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["csi", "power_db"])
@pytest.mark.parametrize("tolerances", [None, {"antenna_m": 0.2, "cell_deg": 10}])
def test_64_readings_fit_a_scene_whose_receiver_is_misplaced(mode, tolerances):
    for seed in range(3):
        room = MisplacedRoom(seed)
        masks = room.rng.integers(2, size=(64, 256))
        csi = room.csi(masks)
        readings = {mode: csi if mode == "csi" else 20 * np.log10(abs(csi))}
        fitted = rismask.calibration_fit(
            masks, **readings, scene=room.scene, cells=CELLS, tolerances=tolerances
        )
        assert room.loss_db(fitted.best.mask) < 0.3
        assert np.linalg.norm(fitted.scene["rx"][0] - room.receiver) < 3 * np.linalg.norm(fitted.std_m["rx"])
        assert rismask.optimize(channel=fitted.channel).mask == fitted.best.mask


def test_a_scene_of_several_antennas_is_fitted_over_http(client, rng):
    stated = ROOM | {"tx": [[0.8, -0.9, 1.5], [1.5, 0.4, 1]], "rx": ROOM["rx"][:2]}
    true = stated | {end: stated[end] + 0.08 * rng.standard_normal((2, 3)) for end in ("tx", "rx")}
    masks, unseen = rng.integers(2, size=(2, 48, 256))
    gains = rayleigh(rng, 4)
    fitted = client.calibration_fit(
        masks, csi=gains * oracles.csi(true, masks) + 5, scene=stated, tolerances={"antenna_m": 0.1}
    )
    predicted = fitted.direct + (1 - 2 * unseen) @ fitted.cascaded
    assert predicted == pytest.approx(gains * oracles.csi(true, unseen) + 5, abs=0.1)
    assert (fitted.fit.trusted, fitted.std_m["tx"].shape) == (True, (2, 3))


@pytest.mark.parametrize(
    ("count", "changes", "message"),
    [
        (8, {}, "fewer readings than the scene's 9 unknowns"),
        (30, {"tolerances": {"antenna_m": -1}}, "tolerances.antenna_m: .*negative"),
        (30, {"tolerances": {"antenna_m": 30}}, "in metres"),
        (30, {"scene": ROOM, "power_db": np.eye(30, 2)}, "scene.rx: has 3 places for 2 users"),
        (30, {"scene": None, "tolerances": {}}, "tolerances: are those of a scene"),
        (30, {"cells": {"states": np.ones(17)}}, "for Q from 2 to 16 states"),
    ],
)
def test_a_scene_fit_names_bad_input(rng, count, changes, message):
    request = {"scene": ROOM | {"rx": ROOM["rx"][:1]}, "power_db": rng.normal(size=count)} | changes
    with pytest.raises(rismask.InputError, match=message):
        rismask.calibration_fit(rng.integers(2, size=(count, 256)), **request)


def test_readings_that_never_change_are_named(rng):
    masks, level = rng.integers(2, size=(60, 256)), np.full(60, -40.0)
    fitted = rismask.calibration_fit(masks, power_db=level, scene=ROOM | {"rx": ROOM["rx"][:1]})
    assert not fitted.fit.trusted
    assert "do not change" in fitted.warnings[0]
    assert "do not change" in rismask.tune(256, masks=masks, power_db=level).warnings[0]


@pytest.mark.parametrize("stated", [None, {"fixed": {1: 1}}])
def test_cells_that_switch_together_or_never_are_fitted_as_lines(client, rng, stated):
    lab, groups = Laboratory(2, 24, direct=1, snr_db=50), np.arange(24) % 8
    masks = rng.integers(2, size=(64, 8))[:, groups]
    masks[:, [0, 8]] = 1, 0
    fitted = client.calibration_fit(masks, power_db=lab.power_db(masks), cells=stated)
    fixed = {0: 1, 8: 0} | (stated or {}).get("fixed", {})
    groups[[0, 8]] = 20, 21
    truth = rismask.optimize(lab.cascaded, lab.direct, cells={"groups": groups, "fixed": fixed})
    assert (fitted.best.mask.hex, fitted.cascaded.shape, fitted.fit.trusted) == (truth.hex, (24,), True)
    assert client.optimize(channel=fitted.channel, cells=fitted.cells).mask == fitted.best.mask


@pytest.mark.parametrize("mode", ["csi", "power"])
@pytest.mark.parametrize("strength", [1, 0.3])
def test_a_coupled_surface_is_not_trusted_where_the_linear_mask_loses(mode, strength):
    for seed in range(3):
        channel = dipoles.coupled_link(seed)
        channel["coupling"] = channel["coupling"] * strength
        masks = np.array(rismask.calibration_probes(64, mode, count=512))
        gains = dipoles.gains(channel, STATES[masks])
        readings = {"csi": gains} if mode == "csi" else {"power_db": 20 * np.log10(abs(gains))}
        fitted = rismask.calibration_fit(masks, **readings)
        best = rismask.optimize(channel=channel, cells={"states": STATES}, time_limit_ms=50)
        loss_db = best.power_db - 20 * np.log10(abs(dipoles.gains(channel, STATES[fitted.best.bits])[0]))
        assert loss_db <= 0.5 if fitted.fit.trusted else "tune" in fitted.warnings[0]
        assert strength < 1 or not fitted.fit.trusted


def test_tuning_nears_the_best_of_a_coupled_surface_through_noise_and_drift():
    losses = []
    for seed in range(4):
        link = Link(dipoles.coupled_link(seed, spacing=(0.5, 0.5)), STATES, {})
        done = tuned(Meter(link, 512, seed, drift_db=1).power_db, 512, num_cells=64, seed=seed)
        losses.append(link.best_db() - link.level_db(done.best))
    assert np.mean(losses) < 1.5


@pytest.mark.parametrize(("num_cells", "budget"), [(1, 4), (3, 13), (5, 25), (40, 37), (40, 320)])
def test_tuning_spends_its_budget_exactly_however_the_readings_arrive(client, num_cells, budget):
    lab, masks = Laboratory(1, num_cells, direct=1, snr_db=200), []
    while following := (
        step := client.tune(
            num_cells, budget, masks=masks, csi=lab.response(np.reshape(masks, (-1, num_cells)))
        )
    ).masks:
        masks += following[:7]
        rest = rismask.tune(num_cells, budget, masks=masks, csi=lab.response(masks)).masks
        assert len(following) <= 7 or [mask.hex for mask in rest] == [mask.hex for mask in following[7:]]
    assert len(masks) == step.progress["readings"][-1] == budget
    best = rismask.optimize(lab.cascaded, lab.direct)
    assert budget < 8 * num_cells or 20 * np.log10(abs(lab.response(step.best))) > best.power_db - 1


def test_tuning_obeys_groups_and_starts_from_a_scene():
    scene, cells = ROOM | {"rx": ROOM["rx"][:1]}, {"groups": np.arange(256) % 16, "fixed": {3: 1}}
    first = rismask.tune(scene=scene, cells=cells)
    masks = np.array(first.masks).reshape(-1, 16, 16)
    assert first.best.hex == first.masks[0].hex == rismask.optimize(scene=scene, cells=cells).hex
    assert (masks == masks[:, :1]).all()
    assert masks[:, :, 3].all()


def test_a_real_log_of_columns_is_trusted_and_gives_a_mask_measured_as_the_best(shared):
    log = read_measurements(shared / "measured" / "columns.csv")
    fitted = rismask.calibration_fit(log.masks, power_db=log.power_db)
    assert (fitted.fit.trusted, len(set(fitted.cells["groups"]))) == (True, 16)
    assert log.power_db[log.masks.index({"hex": fitted.best.hex})] >= log.power_db.max() - 0.1


@pytest.mark.slow
def test_a_real_board_on_a_turntable_is_predicted(shared, rng):
    errors = []
    for scene, masks, power_db in list(measured.turntable())[::5]:
        seen, unseen = np.split(rng.permutation(27), [18])
        fitted = rismask.calibration_fit(masks[seen], power_db=power_db[seen], scene=scene, cells=CELLS)
        predicted = rismask.evaluate(masks[unseen], channel=fitted.channel)
        errors += list(np.abs([objective.power_db for objective in predicted] - power_db[unseen]))
    assert np.median(errors) <= 2


def test_apertures_explain_the_levels_of_real_beams(shared):
    errors = [
        rismask.evaluate([mask], scene=scene)[0].power_db - level
        for scene, mask, level in measured.beams("aperture")
    ]
    assert np.std(errors) <= 2.3
