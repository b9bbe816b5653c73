"""The library, the API and the SDK say the same."""

import dataclasses
import inspect
import json

import numpy as np
import pytest

import rismask
import rismask_client
from rismask.service.api.routes import calibration, evaluation, following, optimize, plan
from rismask.service.api.shapes.sensing import JobRequest
from rismask_client import raytracing
from rismask_client._generated.routes import FUNCTIONS
from scripts.contract import GENERATED, ROOT, generated
from scripts.contract.models import choices, name_of
from testbed.scenes import ROOM
from tests.jobs.bodies import QUICK

DOCUMENT = json.loads((ROOT / "openapi/openapi.json").read_text("utf-8"))
SCHEMAS = DOCUMENT["components"]["schemas"]
REQUESTS = {
    "optimize": optimize.OptimizeRequest,
    "evaluate": evaluation.EvaluateRequest,
    "field": evaluation.FieldRequest,
    "calibration_probes": calibration.ProbesRequest,
    "calibration_fit": calibration.FitRequest,
    "tune": calibration.TuneRequest,
    "follow": following.FollowRequest,
    "plan": plan.PlanRequest,
    "locate": JobRequest,
}
BEHIND = ROOM | {"rx": [[-3, 1, 1]]}


def test_the_generated_files_are_current():
    files = generated()
    assert set(GENERATED.glob("*.py")) <= files.keys()
    assert [path.name for path, text in files.items() if path.read_text("utf-8") != text] == [], (
        "make contract"
    )


def test_a_new_field_of_the_api_reaches_the_sdk_typed():
    document = json.loads(json.dumps(DOCUMENT))
    follow = {name: document["components"]["schemas"][f"Follow{name}"] for name in ("Request", "Answer")}
    follow["Request"]["properties"]["first"] = {"$ref": "#/components/schemas/MaskInput"}
    follow["Answer"]["properties"]["velocity_m_s"] = SCHEMAS["FollowAnswer"]["properties"]["direction"]
    files = generated(document)
    assert "first: NotRequired[MaskLike]" in files[GENERATED / "arguments.py"]
    assert '"first": "mask"' in files[GENERATED / "routes.py"]
    assert "velocity_m_s: Reals | None = None" in files[GENERATED / "answers.py"]


@pytest.mark.parametrize("name", [*FUNCTIONS.values(), "locate"])
def test_a_request_has_the_keywords_and_the_defaults_of_its_function(name):
    fields, parameters = REQUESTS[name].model_fields, inspect.signature(getattr(rismask, name)).parameters
    in_process = {"measure", *(SCHEMAS["Channel"]["properties"] if "channel" in fields else ())}
    assert fields.keys() == parameters.keys() - in_process
    for field, details in fields.items():
        default = parameters[field].default
        assert details.is_required() == (default is inspect.Parameter.empty), field
        assert details.is_required() or details.default in (None, default), field


def undeclared(value, schema):
    """The keys of an answer that its schema lacks."""
    for choice in choices(schema):
        choice = SCHEMAS[name_of(choice)] if "$ref" in choice else choice
        if isinstance(value, list) and "items" in choice:
            for item in value[:3]:
                yield from undeclared(item, choice["items"])
        elif isinstance(value, dict) and "properties" in choice:
            for key, item in value.items():
                yield from (
                    undeclared(item, choice["properties"][key]) if key in choice["properties"] else [key]
                )


@pytest.mark.parametrize("path", FUNCTIONS)
def test_every_field_of_an_answer_is_in_its_schema_and_in_the_sdks_object(client, path):
    operation = DOCUMENT["paths"][path]["post"]
    schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
    assert list(undeclared({"warnings": [], "extra": 1}, schema)) == ["extra"]
    for example in operation["requestBody"]["content"]["application/json"]["examples"].values():
        own, served = (getattr(each, FUNCTIONS[path])(**example["value"]) for each in (rismask, client))
        assert list(undeclared(own.raw, schema)) == []
        assert_same(own, served)


def test_a_jobs_result_is_in_its_schema_and_in_the_sdks_objects(client):
    request = QUICK | {"map": True}
    own, job = rismask.locate(**request), client.locate(**request)
    assert list(undeclared(job.raw, SCHEMAS["JobAnswer"])) == []
    assert_same(own, job.result)
    for field in {each.name for each in dataclasses.fields(job.result)} - {"raw", "notes"}:
        assert getattr(job, field) is getattr(job.result, field)


def assert_same(own, served):
    """A frame is bytes in the library and hex in the SDK, as both were released."""
    if dataclasses.is_dataclass(served):
        for name in {field.name for field in dataclasses.fields(served)} - {"raw", "solve_ms"}:
            assert_same(getattr(own, name), getattr(served, name))
    elif isinstance(own, list | dict):
        assert len(own) == len(served)
        for key in own if isinstance(own, dict) else range(len(own)):
            assert_same(own[key], served[key])
    else:
        assert isinstance(served, np.ndarray) == isinstance(own, np.ndarray)
        np.testing.assert_equal(served, own.hex().upper() if isinstance(own, bytes) else own)


def test_the_sdks_answers_have_a_note_for_each_warning(client):
    mask, plane = np.zeros(256), {"at_m": 1, "min": [0, 0], "max": [1, 1], "resolution": [2, 2]}
    job = client.locate(**QUICK | {"scene": QUICK["scene"] | {"tx": [[-0.5, 0, 1]]}})
    for answer in (
        client.optimize(scene=BEHIND),
        *client.optimize_batch([{"scene": BEHIND}]),
        client.evaluate([mask], scene=BEHIND),
        client.field(BEHIND, mask, plane),
        client.follow(BEHIND),
        client.plan(BEHIND),
        job,
    ):
        assert len(answer.notes) == len(answer.warnings)
        assert isinstance(answer.notes[0], rismask_client.Note)
        assert (answer.notes[0].code, answer.notes[0].facts) == ("behind_surface", {"others": 0})
    assert job.result.notes == job.notes
    assert client.optimize([1, 2j]).notes == []


@pytest.mark.parametrize(
    "more",
    [
        {"ris": ROOM["ris"] | {"shape": [0, 4]}},
        {"ris": ROOM["ris"] | {"tangent": ROOM["ris"]["normal"]}},
        {"ris": ROOM["ris"] | {"coupling": {"re": [[0.9, 0.9]], "im": [[0, 0]]}}},
        {"ris": [ROOM["ris"], ROOM["ris"] | {"spacing_m": -1}]},
        {"tx_antenna": {"gain_dbi": 99.5}},
        {"frequency_hz": -1},
    ],
)
def test_a_bad_scene_gets_one_message_everywhere(client, more):
    said = set()
    for call in (rismask.optimize, client.optimize, lambda scene: raytracing.channel(None, scene)):
        with pytest.raises((rismask.InputError, rismask_client.InvalidRequest)) as refusal:
            call(scene=ROOM | more)
        said.add((refusal.value.field, str(refusal.value)))
    assert len(said) == 1
