import json
from pathlib import Path

import numpy as np
import pytest

import rismask
from rismask.base import sealed
from testbed.scenes import ROOM

SCENE = ROOM | {"rx": ROOM["rx"][:1]}


@pytest.fixture(scope="module")
def state():
    """With a track, a lost path and sightings."""
    step = rismask.follow(SCENE)
    for reading in [0, -25, *[0] * 20, -30, -32, -28, -9, -9]:
        step = rismask.follow(SCENE, state=step.state, power_db=[reading])
    return step.state


def with_surface(**fields):
    return {"scene": SCENE | {"ris": SCENE["ris"] | fields}}


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        (lambda text: {"state": text[:-8]}, "state", "is damaged"),
        (lambda text: {"state": text[:99] + "AB"[text[99] == "A"] + text[100:]}, "state", "is damaged"),
        (lambda text: {"state": "A" * 32_004}, "state", "the limit is 32,000"),
        (lambda text: {"state": sealed.seal(3, sealed.unseal(text, 2)[1])}, "state", "version 3"),
        (lambda text: {"state": sealed.seal(2, sealed.unseal(text, 2)[1] + b"0")}, "state", "is damaged"),
        (lambda text: {"state": rismask.tune(16, 32).state}, "state", "from tune"),
        (lambda text: with_surface(shape=[32, 8]), "state", "another surface"),
        (lambda text: with_surface(center=[0, 1, 1.5]), "state", "another surface"),
        (
            lambda text: {"cells": {"states": {"db": [0] * 3, "deg": [0, 120, 240]}}},
            "state",
            "number of states",
        ),
        (lambda text: {"state": None}, "state", "is required with power_db"),
        (lambda text: {"power_db": None}, "power_db", "has 0 readings"),
        (lambda text: {"power_db": [1, 2]}, "power_db", "has 2 readings"),
        (lambda text: {"count": 65}, "count", "1 to 64"),
        (lambda text: {"scene": ROOM}, "scene.rx", "follow takes one"),
        (lambda text: {"scene": SCENE | {"frequency_hz": [5e9, 6e9]}}, "scene.frequency_hz", "takes one"),
        (lambda text: with_surface(shape=[200, 200]), "scene.ris.shape", "16,384 bits"),
        (lambda text: {"cells": {"groups": [0] * 256, "fixed": {"0": 1}}}, "cells.fixed", "no cell"),
    ],
)
def test_it_is_named(http, state, change, field, cause):
    response = http.post("/v1/follow", json={"scene": SCENE, "state": state, "power_db": [0]} | change(state))
    assert (response.status_code, response.json()["field"]) == (422, field)
    assert cause in response.json()["detail"]


def test_a_forged_state_gets_an_answer_or_an_error(state, rng):
    first = rismask.follow(SCENE).state
    answered = 0
    for trial in range(400):
        body = bytearray(sealed.unseal((state, first)[trial % 2], 2)[1])
        for _ in range(rng.integers(1, 4)):
            kind = rng.choice(["<f8", "<f4"])
            size = np.dtype(kind).itemsize
            place = sealed.DIGEST + size * rng.integers(24 if size == 8 else (len(body) - 20) // size)
            value = rng.choice([0, -1, 1e-30, 1, 3, 9e3, 1e11, 1e23, np.nan, np.inf])
            body[place : place + size] = np.array(value, kind).tobytes()
        try:
            step = rismask.follow(SCENE, state=sealed.seal(2, bytes(body)), power_db=[rng.normal(0, 40)])
        except rismask.InputError as error:
            assert error.field in ("state", "power_db")  # noqa: PT017
            continue
        json.dumps(rismask.follow(SCENE, state=step.state, power_db=[0]).raw, allow_nan=False)
        answered += 1
    assert 100 < answered < 350


@pytest.mark.parametrize(
    ("shape", "num_states", "count"), [((16, 16), 2, 64), ((64, 64), 2, 8), ((64, 64), 16, 2)]
)
def test_the_longest_state_is_within_the_limit(rng, shape, num_states, count):
    request = with_surface(shape=shape) | {
        "cells": {"states": np.exp(1j * np.arange(num_states))},
        "count": count,
    }
    step = rismask.follow(**request)
    with_track = len(step.state)
    request["scene"]["rx"] = None
    step = rismask.follow(**request)
    with_track -= len(step.state)
    for _ in range(5):
        step = rismask.follow(**request, state=step.state, power_db=np.zeros(count))
    assert 7000 < with_track < sealed.MAX_CHARACTERS - len(step.state)


@pytest.mark.parametrize("cut", [0, 16])
def test_a_state_of_version_1_goes_on(cut):
    """It is locked, and has sightings and a lost path. Release e6d0f25 wrote it without the last 16 bytes."""
    old = json.loads(Path(__file__).with_name("state_1.json").read_text())
    body = sealed.unseal(old["state"], 1)[1]
    step = rismask.follow(SCENE, state=sealed.seal(1, body[: len(body) - cut]), power_db=old["power_db"])
    assert step.locked
    assert step.direction == pytest.approx(old["direction"], abs=1e-4)
