import json

import numpy as np
import pytest
from playwright.sync_api import expect

from tests import oracles
from tests.channel.test_site import SITE
from tests.console.actions import expect_answer, load, open_view, typed_position


def test_with_wiring_the_frame_is_shown_and_copied(page, client, room, tmp_path):
    request = room | {"wiring": {"invert": True, "order": list(range(255, -1, -1))}}
    answer = client.optimize(**request)
    assert answer.frame != answer.mask.hex
    load(page, "#load", tmp_path / "wired.json", request)
    expect(page.locator("#hex")).to_have_text(answer.frame)
    page.get_by_role("button", name="Copy frame").click()
    expect(page.locator("#copied")).to_contain_text("frame")
    assert page.evaluate("navigator.clipboard.readText()") == answer.frame
    page.get_by_label("Remove wiring").click()
    expect_answer(page, client, room)


@pytest.mark.slow
def test_antennas_come_and_go_and_a_goal_shares_the_power_through_a_reload(page, client, room):
    page.get_by_label("Add Rx").click()
    page.get_by_label("Rx 1 (m) y").fill("-1.5")
    page.get_by_label("Maximise").select_option("max_min")
    receivers = [typed_position(page, f"Rx {j}") for j in range(2)]
    fair = client.optimize(**room | {"scene": room["scene"] | {"rx": receivers}}, goal={"kind": "max_min"})
    for _ in range(2):
        expect(page.locator("#goal")).to_have_text(f"{fair.goal.value:.2f} dB")
        expect(page.locator("#receivers td:last-child")).to_have_text(
            [f"{db:.2f}" for db in fair.receivers_db]
        )
        expect(page.locator("#hex")).to_have_text(fair.mask.hex)
        page.reload()
    page.get_by_label("Maximise").select_option("power")
    page.get_by_label("Remove Rx 0").click()
    expect_answer(page, client, room | {"scene": room["scene"] | {"rx": receivers[1:]}})
    expect(page.get_by_label("Remove Rx 0")).to_have_count(0)


def test_propagation_pattern_and_states_are_shown_and_edited(page, client, room):
    expect(page.get_by_label("Propagation")).to_have_value("friis")
    expect(page.get_by_label("State 0 degrees")).to_have_value("-170.1")
    page.get_by_label("Propagation").select_option("normalized")
    page.get_by_label("Cell pattern").select_option("isotropic")
    page.get_by_label("Add state").click()
    page.get_by_label("State 2 degrees").fill("100")
    room["scene"]["propagation"], room["scene"]["ris"]["pattern"] = "normalized", "isotropic"
    room["cells"]["states"] = {"db": [-5.112, -1.823, 0], "deg": [-170.1, 9.3, 100]}
    mask = client.optimize(**room).mask
    assert set(mask.levels) == {0, 1, 2}
    expect(page.locator("#mask button")).to_have_text([str(level) for level in mask.levels])
    expect(page.locator("#field-panel")).to_be_visible()


def test_the_pattern_is_bright_towards_the_receiver(page):
    page.wait_for_selector("[data-marker=far-rx0]")
    here, above = page.evaluate("""() => {
        const canvas = document.querySelector('#pattern canvas'), frame = canvas.getBoundingClientRect();
        const at = document.querySelector('[data-marker=far-rx0] circle').getBoundingClientRect();
        const [u, v] = [(at.x + 14 - frame.x) / frame.width, (at.y + 14 - frame.y) / frame.height];
        const pixels = canvas.getContext('2d');
        return [v, v / 3].map(v => pixels.getImageData(u * canvas.width, v * canvas.height, 1, 1).data[1]);
    }""")
    assert here > 200 > 130 > above


@pytest.mark.parametrize(
    ("label", "typed", "field", "sentence"),
    [
        ("Rx 0 (m) y", "", "scene.rx[0]", "Enter a number."),
        ("Carrier (GHz)", "", "scene.frequency_hz", "Enter a number."),
        ("State 1 dB", "", "cells.states.1.", "Enter a number."),
        ("Cells N1", "0", "scene.ris.shape", "Expected [N1, N2], each at least 1, not [0, 16]."),
    ],
)
def test_an_error_is_one_sentence_at_its_field(page, label, typed, field, sentence):
    page.get_by_label(label).fill(typed)
    expect(page.locator(f'.messages[data-field="{field}"]')).to_have_text(sentence)


@pytest.mark.slow
def test_two_targets_in_an_edited_region_outlast_a_reload(page, client):
    open_view(page, "Locate")
    page.select_option("#locate-preset", "Paper: ISAC, 16×16")
    page.get_by_label("Add target").click()
    page.get_by_label("From (m) x").fill("0.5")
    page.get_by_label("Antennas (m)").fill("-1")
    page.click("#submit")
    expect(page.locator('.messages[data-field="tolerances.antenna_m"]')).to_contain_text("cannot be negative")
    page.get_by_label("Antennas (m)").fill("0.002")
    page.click("#submit")
    expect(page.locator(".marker.estimate")).to_have_count(2)
    result = client.list_jobs(limit=1).jobs[0].result
    truths = [typed_position(page, f"Target {i}") for i in range(2)]
    assert sorted(target.position.tolist() for target in result.targets) == pytest.approx(
        np.array(truths), abs=0.1
    )
    page.reload()
    expect(page.locator("#estimate")).to_contain_text(f"{result.targets[1].position[0]:.4f}")
    expect(page.get_by_label("From (m) x")).to_have_value("0.5")


def test_a_recorded_request_is_located(page, examples, rng, tmp_path):
    request = json.loads((examples / "locate.json").read_text())
    target, masks = request.pop("simulation")["target"], rng.integers(2, size=(64, 256))
    del request["communication_cells"]
    csi = oracles.csi(request["scene"], masks, [(target, 0.8)])
    request["measurements"] = {
        "masks": [{"levels": levels} for levels in masks.tolist()],
        "csi": {"re": csi.real.tolist(), "im": csi.imag.tolist()},
    }
    open_view(page, "Locate")
    load(page, "#load-job", tmp_path / "recorded.json", request)
    expect(page.locator("#job-fields")).to_contain_text("64 recorded readings")
    page.click("#submit")
    expect(page.locator("#verdict")).to_have_text("located")
    shown = page.locator("#estimate tr").first.locator("td").all_inner_texts()[1:]
    assert list(map(float, shown)) == pytest.approx(target, abs=0.01)


@pytest.mark.parametrize(
    ("view", "picker", "drawn"),
    [("design", "#load", "#field"), ("calibrate", "#load-log", "#board-room")],
)
def test_a_late_answer_leaves_a_files_error_on_show(page, server, tmp_path, view, picker, drawn):
    held = []
    page.goto(f"{server.url}/#{view}")
    page.route("**/v1/field", lambda route: held.append(route))
    with page.expect_request("**/v1/field"):
        page.reload()
    load(page, picker, tmp_path / "file.json", "{")
    slot = page.locator(f'#{view}-view [data-field="file"]')
    expect(slot).to_contain_text("cannot be read")
    for route in held:
        route.continue_()
    expect(page.locator(f"{drawn} [data-marker=rx0]")).to_be_visible()
    assert "cannot be read" in slot.inner_text()
    page.locator(f"#{view}-view .controls input[type=number]").first.fill("8")
    expect(slot).to_be_empty()


def test_the_boards_first_picture_leaves_a_logs_advice_on_show(page, tmp_path):
    held = []
    page.route("**/v1/field", lambda route: held.append(route))
    with page.expect_request("**/v1/field"):
        open_view(page, "Calibrate")
    load(page, "#load-log", tmp_path / "log.csv", "hex,db\n0x01,-3\n0x02,-1\n")
    expect(page.locator("#calibrate-view .warning")).to_contain_text("load its scene")
    for route in held:
        route.continue_()
    expect(page.locator("#board-room svg[aria-label]")).to_be_attached()
    assert page.locator("#calibrate-view .warning").count() == 1


def test_a_loaded_site_is_solved_and_drawn(page, client, tmp_path):
    request = {"scene": SITE, "goal": {"kind": "sum_rate", "snr_db": 70}}
    load(page, "#load", tmp_path / "site.json", request)
    expect_answer(page, client, request)
    expect(page.locator("#goal")).to_contain_text("bit/s/Hz")
    expect(page.locator("#field .surface")).to_have_count(2)
    expect(page.locator("#methods")).to_contain_text("refined")
