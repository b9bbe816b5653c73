"""Rooms in which a localization could be sure and wrong. Their readings come from the tests' own models."""

import json

import numpy as np
import pytest

import rismask
from testbed import sweep
from testbed.scenes import ROOM, ROOM_REGION, rayleigh
from tests import oracles

TAPE = {"antenna_m": 0.01}
TARGET = np.array([1.9, 0.6, 1.1])
STENCIL = np.array([[0.1j, 0.2], [-0.15j, 0.05]])


def codes(found):
    return [note.code for note in found.notes]


def deviations(target, truth):
    return np.linalg.norm(target.position - truth) / np.linalg.norm(target.std_m)


def readings(rng, scene, targets, noise=0.03, **changes):
    masks = rng.integers(2, size=(64, np.prod(scene["ris"]["shape"])))
    csi, background = (oracles.csi(scene, masks, each) for each in (targets, []))
    both = np.array([csi + changes.get("added", 0), background])
    both += noise * rayleigh(rng, *both.shape)
    return {"masks": masks, "csi": both[0], "background": both[1]}


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(start, start + 4) for start in range(5000, 5016, 4)])
def test_cases_drawn_at_random_are_not_sure_and_wrong(seeds):
    outcomes = list(map(sweep.outcome, seeds))
    assert any(each.is_sure for each in outcomes)
    for each in outcomes:
        assert not each.is_sure or (np.array(each.errors_m) < 3 * np.array(each.lengths_m)).all()
        assert each.errors_m or not each.model_fits or each.echo_db < 15
        assert each.facts["jumps"] or not {"not_coherent", "jumps_removed"} & set(each.codes)


def test_a_strong_echo_is_not_taken_for_a_jumping_phase(examples):
    job, truth = json.loads((examples / "locate.json").read_text()), [0.94, -0.23, 0.94]
    job |= {"communication_cells": 0, "simulation": {"target": truth, "snr_db": 30}}
    found = rismask.locate(**job, tolerances=TAPE)
    assert (found.ambiguous, found.warnings) == (False, [])
    assert deviations(found.targets[0], truth) < 3


def test_a_target_that_the_transmitter_does_not_see_is_placed(rng):
    lit = oracles.csi(ROOM, np.zeros(256, int), [(TARGET, 0.8)], states=(0, 0))
    straight = lit - oracles.csi(ROOM, np.zeros(256, int), states=(0, 0))
    found = rismask.locate(
        ROOM, ROOM_REGION, measurements=readings(rng, ROOM, [(TARGET, 0.8)], added=-straight)
    )
    assert not found.ambiguous
    assert deviations(found.targets[0], TARGET) < 3


def test_misplaced_antennas_do_not_make_three_targets_of_one(rng):
    stated = ROOM | {"rx": ROOM["rx"][:2]}
    for _ in range(3):
        true = stated | {
            end: stated[end] + rng.normal(0, 0.01, np.shape(stated[end])) for end in ("tx", "rx")
        }
        found = rismask.locate(
            stated, ROOM_REGION, measurements=readings(rng, true, [(TARGET, 0.8)]), max_targets=3
        )
        assert (len(found.targets), codes(found)) == (1, ["assumed_tolerances"])
        assert deviations(found.targets[0], TARGET) < 3


def test_a_change_that_no_mask_affects_is_not_an_empty_room(rng):
    changed = readings(rng, ROOM, [], added=np.array([0.2, -0.2j, 0.1]))
    found, empty = (
        rismask.locate(ROOM, ROOM_REGION, measurements=each, tolerances=TAPE)
        for each in (changed, readings(rng, ROOM, []))
    )
    assert (found.detected, found.model_fits, codes(found)) == (False, False, ["unexplained_echo"])
    assert (empty.detected, empty.model_fits, codes(empty)) == (False, True, [])


@pytest.mark.slow
def test_what_a_noisy_background_holds_is_no_target(rng):
    for _ in range(3):
        masks = rng.integers(2, size=(256, 256))
        both = oracles.csi(ROOM, masks, [(TARGET, 0.8)]) + 3 * rayleigh(rng, 2, 256, 3)
        taken = {"masks": masks, "csi": both[0], "background": both[1]}
        assert not rismask.locate(ROOM, ROOM_REGION, measurements=taken, tolerances=TAPE).detected


@pytest.mark.slow
def test_clutter_does_not_pass_for_errors_of_the_cells(rng):
    clutter = [(np.array(at), 0.5) for at in ([1.0, 1.9, 2.0], [4.5, -1.0, 0.3], [0.8, -0.9, 2.4])]
    for _ in range(3):
        masks, turns = rng.integers(2, size=(128, 256)), np.exp(0.1j * rng.standard_normal((256, 1)))
        own, states = masks + 2 * np.arange(256), (turns * [1, -1]).ravel()
        csi, background = (
            oracles.csi(ROOM, own, clutter + more, states=states) + 0.003 * rayleigh(rng, 128, 3)
            for more in ([(TARGET, 0.3)], [])
        )
        taken = {"masks": masks, "csi": csi, "background": background}
        found = rismask.locate(ROOM, ROOM_REGION, measurements=taken, tolerances=TAPE | {"cell_deg": 6})
        assert not found.ambiguous
        assert deviations(found.targets[0], TARGET) < 3
        assert np.linalg.norm(found.std_m) < 0.012


def test_a_few_cells_errors_do_not_pass_for_antennas_that_are_far_off():
    found = sweep.outcome(20092)
    assert (found.facts["num_rx"], found.facts["cell_deg"], found.is_sure) == (1, 10, True)
    assert found.errors_m == [pytest.approx(0, abs=0.15)]


def test_echoes_that_fit_only_with_the_antennas_moved_are_ambiguous(rng):
    found = sweep.outcome(20495)
    assert (found.facts["num_targets"], found.ambiguous, found.codes) == (3, True, ["antennas_moved"])
    # A background that shows the antenna's place leaves no doubt.
    misplaced = ROOM | {"rx": np.add(ROOM["rx"], [[0, 0.1, 0], [0, 0, 0], [0, 0, 0]])}
    taken = readings(rng, misplaced, [(TARGET, 0.8)])
    assert codes(rismask.locate(ROOM, ROOM_REGION, measurements=taken, tolerances=TAPE)) == []


def test_a_jumping_phase_makes_no_target_in_an_empty_room():
    request = {"communication_cells": 128, "tolerances": TAPE}
    simulation = {"target": None, "snr_db": 30, "phase_jumps": True}
    for seed in (0, 22):
        found = rismask.locate(ROOM, ROOM_REGION, simulation=simulation, seed=seed, **request)
        assert (found.detected, codes(found)) == (False, ["jumps_removed"])


def test_phases_that_bring_out_nothing_do_not_show_an_empty_room():
    found = sweep.outcome(30270)
    assert (found.facts["jumps"], found.echo_db > 30) == (True, True)
    if found.errors_m:
        assert found.errors_m == [pytest.approx(0, abs=0.05)]
    else:
        assert (found.model_fits, found.codes) == (False, ["not_coherent"])


def test_readings_that_cannot_show_the_antennas_say_what_was_assumed(rng):
    taken = readings(rng, ROOM, [(TARGET, 0.8)])
    taken |= {"csi": taken["csi"] - taken["background"], "background": 0 * taken["background"]}
    found = rismask.locate(ROOM, ROOM_REGION, measurements=taken)
    assert codes(found) == ["assumed_exact"]
    assert found.position == pytest.approx(TARGET, abs=0.005)


@pytest.mark.slow
def test_the_error_lies_along_the_line_from_the_surface(client):
    places = [TARGET, np.array([2.6, -0.7, 1.1])]
    simulation = {"targets": [{"position": at} for at in places], "snr_db": 30}
    found = client.locate(ROOM, ROOM_REGION, simulation=simulation, tolerances=TAPE, max_targets=2).result
    assert len(found.targets) == 2
    for target in found.targets:
        line, (variances, axes) = (
            target.position - ROOM["ris"]["center"],
            np.linalg.eigh(target.covariance_m2),
        )
        assert abs(axes[:, -1] @ line) > 0.99 * np.linalg.norm(line)
        assert variances[-1] > 20 * variances[-2]
        assert target.covariance_m2.diagonal() == pytest.approx(target.std_m**2)
        assert target.error_m == pytest.approx(np.linalg.norm(places - target.position, axis=1).min())
    assert found.error_m == found.targets[0].error_m


@pytest.mark.parametrize("is_told", [True, False])
def test_simulated_coupling_is_used_or_learned(is_told):
    surface = ROOM["ris"] | {"shape": [10, 10], "spacing_m": 0.027}
    simulation = {"target": TARGET, "snr_db": 50, "background": True} | (
        {} if is_told else {"coupling": STENCIL}
    )
    scene = ROOM | {"ris": surface | ({"coupling": STENCIL} if is_told else {})}
    found = rismask.locate(scene, ROOM_REGION, simulation=simulation)
    assert (found.ambiguous, found.model_fits) == (False, True)
    assert found.error_m < min(0.03, 3 * np.linalg.norm(found.std_m))


def test_a_simulation_couples_as_a_scene_does():
    scene = ROOM | {"ris": ROOM["ris"] | {"shape": [4, 5], "coupling": STENCIL}}
    powers = [each.norm**2 for each in rismask.evaluate(rismask.plan(scene, probes=8).masks, scene=scene)]
    found = rismask.locate(scene, ROOM_REGION, probes=8, simulation={"target": None})
    assert found.total_power_db == pytest.approx(10 * np.log10(np.mean(powers)), abs=1e-3)
    with pytest.raises(rismask.InputError, match=r"simulation\.coupling: is not passive"):
        rismask.locate(ROOM, ROOM_REGION, simulation={"target": None, "coupling": [[1.2]]})
