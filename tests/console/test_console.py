import json
import re
import subprocess

import pytest
from playwright.sync_api import expect

from rismask_client import Client
from tests.console.actions import drag, expect_answer, open_view, typed_position
from tests.jobs.bodies import LIVE
from tests.jobs.relay import Relay


@pytest.mark.slow
def test_the_console_and_the_reference_work_under_a_sub_path(browser, server):
    with Relay("127.0.0.1", server.port, rewrite=(b" /lab/ris/", b" /")) as proxy, browser.new_page() as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        root = f"http://127.0.0.1:{proxy.port}/lab/ris/"
        page.goto(root)
        page.wait_for_selector("#methods tr")
        page.click("text=API reference")
        page.click("text=/healthz")
        with page.expect_response(f"{root}healthz"):
            page.click("button.execute")
    assert all(url.startswith((root, "data:")) for url in asked)


def test_with_no_typing_the_page_shows_the_apis_numbers(page, client, room):
    answer = expect_answer(page, client, room)
    (unconfigured,) = client.evaluate([[0] * 256], **room)
    expect(page.locator("#gain")).to_have_text(f"{answer.objective.power_db - unconfigured.power_db:.2f} dB")
    for method in ("exact", "refined", "informed", "random"):
        power_db = client.optimize(**room, method=method).objective.power_db
        expect(page.locator("#methods tr", has_text=method)).to_contain_text(f"{power_db:.2f}")
    expect(page.locator("#field")).to_contain_text(re.compile(r"x \(m\).*y \(m\).*Power \(dB\)"))


def test_the_heat_map_is_bright_at_the_receiver_and_not_at_its_mirror_image(page):
    here, mirrored = page.evaluate("""() => {
        const canvas = document.querySelector('#field canvas'), frame = canvas.getBoundingClientRect();
        const at = document.querySelector('[data-marker=rx0] circle').getBoundingClientRect();
        const [u, v] = [(at.x + 14 - frame.x) / frame.width, (at.y + 14 - frame.y) / frame.height];
        const pixels = canvas.getContext('2d');
        const green = v => pixels.getImageData(u * canvas.width, v * canvas.height, 1, 1).data[1];
        return [green(v), green(1 - v)];
    }""")
    assert here > mirrored + 20


def test_dragging_typing_and_the_keyboard_move_an_antenna(page, client, room):
    drag(page, "rx0", -40, 60)
    x, y, z = dragged = typed_position(page, "Rx 0")
    assert (x < 2.3, y < 1.9, z) == (True, True, 1.4)
    expect_answer(page, client, room | {"scene": room["scene"] | {"rx": [dragged]}})
    page.locator("[data-marker=rx0]").press("ArrowUp")
    page.get_by_label("Rx 0 (m) z").fill("0.5")
    moved = typed_position(page, "Rx 0")
    assert moved == pytest.approx([x, y + 0.1, 0.5])
    expect_answer(page, client, room | {"scene": room["scene"] | {"rx": [moved]}})


def test_a_cell_is_stuck_flipped_and_freed(page, client, room):
    bit = int(client.optimize(**room).mask.bits[17])
    page.locator("#mask button").first.press("ArrowDown")
    page.keyboard.press("ArrowRight")
    for fixed, label in (({17: bit}, f"{bit}, stuck"), ({17: 1 - bit}, f"{1 - bit}, stuck"), ({}, bit)):
        page.keyboard.press("Enter")
        expect(page.locator(":focus")).to_have_attribute("aria-label", f"Cell 17: bit {label}")
        expect_answer(page, client, room | {"cells": room["cells"] | {"fixed": fixed}})


def test_a_late_answer_never_replaces_a_newer_one(page, client, room):
    held = []
    # The comparison of methods calls the same route, and must not be the request that is held.
    expect(page.locator("#methods tr")).to_have_count(5)
    page.route("**/v1/optimize", lambda route: held.append(route), times=1)
    page.get_by_label("Rx 0 (m) y").fill("-1")
    page.get_by_label("Rx 0 (m) y").fill("1")
    newer = room | {"scene": room["scene"] | {"rx": [[2.4, 1, 1.4]]}}
    expect_answer(page, client, newer)
    assert held[0].request.post_data_json["scene"]["rx"] == [[2.4, -1, 1.4]]
    with page.expect_response("**/v1/field"):
        held[0].continue_()
    page.wait_for_timeout(300)
    expect_answer(page, client, newer)


def test_errors_and_warnings_stand_beside_their_field(page):
    page.get_by_label("Tangent x").fill("1")
    expect(page.locator('.messages[data-field="scene.ris.tangent"]')).to_contain_text("must be perpendicular")
    page.get_by_label("Tangent x").fill("0")
    page.get_by_label("Tx 0 (m) x").fill("-1")
    expect(page.locator('.messages[data-field="scene.tx[0]"]')).to_contain_text("behind the surface")
    expect(page.locator(".error")).to_have_count(0)


def test_a_loaded_request_is_solved_and_its_text_stays_text(page, client, examples, tmp_path):
    page.set_input_files("#load", examples / "channel.json")
    expect_answer(page, client, json.loads((examples / "channel.json").read_text()))
    (tmp_path / "odd.json").write_text('{"method": "<img src=x>"}', encoding="utf-16")
    page.set_input_files("#load", tmp_path / "odd.json")
    expect(page.locator('#design-view [data-field="method"]')).to_contain_text("<img src=x>")
    expect(page.locator("img")).to_have_count(0)


def test_the_copied_hex_curl_and_python_give_the_mask_on_show(page, run):
    page.select_option("#preset", "Paper: line of sight")
    expect(page.locator("#solver")).to_have_text("refined")
    shown = page.locator("#hex").inner_text()

    def copied(what):
        page.get_by_role("button", name=f"Copy {what}").click()
        expect(page.locator("#copied")).to_contain_text(what)
        return page.evaluate("navigator.clipboard.readText()")

    assert copied("hex") == shown
    assert json.loads(subprocess.check_output(copied("curl"), shell=True))["mask"]["hex"] == shown
    assert run("python", "-c", copied("Python")).stdout.split()[0] == shown


def test_locating_shows_the_jobs_numbers_and_its_rivals(page, client):
    open_view(page, "Locate")
    drag(page, "target0", 30, 30)
    target = typed_position(page, "Target 0")
    page.click("#submit")
    expect(page.locator("#verdict")).to_have_text("located")
    result = client.list_jobs(limit=1).jobs[0].result
    assert result.position == pytest.approx(target, abs=0.02)
    assert target[0] > 1.1
    expect(page.locator("#error")).to_have_text(f"{1000 * result.error_m:.1f} mm")
    expect(page.locator("#estimate tr").nth(0)).to_contain_text(
        "".join(f"{value:.4f}" for value in result.position)
    )
    expect(page.locator("#estimate tr").nth(1)).to_contain_text(
        "".join(f"{1000 * value:.2f}" for value in result.std_m)
    )
    expect(page.locator("#close-up g.estimate")).to_have_count(1)

    page.locator("#split").fill("64")
    page.get_by_label("SNR (dB)").fill("5")
    page.click("#submit")
    expect(page.locator("#verdict")).to_have_text("ambiguous")
    expect(page.locator(".marker.candidate")).to_have_count(
        len(client.list_jobs(limit=1).jobs[0].result.candidates) - 1
    )


def test_a_job_is_cancelled_from_the_list(page, client):
    job = client.submit_job(**LIVE)
    open_view(page, "Locate")
    page.get_by_label(f"Cancel job {job.id[:8]}").click()
    expect(page.locator("#jobs tr").first).to_contain_text("cancelled")
    assert client.get_job(job.id).status == "cancelled"


def test_a_narrow_window_needs_no_sideways_scrolling(page):
    page.set_viewport_size({"width": 360, "height": 700})
    for view in ("Design", "Calibrate", "Locate"):
        open_view(page, view)
        page.wait_for_timeout(300)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
def test_the_key_field_unlocks_a_service_with_keys(page, start, room):
    node = start(api_keys="lab:secret").wait()
    page.goto(node.url)
    expect(page.locator("#design-view .error")).to_contain_text("Enter an API key")
    page.fill("#key", "secret")
    with Client(node.url, "secret") as client:
        expect_answer(page, client, room)


def test_swagger_ui_loads_from_the_service_alone(page):
    page.get_by_role("link", name="API reference").click()
    expect(page.get_by_text("/v1/optimize/batch")).to_be_visible()
