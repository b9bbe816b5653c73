import inspect
import json

import numpy as np
import pytest

import rismask
from rismask.service.api.routes import calibration, evaluation, following, optimize, plan
from rismask_client import Reading
from testbed.scenes import ROOM, isac_scene, rayleigh
from tests import oracles
from tests.jobs.bodies import LIVE, QUICK, TARGET, measure

ROUTES = {
    "/v1/optimize": (rismask.optimize, optimize.OPTIMIZE),
    "/v1/evaluate": (rismask.evaluate, evaluation.EVALUATE),
    "/v1/field": (rismask.field, evaluation.FIELD),
    "/v1/calibration/probes": (rismask.calibration_probes, calibration.PROBES),
    "/v1/calibration/fit": (rismask.calibration_fit, calibration.FIT),
    "/v1/calibration/tune": (rismask.tune, calibration.TUNE),
    "/v1/follow": (rismask.follow, following.FOLLOW),
    "/v1/isac/plan": (rismask.plan, plan.PLAN),
}


def timeless(answer):
    return json.loads(json.dumps(answer), object_hook=lambda part: part | {"solve_ms": None})


@pytest.mark.parametrize("path", ROUTES)
def test_a_saved_request_as_keywords_gives_the_routes_answer(http, path):
    function, requests = ROUTES[path]
    for request in requests.values():
        assert timeless(function(**request).raw) == timeless(http.post(path, json=request).json())


def test_locate_gives_the_jobs_result_with_no_store(client):
    assert rismask.locate(**QUICK).raw == client.locate(**QUICK).raw["result"]


@pytest.mark.parametrize("radio", [measure, lambda masks: Reading(measure(masks))])
def test_locate_takes_its_readings_from_a_function(radio):
    assert rismask.locate(**LIVE, measure=radio).position == pytest.approx(TARGET, abs=0.01)
    with pytest.raises(rismask.InputError, match="measure: is required"):
        rismask.locate(**LIVE)


def test_every_argument_is_in_its_docstring():
    for function in filter(inspect.isfunction, map(vars(rismask).get, rismask.__all__)):
        for name in inspect.signature(function).parameters:
            assert f" {name}: " in function.__doc__, (function.__name__, name)


def test_an_unknown_keyword_is_named():
    with pytest.raises(rismask.InputError, match="sed: is not a known field; did you mean 'seed'"):
        rismask.optimize([1], sed=1)
    with pytest.raises(TypeError, match="plane: is required"):
        rismask.field(ROOM, np.zeros(256))


def test_masks_come_as_arrays_objects_or_json(rng):
    cascaded, bits = rayleigh(rng, 5), np.array([1, 0, 0, 1, 1])
    forms = [bits, bits.astype(bool), {"hex": "98"}, rismask.Mask(size=5, bits="10011", hex="98")]
    powers = [objective.power for objective in rismask.evaluate(masks=forms, cascaded=cascaded)]
    assert powers == pytest.approx([oracles.powers(bits, cascaded)[0]] * 4)
    with pytest.raises(rismask.InputError, match=r"masks\[0\].*0 and 1"):
        rismask.evaluate(masks=[1 - 2 * bits], cascaded=cascaded)


@pytest.mark.parametrize("level", [-1, 2, 256, 0.5, np.nan, np.inf])
def test_a_masks_level_that_names_no_state_is_refused(level):
    with pytest.raises(rismask.InputError, match=r"at \[1\], a level out of range"):
        rismask.evaluate(cascaded=[1, 1j, -1], masks=[np.array([0, level, 1])])


def test_the_sdk_gives_the_librarys_field(client, rng):
    request = (
        ROOM,
        rng.integers(2, size=256),
        {"at_m": 1, "min": [1, 0], "max": [2, 1], "resolution": [4, 3]},
    )
    assert client.field(*request).power_db.shape == (3, 4)
    assert np.array_equal(client.field(*request).power_db, rismask.field(*request).power_db)


def test_each_receiver_has_its_power_over_all_transmitters(rng):
    tx_ris, ris_rx, weights = rayleigh(rng, 9, 2), rayleigh(rng, 9, 3), np.array([1, 0, 2, 3, 0, 1])
    solution = rismask.optimize(tx_ris=tx_ris, ris_rx=ris_rx, weights=weights)
    gains = tx_ris.T @ np.diag(1.0 - 2 * solution.bits) @ ris_rx
    expected = (weights.reshape(2, 3) * abs(gains) ** 2).sum(axis=0)
    first, _, last = 10 * np.log10(expected + 1e-300)
    assert solution.receivers_db == [pytest.approx(first), None, pytest.approx(last)]


def test_a_starved_receiver_is_warned_of_and_a_merely_distant_one_is_not(rng):
    solution = rismask.optimize(scene=isac_scene(16))
    assert solution.receivers_db[0] == pytest.approx(-0.4, abs=0.1)
    assert "starves receiver 0" in solution.warnings[0]
    assert rismask.optimize(np.outer(rayleigh(rng, 64), [1, 0.01])).warnings == []


def test_a_wide_channel_may_be_transposed(rng):
    assert "may be transposed" in rismask.optimize(rayleigh(rng, 4, 256)).warnings[0]
    assert rismask.optimize(np.ones((256, 4))).warnings == []


def test_degrees_that_look_like_radians_are_warned_of(rng):
    turns = rng.random(64)
    warned, silent = (rismask.optimize({"db": [0] * 64, "deg": turns * full}) for full in (2 * np.pi, 360))
    assert "radians" in warned.warnings[0]
    assert silent.warnings == []
