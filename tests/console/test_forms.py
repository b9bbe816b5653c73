import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.console.actions import box_of, drag, open_view, typed_position


def test_the_half_behind_an_aperture_is_covered(page):
    cover, surface = (box_of(page.locator(f"#field .{name}")) for name in ("outside", "surface"))
    frame = page.locator("#field canvas").bounding_box()
    assert (cover["x"], cover["height"]) == pytest.approx((frame["x"], frame["height"]), abs=1)
    assert cover["x"] + cover["width"] == pytest.approx(surface["x"] + surface["width"] / 2, abs=1)
    expect(page.locator("#outside")).to_contain_text("outside the model")
    page.get_by_label("Cell pattern").select_option("isotropic")
    expect(page.locator("#field .outside")).to_have_count(0)
    expect(page.locator("#outside")).to_be_hidden()


@pytest.mark.parametrize(
    ("label", "typed", "field", "words"),
    [
        ("Carrier (GHz)", "5530", "scene.frequency_hz", "Check that “Carrier” is in GHz"),
        ("Carrier (GHz)", "553000", "scene.frequency_hz", "Check that “Carrier” is in GHz"),
        ("Carrier (GHz)", "0.055", "scene.frequency_hz", "At 0.055 GHz"),
        ("Carrier (GHz)", "-5.5", "scene.frequency_hz", "not -5.5 GHz"),
        ("Spacing (m) s1", "13", "scene.ris.spacing_m", "Check that “Spacing” is in metres"),
        ("Tx 0 (m) x", "-1", "scene.tx[0]", "“Tx 0” is behind the surface"),
    ],
)
def test_messages_speak_in_the_names_and_units_of_the_boxes(page, label, typed, field, words):
    page.get_by_label(label).fill(typed)
    expect(page.locator(f'.messages[data-field="{field}"]')).to_contain_text(words)
    assert not re.search(r"_|scene\.|in Hz", " ".join(page.locator(".messages").all_inner_texts()))


def test_unwanted_links_are_ticked_and_outlast_a_new_antenna(page, client, room):
    def expect_unwanted(columns, num_tx, num_rx):
        scene = room["scene"] | {
            "tx": [typed_position(page, f"Tx {i}") for i in range(num_tx)],
            "rx": [typed_position(page, f"Rx {j}") for j in range(num_rx)],
        }
        goal = {"kind": "sinr", "interference": columns, "noise_db": -100}
        expect(page.locator("#hex")).to_have_text(
            client.optimize(**room | {"scene": scene}, goal=goal).mask.hex
        )

    page.get_by_label("Maximise").select_option("sinr")
    expect(page.locator("#request-form")).to_contain_text("Add a Tx that jams")
    expect_unwanted([], 1, 1)
    page.get_by_label("Add Rx").click()
    page.get_by_label("Rx 0 is unwanted", exact=True).check()
    expect(page.get_by_label("Rx 1 is unwanted", exact=True)).to_be_disabled()
    expect_unwanted([0], 1, 2)
    page.get_by_label("Add Tx").click()
    expect_unwanted([0, 2], 2, 2)
    page.get_by_label("Tx 1 is unwanted", exact=True).check()
    expect_unwanted([0, 2, 3], 2, 2)
    page.get_by_label("Rx 0 is unwanted", exact=True).uncheck()
    expect_unwanted([2, 3], 2, 2)
    page.get_by_label("The link from Tx 1 to Rx 1 is unwanted").uncheck()
    page.get_by_label("The link from Tx 0 to Rx 1 is unwanted").check()
    expect_unwanted([1, 2], 2, 2)
    page.get_by_label("Remove Tx 0").click()
    expect_unwanted([0], 1, 2)


def test_the_wiring_is_edited_and_follows_the_shape(page, client, room):
    def expect_frame(**wiring):
        expect(page.locator("#hex")).to_have_text(client.optimize(**room, wiring=wiring).frame)

    page.get_by_label("Add wiring").click()
    page.get_by_label("Invert bits").check()
    page.get_by_label("Low bit first").check()
    expect_frame(invert=True, lsb_first=True)
    page.get_by_label("Invert bits").uncheck()
    page.get_by_label("Low bit first").uncheck()
    page.get_by_label("Order").select_option("column by column")
    page.get_by_label("Cells N1").fill("5")
    room["scene"]["ris"]["shape"], cells = [5, 16], np.arange(80).reshape(5, 16)
    expect_frame(order=cells.T.ravel())
    for name, lines in (("rows, snaking", cells.copy()), ("columns, snaking", cells.T.copy())):
        lines[1::2] = lines[1::2, ::-1]
        page.get_by_label("Order").select_option(name)
        expect_frame(order=lines.ravel())
    page.reload()
    expect(page.get_by_label("Order")).to_have_value("columns, snaking")
    page.get_by_label("Order").select_option("my own list")
    page.get_by_label("Cells as sent").fill("0, 1, 2")
    expect(page.locator('[data-field="wiring.order"]')).to_contain_text("has 3 entries")
    page.get_by_label("Cells as sent").fill(str(np.roll(cells, 3).ravel().tolist()))
    expect_frame(order=np.roll(cells, 3).ravel())


def test_each_state_has_its_colour_in_the_legend(page):
    expect(page.locator("#legend > span")).to_have_text(["bit 0 (-170°)", "bit 1 (9°)"])
    for _ in range(2):
        page.get_by_label("Add state").click()
    expect(page.locator("#legend > span")).to_have_count(4)
    colours = "nodes => nodes.map(node => getComputedStyle(node).backgroundColor)"
    legend = page.locator("#legend .swatch").evaluate_all(colours)
    levels = page.locator("#mask button").all_inner_texts()
    assert len(set(legend)) == len(set(levels)) == 4
    assert page.locator("#mask button").evaluate_all(colours) == [legend[int(level)] for level in levels]


def test_locate_draws_its_surface_and_its_antennas_are_edited(page, client):
    open_view(page, "Locate")
    view = page.locator("#locate-view")
    page.select_option("#locate-preset", "OpenSourceRIS, room")
    surface, region, frame = (
        box_of(view.locator(f"#likelihood {name}")) for name in (".surface", ".region", "rect.frame")
    )
    assert frame["x"] < surface["x"] < region["x"]
    view.get_by_label("Remove Rx 2").click()
    view.get_by_label("Rx 1 (m) z").fill("2")
    drag(page, "tx0", 25, 0)
    sent, (x, y, z) = [], typed_position(view, "Tx 0")
    assert (x > 1.7, y, z) == (True, pytest.approx(-0.3, abs=0.02), 1.4)
    page.on("request", lambda request: request.method == "POST" and sent.append(request.post_data_json))
    page.click("#submit")
    expect(view.locator("#map-title")).to_contain_text("Likelihood")
    assert (sent[0]["scene"]["tx"], sent[0]["scene"]["rx"]) == ([[x, y, z]], [[3.4, 1.4, 1], [2.2, -1.4, 2]])
    expect(view.locator(".surface")).to_have_count(1)
    heat, region = (
        view.locator(name).evaluate("node => node.getBoundingClientRect().toJSON()")
        for name in ("#likelihood canvas", ".region")
    )
    assert heat == pytest.approx(region, abs=1)
    view.locator("[data-marker=rx0]").press("ArrowUp")
    expect(view.locator("#verdict")).to_have_text("–")
    assert typed_position(view, "Rx 0")[1] > 1.4
