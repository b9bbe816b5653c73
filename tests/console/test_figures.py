"""What the page says is of the present input, in its own words, and where it can be seen."""

import json
import re
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect

from rismask.base import wording
from testbed.scenes import rayleigh
from tests.console.actions import box_of, load, open_view, typed_position
from tests.jobs.bodies import QUICK


def copied_curl(page, tmp_path):
    page.get_by_role("button", name="Copy curl").click()
    expect(page.locator("#copied")).to_contain_text("curl")
    (tmp_path / "call.sh").write_text(page.evaluate("navigator.clipboard.readText()"))
    return json.loads(subprocess.check_output(["sh", tmp_path / "call.sh"]))


def test_while_an_answer_is_due_nothing_of_the_design_before_is_handed_out(page, client, room, tmp_path):
    page.route("**/v1/optimize", lambda _: None)
    page.get_by_label("Rx 0 (m) y").fill("1")
    expect(page.locator("#copy-hex")).to_be_disabled()
    expect(page.locator("#mask-panel")).to_have_css("opacity", "0.4")
    newer = client.optimize(**room | {"scene": room["scene"] | {"rx": [[2.4, 1, 1.4]]}})
    assert copied_curl(page, tmp_path)["mask"]["hex"] == newer.mask.hex != page.locator("#hex").inner_text()


def test_the_curl_of_a_large_request_runs(page, rng, tmp_path):
    channel = rayleigh(rng, 5000)
    load(
        page,
        "#load",
        tmp_path / "large.json",
        {"channel": {"cascaded": {"re": channel.real.tolist(), "im": channel.imag.tolist()}}},
    )
    expect(page.locator("#mask-title")).to_contain_text("5000 cells")
    assert copied_curl(page, tmp_path)["mask"]["hex"] == page.locator("#hex").inner_text()
    assert (tmp_path / "call.sh").stat().st_size > 2**17


def test_a_jammer_is_no_signal(page, client, room, tmp_path):
    scene = room["scene"] | {"tx": [*room["scene"]["tx"], [2.2, 1.2, 1.4]], "tx_antenna": None}
    request = room | {"scene": scene, "goal": {"kind": "sinr", "interference": [1], "noise_db": -60}}
    mask, maps = client.optimize(**request).mask, []
    page.on("request", lambda sent: sent.url.endswith("field") and maps.append(sent.post_data_json))
    load(page, "#load", tmp_path / "jammed.json", request)
    (signal, unconfigured), (jammer, _) = (
        client.evaluate([mask, [0] * 256], **room | {"scene": scene | {"tx": [tx]}}) for tx in scene["tx"]
    )
    assert client.evaluate([mask], **room | {"scene": scene})[0].power_db > signal.power_db + 0.1
    expect(page.locator("#power")).to_have_text(f"{signal.power_db:.2f} dB")
    expect(page.locator("#gain")).to_have_text(f"{signal.power_db - unconfigured.power_db:.2f} dB")
    expect(page.locator("#receivers td")).to_have_text(
        ["Rx 0", f"{signal.power_db:.2f}", f"{jammer.power_db:.2f}"]
    )
    expect(page.locator("#methods tr", has_text="refined")).to_contain_text(f"{signal.power_db:.2f}")
    assert maps[-1]["scene"]["tx"] == room["scene"]["tx"]


@pytest.mark.parametrize(
    ("view", "preset", "center"),
    [
        ("design", "OpenSourceRIS, room", "0 0 1.4"),
        ("design", "Paper: ISAC", "0 0 2"),
        ("locate", "Paper: ISAC, 8×8", "0 0 2"),
    ],
)
def test_a_receiver_in_the_surface_is_refused_at_its_own_box(page, view, preset, center):
    open_view(page, view.title())
    main = page.locator(f"#{view}-view")
    main.get_by_label("Preset").select_option(preset)
    for axis, value in zip("xyz", center.split(), strict=True):
        main.get_by_label(f"Rx 0 (m) {axis}").fill(value)
    if view == "locate":
        page.click("#submit")
    expect(main.locator('.messages[data-field="scene.rx[0]"] .error')).to_contain_text("lies on the surface")


def test_no_sentence_of_the_service_keeps_a_fields_name(page):
    sentences = [
        each for group in (wording._SENTENCES, wording._DOUBTS, wording._REMEDIES) for each in group.values()
    ]
    texts = [
        re.sub(r"\{(?!field).*?\}", "3", each).replace("{field}", "scene.rx[2]")
        for each in sentences
        if isinstance(each, str)
    ]
    worded = page.evaluate(
        """async texts => {
            const {wordedWarning} = await import('./assets/wording.js');
            return texts.map(text => wordedWarning(text, null, new Map())[1]);
        }""",
        texts,
    )
    assert len(worded) > 50
    assert [
        text
        for text in worded
        if re.search(r"[a-z][_.\[][a-z\d]|`|the the", re.sub("max_min|sum_rate", "", text))
    ] == []


@pytest.mark.parametrize("width", [1400, 390])
def test_a_warning_shows_wherever_its_box_is(page, width):
    page.set_viewport_size({"width": width, "height": 600})
    page.get_by_label("State 1 dB").fill("3")
    page.evaluate("scrollTo(0, 0)")
    pointer = page.locator("#design-view .tray button", has_text="passive")
    expect(pointer).to_be_in_viewport(ratio=0.9)
    pointer.click()
    expect(page.locator(".warning", has_text="passive")).to_be_in_viewport()
    expect(pointer).to_be_hidden()


@pytest.mark.parametrize("width", [1400, 390])
def test_no_message_moves_the_map_in_a_drag(page, width):
    page.set_viewport_size({"width": width, "height": 900})
    expect(page.locator("#methods tr")).to_have_count(5)
    marker, surface = (
        box_of(page.locator(f"#field {name}")) for name in ("[data-marker=rx0] circle", ".surface")
    )
    top = page.locator("#field canvas").bounding_box()["y"]
    page.mouse.move(marker["x"] + 14, marker["y"] + 14)
    page.mouse.down()
    page.mouse.move(surface["x"] - 12, marker["y"] + 14, steps=6)
    expect(page.locator("#design-view .warning", has_text="behind")).to_be_attached()
    assert (page.locator("#field canvas").bounding_box()["y"], typed_position(page, "Rx 0")[1]) == (
        top,
        pytest.approx(2, abs=0.03),
    )
    page.mouse.up()


@pytest.mark.slow
def test_each_estimate_stands_with_its_own_target(page, tmp_path):
    places = [[0.6, -0.5, 0.6], [1.3, 0.5, 1.2]]
    targets = [
        {"position": at, "reflection": {"re": size, "im": 0}}
        for at, size in zip(places, (0.2, 1), strict=True)
    ]
    scene = QUICK["scene"] | {"ris": QUICK["scene"]["ris"] | {"shape": [16, 16]}}
    open_view(page, "Locate")
    load(
        page,
        "#load-job",
        tmp_path / "two.json",
        QUICK | {"scene": scene, "max_targets": 2, "simulation": {"targets": targets, "snr_db": 30}},
    )
    page.click("#submit")
    expect(page.locator(".marker.estimate")).to_have_count(2)
    for number, place in enumerate(places):
        cells = page.locator("#estimate tr", has_text=f"Estimate {number}").locator("td").all_inner_texts()
        error_mm = float(page.locator("#error").inner_text().split("\n")[number].split()[1])
        assert 1000 * np.linalg.norm(np.array(cells[1:], float) - place) == pytest.approx(error_mm, abs=0.2)
        assert error_mm < 50
    expect(page.locator("#close-up-title")).to_contain_text("Estimate 1")
