"""Whatever the schema allows gets an answer or an `InputError`. NumPy's warnings count as faults too."""

import inspect
import json

import numpy as np
import pytest

import rismask
from rismask.service.api.routes.calibration import FitRequest, ProbesRequest, TuneRequest
from rismask.service.api.routes.evaluation import EvaluateRequest, FieldRequest
from rismask.service.api.routes.following import FollowRequest
from rismask.service.api.routes.optimize import OptimizeRequest
from rismask.service.api.shapes.sensing import JobRequest, PlanRequest
from scripts.releases.bodies import drawn
from tests import oracles
from tests.jobs.bodies import QUICK

# Each function's schema, and how many bodies it gets at each oddness.
FUNCTIONS = {
    "optimize": (OptimizeRequest, 200),
    "evaluate": (EvaluateRequest, 300),
    "field": (FieldRequest, 200),
    "calibration_probes": (ProbesRequest, 50),
    "calibration_fit": (FitRequest, 60),
    "tune": (TuneRequest, 150),
    "follow": (FollowRequest, 100),
    "plan": (PlanRequest, 100),
    "locate": (JobRequest, 100),
}


def is_answered(name, body):
    keywords = FUNCTIONS[name][0].model_validate(body).as_keywords()
    try:
        raw = getattr(rismask, name)(**keywords).raw
    except rismask.InputError:
        return False
    json.dumps(raw, allow_nan=False)
    goal = raw.get("goal") or {}
    assert None in (goal.get("value"), goal.get("upper_bound")) or goal["value"] <= goal["upper_bound"]
    return True


def test_every_public_function_is_drawn_for():
    assert FUNCTIONS.keys() == {
        name for name in rismask.__all__ if inspect.isfunction(getattr(rismask, name))
    }


@pytest.mark.slow
@pytest.mark.parametrize("oddness", [0.05, 0.25])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_input_gets_an_answer_or_an_input_error(name, oddness):
    count, answered = FUNCTIONS[name][1], 0
    for seed in range(count):
        try:
            answered += is_answered(name, drawn(name, seed, oddness, newest=True, unreleased=True))
        except Exception as error:
            error.add_note(f"The body is drawn({name!r}, {seed}, {oddness}, newest=True, unreleased=True).")
            raise
    assert answered > count / 4


@pytest.mark.parametrize("oddness", [0.05, 0.25])
def test_so_do_any_readings_that_a_follower_gets(oddness):
    for seed in range(40):
        body, rng = drawn("follow", seed, oddness, newest=True, unreleased=True), np.random.default_rng(seed)
        body["count"] = min(body.get("count", 1), 3)
        if not is_answered("follow", body):
            continue
        step, spread_db = rismask.follow(**body), (0, 1, 10, 300)[seed % 4]
        for _ in range(25):
            readings = [
                rng.choice([np.nan, 1e100, -1e100, *rng.normal(-40, spread_db, 30)]) for _ in step.masks
            ]
            step = rismask.follow(**body, state=step.state, power_db=readings)
            json.dumps(step.raw, allow_nan=False)


@pytest.mark.parametrize("time_limit_ms", [0.001, 2])
def test_so_does_input_with_a_time_limit(time_limit_ms):
    bodies = (drawn("optimize", seed, 0.1) | {"time_limit_ms": time_limit_ms} for seed in range(200))
    assert sum(is_answered("optimize", body) for body in bodies) > 100


@pytest.mark.parametrize("level", [5e-324, 1e-310, 1e-200])
def test_the_rate_of_a_vanishing_channel_is_zero(level):
    best = rismask.optimize([[level, 1j * level], [-level, level]], goal={"kind": "rate", "snr_db": 10})
    assert best.goal.value == pytest.approx(0, abs=1e-100)


@pytest.mark.parametrize("more", [{"tolerances": {"antenna_m": 0.01}}, {"simulation": None}])
def test_a_job_with_no_sensing_cells_is_answered_and_not_sure(more):
    scene, target = QUICK["scene"], QUICK["simulation"]["target"]
    count = scene["ris"]["shape"][0] * scene["ris"]["shape"][1]
    masks = [mask.array for mask in rismask.plan(scene, communication_cells=count).masks]
    if "simulation" in more:
        more = more | {"measurements": {"masks": masks, "csi": oracles.csi(scene, masks, [(target, 0.8)])}}
    found = rismask.locate(**QUICK | {"communication_cells": count} | more)
    assert found.detected
    assert found.ambiguous or found.position == pytest.approx(target, abs=0.01)
