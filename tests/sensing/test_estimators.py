import numpy as np
import pytest

import rismask
from testbed.scenes import PAPER_REGION, ROOM, ROOM_REGION, WAVELENGTH_M, isac_scene, rayleigh
from testbed.trials import run_trials
from tests import oracles

SCENE = isac_scene(8)
PAPER = {"scene": SCENE, "region": PAPER_REGION, "probes": 32}
TARGET = [1.1, 0.3, 0.8]


def locate(**request):
    return rismask.locate(**{"scene": SCENE, "region": PAPER_REGION} | request)


def recorded(rng, targets, *, scene=SCENE, noise=0.1, extra=0, **model):
    masks = rng.integers(2, size=(40, np.prod(scene["ris"]["shape"])), dtype=np.uint8)
    csi = oracles.csi(scene, masks, targets, **model) + extra
    return {"masks": masks, "csi": csi + noise * rayleigh(rng, *csi.shape)}


@pytest.mark.parametrize("communication_cells", [0, 32, 56])
def test_joint_finds_random_targets_and_knows_its_error(communication_cells):
    trials = run_trials(map, PAPER | {"communication_cells": communication_cells}, 30)
    assert not trials.missed.any()
    assert trials.errors.mean() < 0.02
    assert 1 / 1.5 < trials.normalised_error < 1.5


def test_joint_finds_targets_in_a_room():
    trials = run_trials(map, {"scene": ROOM, "region": ROOM_REGION, "communication_cells": 128}, 20)
    assert (trials.errors * trials.wavelength_m < 0.01).sum() >= 19


def test_an_empty_region_is_not_a_detection():
    assert not run_trials(map, PAPER, 40, present=False).values("detected").any()
    assert not locate(simulation={"target": None}).raw["detected"]


def test_without_sensing_cells_a_wrong_answer_says_ambiguous():
    trials = run_trials(map, PAPER | {"communication_cells": 64}, 40)
    assert trials.missed.sum() > 5
    assert trials.values("ambiguous")[trials.missed].all()
    assert all(result["ambiguous"] for result in trials.results if max(result["std_m"]) > WAVELENGTH_M / 4)
    assert all(len(result["candidates"]) > 1 for result in trials.results if result["ambiguous"])


def test_a_room_that_cannot_be_narrowed_down_is_ambiguous():
    outcome = locate(
        scene=ROOM, region=ROOM_REGION, communication_cells=256, simulation={"target": TARGET, "snr_db": 30}
    )
    assert outcome.raw["ambiguous"]
    assert "only a part of it was searched" in " ".join(outcome.warnings)


@pytest.mark.parametrize(("num_tx", "num_rx"), [(1, 1), (2, 1), (3, 2)])
@pytest.mark.parametrize("propagation", ["normalized", "friis"])
def test_any_antennas_and_any_masks_without_noise(rng, num_tx, num_rx, propagation):
    transmitters = [[0, 0, 1], [0.5, -0.9, 0.2], [1.5, 0.9, 0.1]]
    scene = SCENE | {"tx": transmitters[:num_tx], "rx": SCENE["rx"][:num_rx], "propagation": propagation}
    outcome = locate(scene=scene, measurements=recorded(rng, [(TARGET, 0.3 - 0.5j)], scene=scene, noise=0))
    assert outcome.raw["position"] == pytest.approx(TARGET, abs=1e-3)
    assert (outcome.raw["ambiguous"], outcome.warnings) == (False, [])


def test_a_flat_region_is_a_known_height(rng):
    region = {"min": [0, -1, 0.8], "max": [2, 1, 0.8]}
    result = locate(region=region, measurements=recorded(rng, [(TARGET, 0.8)]), map=True).raw
    assert result["position"] == pytest.approx(TARGET, abs=0.01)
    assert (result["position"][2], result["std_m"][2]) == (0.8, 0)
    row, column = np.unravel_index(np.argmax(result["map"]["explained_db"]), (81, 81))
    assert [result["map"]["u_m"][column], result["map"]["v_m"][row]] == pytest.approx(TARGET[:2], abs=0.03)


def test_a_region_of_one_point_is_a_yes_or_no(rng):
    result = locate(region={"min": TARGET, "max": TARGET}, measurements=recorded(rng, [(TARGET, 0.8)])).raw
    assert (result["position"], result["std_m"], result["ambiguous"]) == (TARGET, [0, 0, 0], False)


def test_measured_states_enter_the_echo_model(rng):
    states = np.array([0.5j, 0.2 - 0.8j])
    measurements = recorded(rng, [(TARGET, 0.8)], states=states)
    assert locate(measurements=measurements, cells={"states": states}).raw["position"] == pytest.approx(
        TARGET, abs=0.01
    )
    assert "does not fit" in locate(measurements=measurements).warnings[-1]


def test_a_background_removes_clutter():
    clutter = [([0.4, -0.6, 0.3], 1.5)]
    measurements = recorded(np.random.default_rng(1), [(TARGET, 0.8), *clutter])
    background = recorded(np.random.default_rng(1), clutter, noise=0)["csi"]
    outcome = locate(measurements=measurements | {"background": background})
    assert outcome.raw["position"] == pytest.approx(TARGET, abs=0.01)
    assert outcome.warnings == []


@pytest.mark.parametrize(
    "targets", [[(TARGET, 0.8), ([0.5, -0.6, 1.2], 0.1)], [([3.5, 0.2, 1.0], 0.8)]], ids=["second", "outside"]
)
def test_a_target_that_was_not_asked_for_gives_no_confident_position(rng, targets):
    outcome = locate(measurements=recorded(rng, targets))
    assert (outcome.model_fits, outcome.ambiguous) == (False, True)
    assert "not noise" in outcome.warnings[0]


@pytest.mark.parametrize(
    "fault",
    [{"extra": np.array([0.3, -0.4j, 0.2])}, {"scene": SCENE | {"rx": np.add(SCENE["rx"], 0.02).tolist()}}],
    ids=["static clutter", "wrong geometry"],
)
def test_a_scene_that_does_not_fit_falls_back_and_says_so(rng, fault):
    outcome = locate(measurements=recorded(rng, [(TARGET, 0.8)], **fault))
    assert "does not fit" in outcome.warnings[-1]
    assert not outcome.ambiguous
    assert np.linalg.norm(outcome.position - TARGET) < 3 * np.linalg.norm(outcome.std_m) < 0.3


def test_receivers_with_unequal_noise_are_no_misfit(rng):
    outcome = locate(measurements=recorded(rng, [(TARGET, 0.8)], noise=np.array([0.03, 0.1, 0.3])))
    assert outcome.raw["model_fits"]
    assert outcome.raw["position"] == pytest.approx(TARGET, abs=4 * max(outcome.raw["std_m"]))


@pytest.mark.slow
def test_scan_finds_random_targets():
    trials = run_trials(map, PAPER | {"method": "scan"}, 12, random_phase=False)
    assert trials.missed.sum() <= 1
    assert trials.values("probes_used").min() > 16**3
    assert trials.results[0]["std_m"] is None


def test_scan_with_two_transmitters_and_an_empty_region():
    request = {
        "scene": SCENE | {"tx": [[0, 0, 1], [0.5, -0.9, 0.2]]},
        "method": "scan",
        "communication_cells": 16,
    }
    request["region"] = {"min": [0.7, 0, 0.5], "max": [1.5, 0.6, 1.1]}
    assert locate(**request, simulation={"target": TARGET, "snr_db": 20}).raw["error_m"] < WAVELENGTH_M / 4
    assert locate(**request, simulation={"target": None, "snr_db": 20}).raw["position"] is None


def test_the_simulated_powers_are_the_papers():
    result = locate(communication_cells=64, simulation={"target": TARGET}).raw
    # The paper prints 30.08 dBW for this scene.
    assert result["communication_power_db"] == pytest.approx(30.08, abs=0.5)
    assert result["total_power_db"] != result["communication_power_db"]
