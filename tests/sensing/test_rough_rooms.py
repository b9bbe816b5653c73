"""Rooms that differ from their scene. Recorded readings come from the tests' own model of the room."""

import json

import numpy as np
import pytest

import rismask
from rismask_client import Reading
from testbed.scenes import PAPER_REGION, ROOM, ROOM_REGION, isac_scene, rayleigh
from testbed.trials import IN_ROOM, TAPE, full_wave_trial, run_trials, several_targets
from tests import oracles

TARGET, OTHER = np.array([1.9, 0.6, 1.1]), np.array([1.3, -0.9, 0.5])


def radio(rng, targets=(TARGET,), scene=ROOM):
    """Antennas 1 cm off, and receivers with gains of their own."""
    true = scene | {end: scene[end] + rng.normal(0, 0.01, np.shape(scene[end])) for end in ("tx", "rx")}
    gains = rng.uniform(0.5, 2, len(scene["rx"])) * np.exp(2j * np.pi * rng.random(len(scene["rx"])))

    def measure(masks):
        both = np.array([oracles.csi(true, masks, [(at, 0.8j) for at in each]) for each in (targets, [])])
        return Reading(*(gains * both + 0.03 * rayleigh(rng, *both.shape)))

    return measure


def recorded(rng, **room):
    masks = rng.integers(2, size=(64, 256))
    return {"masks": masks, **radio(rng, **room)(masks)._asdict()}


def is_honest(found, truth=TARGET):
    return np.linalg.norm(found.position - truth) < 3 * np.linalg.norm(found.std_m) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("known", "simulation"),
    [
        ({"tolerances": TAPE | {"cell_deg": 10}}, {}),
        ({}, {"errors": TAPE}),
        ({"tolerances": TAPE}, {"background": False}),
    ],
    ids=["tolerances", "falling back", "no background"],
)
def test_simulated_rooms_give_centimetres_with_honest_deviations(known, simulation):
    trials = run_trials(map, IN_ROOM | known, 6, snr_db=30, seed=3, **simulation)
    errors, lengths = trials.values("error_m"), np.linalg.norm(trials.values("std_m"), axis=1)
    assert np.median(errors) < 0.04
    assert (errors < 3 * lengths).all()
    assert np.linalg.norm(lengths) < 3 * np.linalg.norm(errors)
    assert not trials.values("ambiguous").any()
    empty = run_trials(map, IN_ROOM | known, 4, snr_db=30, present=False, **simulation)
    assert not empty.values("detected").any()


@pytest.mark.parametrize("num_rx", [1, 3])
@pytest.mark.parametrize("known", [{}, {"tolerances": TAPE}], ids=["fallback", "tolerances"])
def test_recorded_readings_of_a_tape_measured_room(rng, known, num_rx):
    scene = ROOM | {"rx": ROOM["rx"][:num_rx]}
    found = rismask.locate(scene, ROOM_REGION, measurements=recorded(rng, scene=scene), **known)
    assert is_honest(found)
    assert not found.ambiguous
    assert any("does not fit" in warning for warning in found.warnings) == (not known)


@pytest.mark.slow
@pytest.mark.parametrize("known", [{}, {"tolerances": TAPE}], ids=["fallback", "tolerances"])
@pytest.mark.parametrize("with_background", [False, True])
@pytest.mark.parametrize(("num_rx", "num_clocks"), [(3, 1), (3, 3), (1, 1)])
def test_a_jumping_phase_is_removed_or_named(rng, known, with_background, num_rx, num_clocks):
    scene = ROOM | {"rx": ROOM["rx"][:num_rx]}
    readings = recorded(rng, scene=scene)
    for name in ("csi", "background"):
        readings[name] = readings[name] * np.exp(2j * np.pi * rng.random((64, num_clocks)))
    if not with_background:
        del readings["background"]
    found = rismask.locate(scene, ROOM_REGION, measurements=readings, **known)
    if num_clocks < num_rx:
        assert is_honest(found)
        assert "jumps" in found.warnings[0]
    else:
        assert (found.detected, found.model_fits) == (False, False)
        assert "not coherent" in found.warnings[0]


@pytest.mark.parametrize("seed", [0, 2, 7, 11])
def test_one_to_three_targets_are_found_and_none_is_invented(seed):
    assert several_targets(seed)


@pytest.mark.slow
def test_a_live_job_finds_two_targets_in_a_rough_room(client, rng):
    job = client.locate(
        ROOM, ROOM_REGION, tolerances=TAPE, max_targets=3, measure=radio(rng, [TARGET, OTHER])
    )
    found = sorted(job.result.targets, key=lambda target: -target.position[0])
    assert [is_honest(*pair) for pair in zip(found, (TARGET, OTHER), strict=True)] == [True, True]
    assert job.result.position.tolist() == job.result.targets[0].position.tolist()


@pytest.mark.slow
def test_risctl_takes_tolerances_and_shows_every_target(run, tmp_path):
    targets = [
        {"position": TARGET.tolist()},
        {"position": OTHER.tolist(), "reflection": {"re": 0, "im": 0.2}},
    ]
    (tmp_path / "job.json").write_text(
        json.dumps(IN_ROOM | {"simulation": {"targets": targets, "snr_db": 40}})
    )
    flags = ("--antenna-m", 0.01, "--max-targets", 2, "--plot", "map.svg")
    printed = run("risctl", "locate", "job.json", *flags).stdout
    assert ("position 2" in printed, "error 2" in printed) == (True, True)
    assert "95% ellipses" in (tmp_path / "map.svg").read_text()


@pytest.mark.slow
def test_full_wave_targets_are_found_with_honest_deviations(shared):
    for target in (0, 5, 7):
        found = full_wave_trial((target, 0.9))
        assert found["error_m"] < min(0.03, 3 * np.linalg.norm(found["std_m"]))
        assert not found["ambiguous"]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"tolerances": {"antenna_m": -0.01}}, "tolerances.antenna_m"),
        ({"tolerances": {"antenna_m": 10}}, "tolerances.antenna_m"),
        ({"tolerances": {"cell_deg": 200}}, "tolerances.cell_deg"),
        ({"max_targets": 5}, "max_targets"),
        ({"max_targets": 4, "probes": 8}, "max_targets"),
        ({"max_targets": 2, "method": "scan"}, "max_targets"),
        ({"tolerances": TAPE, "method": "scan"}, "tolerances"),
        ({"simulation": {"target": [1, 0, 1], "targets": []}}, "simulation.targets"),
    ],
)
def test_what_cannot_be_done_is_refused_before_a_job_starts(http, fields, field):
    body = {"scene": isac_scene(8), "region": PAPER_REGION, "simulation": {"target": [1, 0, 1]}} | fields
    response = http.post("/v1/localization/jobs", json=body)
    assert (response.status_code, response.json()["field"]) == (422, field)
