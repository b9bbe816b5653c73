"""Fits and tunings with a scene, on links whose truth the library's model did not make."""

import json
from dataclasses import replace

import numpy as np
import pytest

import rismask
from rismask.channel.scene import Scene
from testbed import campaigns, measured
from testbed.campaigns import Meter, picked_beam, simulated, tuned

FOUR = 0.85 * 1j ** np.arange(4)


def loss_db(link, mask):
    return link.best_db() - link.level_db(mask)


def learned(link, budget, name="power_db", **meter):
    return tuned(getattr(Meter(link, budget, 0, **meter), name), budget, name, **link.told)


def random_masks(rng, link, count):
    return rng.integers(len(link.states), size=(count, link.num_cells))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "name"),
    [
        ({"coupling": 1}, "power_db"),
        ({"coupling": 1, "states": FOUR, "constant": 2}, "csi"),
        ({"walls": 0.6, "hidden": True, "constant": 0.3}, "power_db"),
    ],
)
def test_96_readings_tune_through_coupling_walls_drift_and_losses(truth, name):
    link = simulated(1, **truth)
    done = learned(link, 96, name, drift_db=1, lost=0.05)
    assert loss_db(link, done.best) < 1
    assert ("coupling" in done.scene["ris"]) == ("coupling" in truth)
    assert rismask.evaluate([done.best], **done.model)[0].power_db == pytest.approx(
        link.level_db(done.best) + 0.5, abs=0.7
    )


@pytest.mark.slow
def test_a_learned_board_needs_few_readings_for_its_next_link():
    first, second = simulated(2, coupling=1), simulated(3, coupling=1)
    surface = json.loads(json.dumps(learned(first, 160).scene["ris"]))
    assert (
        loss_db(
            second, learned(replace(second, told={"scene": second.told["scene"] | {"ris": surface}}), 24).best
        )
        < 0.7
    )


def test_an_unplaced_receiver_is_found(rng):
    link = simulated(4, (12, 12))
    stated = link.told["scene"].pop("rx")[0]
    masks = random_masks(rng, link, 96)
    fitted = rismask.calibration_fit(
        masks, csi=Meter(link, 96, 0).csi(masks), **link.told, tolerances={"tx_m": 0}
    )
    found = np.array(fitted.scene["rx"][0])
    assert found @ stated / np.linalg.norm(found) / np.linalg.norm(stated) > 0.995
    assert (fitted.scene["tx"], fitted.fit.trusted) == (link.told["scene"]["tx"], True)


@pytest.mark.parametrize("states", [campaigns.LOSSY, FOUR])
def test_a_coupled_fit_gives_a_model_and_a_channel_that_is_exact_near_its_best(client, rng, states):
    link = simulated(5, coupling=0.7, constant=1, states=states)
    masks, unseen = random_masks(rng, link, 96), random_masks(rng, link, 20)
    cells = {"states": states, "fixed": {0: 1}}
    masks[:, 0] = 1
    fitted = client.calibration_fit(masks, csi=link.gains(masks), scene=link.told["scene"], cells=cells)
    assert fitted.model["cells"]["states"] == pytest.approx(states)
    predicted = [each.norm for each in client.evaluate(unseen, **fitted.model)]
    assert predicted == pytest.approx(abs(link.gains(unseen)), abs=0.2 * np.mean(predicted))
    again = client.optimize(**fitted.model)
    assert (again.mask, again.warnings, fitted.best.mask.levels[0]) == (fitted.best.mask, [], 1)
    near = (fitted.best.mask.levels + np.eye(65, 64, dtype=int)) % len(states)
    linear, whole = (
        client.evaluate(near, **each)
        for each in ({"channel": fitted.channel, "cells": fitted.cells}, fitted.model)
    )
    assert [each.norm for each in linear] == pytest.approx([each.norm for each in whole])
    assert client.optimize(scene=fitted.scene, cells=cells).mask.size == 64


@pytest.mark.parametrize("gains", [[1, 2j, -1, -2j], [1, 1, 1, -1]])
def test_coupled_links_are_trusted_only_if_two_hops_can_hold_their_gains(rng, gains):
    scene = simulated(0, (5, 5)).told["scene"] | {"direct_path": False}
    scene |= {"tx": [[0.3, 0, 1], [-0.5, 0.2, 1.2]], "rx": [[1, 0.3, 2], [-1, 0, 1.5]]}
    scene["ris"]["coupling"] = [[0, 0.2j], [0.2, 0]]
    masks, network = rng.integers(2, size=(40, 25)), Scene.parse(scene).network
    csi = gains * np.array([network.received(1.0 - 2 * mask[None] + 0j) for mask in masks])
    quality = rismask.calibration_fit(masks, csi=csi, scene=scene).fit
    assert (quality.trusted, "misfit" in quality.causes) == (gains[1] == 2j, gains[1] == 1)


def test_a_scene_of_one_cell_is_fitted_though_most_of_its_readings_are_alike(rng):
    masks = (np.arange(24) % 3 == 0).astype(int)[:, None]
    csi = 0.2 + (1 - 2 * masks[:, 0]) * (0.6 + 0.8j) + 0.01 * rng.standard_normal(24)
    fitted = rismask.calibration_fit(masks, csi=csi, **simulated(0, (1, 1)).told)
    assert (fitted.fit.trusted, fitted.cascaded[0]) == (True, pytest.approx(0.6 + 0.8j, abs=0.02))


@pytest.mark.parametrize(("count", "is_one_wave"), [(18, True), (96, False)])
def test_cells_get_errors_of_their_own_only_where_readings_are_many(rng, count, is_one_wave):
    link = simulated(8, constant=2)
    link.channel["ris_rx"] = link.channel["ris_rx"] * np.exp(0.3j * rng.standard_normal(64))
    masks = random_masks(rng, link, count)
    fitted = rismask.calibration_fit(masks, power_db=Meter(link, count, 0).power_db(masks), **link.told)
    # One spherical wave has no ripple from cell to cell.
    ripple = np.abs(np.diff(np.log(np.abs(fitted.cascaded)).reshape(8, 8), 2)).max()
    assert (ripple < 0.003) == is_one_wave
    assert loss_db(link, fitted.best.mask) < 1


def test_tuning_obeys_groups_and_stuck_cells():
    link = simulated(6, constant=1)
    link.told["cells"] = {"groups": np.arange(64) // 2, "fixed": {5: 1}}
    meter, shown = Meter(link, 64, 0), []
    done = tuned(lambda masks: shown.extend(masks) or meter.power_db(masks), 64, **link.told)
    masks = np.array(shown)
    assert (len(masks), masks[:, 4:6].all(), (masks[:, ::2] == masks[:, 1::2]).all()) == (64, True, True)
    assert done.best in shown
    assert loss_db(link, done.best) < 0.5


def test_csi_whose_phase_jumps_is_used_as_powers(rng):
    link = simulated(7, constant=1)
    meter = Meter(link, 64, 0)
    done = tuned(
        lambda masks: meter.csi(masks) * np.exp(2j * np.pi * rng.random(len(masks))), 64, "csi", **link.told
    )
    assert (loss_db(link, done.best) < 0.5, done.fit.r2 > 0.9) == (True, True)


def test_a_scene_that_explains_nothing_hands_over_to_the_climb():
    link = campaigns.unexplained(1)
    done = learned(link, 512)
    assert "scene_misfit" in [note.code for note in done.notes]
    assert loss_db(link, done.best) < 1


def test_masks_that_beat_a_poor_model_are_no_change():
    link, rng = campaigns.unexplained(4, (16, 16)), np.random.default_rng(0)
    cells = campaigns.cells_of(link.told["scene"]["ris"])
    ways = sum(np.linalg.norm(cells - link.told["scene"][end], axis=1) for end in ("tx", "rx"))
    beam = np.exp(-2j * np.pi * ways / campaigns.WAVELENGTH_M)
    link.channel |= {
        "ris_rx": beam + link.channel["ris_rx"] / link.channel["ris_rx"].std(),
        "direct": 0,
    }
    aimed = (beam * np.exp(2j * np.pi * rng.random((100, 1)))).real < 0
    best = np.array(rismask.optimize(channel=link.channel).mask)
    masks = np.vstack(
        [
            aimed ^ (rng.random((100, 256)) < rng.uniform(0, 0.5, (100, 1))),
            best ^ (rng.random((12, 256)) < 0.02),
        ]
    )
    fitted = rismask.calibration_fit(masks, power_db=Meter(link, 112, 0).power_db(masks), **link.told)
    assert "changed" not in [*fitted.fit.causes, *(note.code for note in fitted.notes)]
    assert fitted.fit.left_out > 90


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1012, 1017])
def test_a_few_paths_that_explain_a_part_of_a_random_channel_hand_over_too(seed):
    link = campaigns.unexplained(seed, (16, 16))
    done = tuned(Meter(link, 2048, seed).power_db, 2048, seed=seed, **link.told)
    assert "scene_misfit" in [note.code for note in done.notes]


@pytest.mark.parametrize("name", ["csi", "power_db"])
def test_a_few_masks_read_many_times_are_not_trusted(rng, name):
    for seed in range(3):
        link = simulated(seed, constant=1)
        masks = random_masks(rng, link, 8).repeat(8, axis=0)
        quality = rismask.calibration_fit(
            masks, **{name: getattr(Meter(link, 64, seed), name)(masks)}, **link.told
        ).fit
        assert (quality.trusted, "few_readings" in quality.causes) == (False, True)


@pytest.mark.slow
@pytest.mark.parametrize("number", [2, 13])
def test_128_powers_tune_a_full_wave_surface(shared, number):
    link = campaigns.full_wave(number, 0)
    assert loss_db(link, learned(link, 128).best) < 0.7


@pytest.mark.slow
def test_a_full_wave_board_that_was_learned_on_one_link_serves_others(shared):
    first = campaigns.full_wave(0, 1)
    scene = tuned(Meter(first, 256, 100).power_db, 256, seed=100, **first.told).scene
    assert np.shape(scene["ris"]["coupling"]["re"]) >= (4, 4)
    links = [campaigns.full_wave(number, 1) for number in (1, 4, 5)]
    links = [replace(link, told={"scene": scene | {"rx": link.told["scene"]["rx"]}}) for link in links]
    assert np.mean([loss_db(link, learned(link, 16).best) for link in links]) < 0.5


@pytest.mark.slow
def test_128_powers_find_a_hidden_receiver_in_a_ray_traced_office(shared):
    link = campaigns.office(5, 0, 2)
    assert loss_db(link, learned(link, 128).best) < 1.2


@pytest.mark.slow
def test_36_powers_pick_the_beam_of_a_physical_array(shared):
    clear, blocked = (
        [picked_beam(each) for each in list(measured.array_captures(name))[:5]]
        for name in ("clear", "blocked")
    )
    assert sum(loss <= 1 for loss, _ in clear) >= 4
    assert all(loss < 3 for loss, trusted in clear + blocked if trusted)
