"""Warnings as data."""

import ast
from pathlib import Path

import numpy as np
import pytest

import rismask
from rismask.base import wording
from rismask.base.notes import Note
from tests.jobs.bodies import QUICK


def test_every_code_has_a_sentence_that_its_facts_fill():
    calls = [
        node
        for path in Path(rismask.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Note"
    ]
    assert {call.args[0].value for call in calls} == wording._SENTENCES.keys()
    special = {"causes": {"noise": {"loss_db": 1}}, "remedies": ["more_readings", "tune"]}
    for call in calls:
        facts = {keyword.arg: special.get(keyword.arg, 2) for keyword in call.keywords}
        (text,) = wording.worded([Note(call.args[0].value, *["a.b"][: len(call.args) - 1], **facts)])
        assert (text[-1], "None" in text) == (".", False)


def test_an_answer_has_a_note_for_each_warning(client):
    scene = QUICK["scene"] | {"frequency_hz": 5.5}
    for answer in (rismask.optimize(scene=scene, samples=5), client.optimize(scene=scene, samples=5)):
        assert len(answer.warnings) == 2
        assert answer.raw["notes"] == [
            {"code": "odd_frequency", "field": "scene.frequency_hz", "facts": {"frequency_hz": 5.5}},
            {"code": "unused_option", "field": "samples", "facts": {"method": "auto"}},
        ]
    assert "notes" not in client.optimize([1, 1j]).raw


def test_a_job_has_its_notes_in_its_result(client):
    job = client.locate(**QUICK | {"simulation": {"target": [900, 900, 900]}})
    notes = job.raw["result"]["notes"]
    assert (notes[0]["code"], len(notes)) == ("target_outside", len(job.warnings))


@pytest.mark.parametrize(("level", "cause"), [(0, "constant_readings"), (5, "poor_prediction")])
def test_a_fit_names_why_it_is_not_trusted(client, rng, level, cause):
    masks = rismask.calibration_probes(16, "power")
    power_db = level * rng.standard_normal(len(masks))
    for door in (rismask, client):
        assert cause in door.calibration_fit(masks, power_db=power_db).fit.causes
    clean = 20 * np.log10(abs((1 - 2.0 * np.array(masks)) @ rng.standard_normal(32).view(complex)))
    assert client.calibration_fit(masks, power_db=clean).fit.causes == []
