"""The Surfaces view, on a node of its own."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from rismask_client import Client
from testbed import floors, installed
from testbed.kept import Remote

ODD = "<img src=x> & #1 é"


@pytest.fixture
def node(start, page):
    node = start().wait()
    page.goto(f"{node.url}/#surfaces")
    return node


@pytest.fixture
def service(node):
    with Client(node.url) as client:
        yield client


@pytest.mark.slow
def test_an_empty_list_says_how_to_begin_and_a_long_one_has_trouble_first(page, service, room):
    expect(page.locator("#no-surfaces")).to_contain_text("risctl demo")
    expect(page.locator("#no-surfaces")).to_contain_text("risctl surfaces add")
    scene = room["scene"] | {"rx": None, "ris": room["scene"]["ris"] | {"shape": [4, 4]}}
    for name in ("alive", *(f"hall {number}" for number in range(204)), ODD):
        service.put_surface(name, scene, interval_s=60)
    service.report_to_surface("alive", [{"user": ODD, "power_db": -90}])
    service.step_surface("alive")
    rows = page.locator("#surface-rows > a")
    expect(page.locator("#surface-counts")).to_have_text("205 no gateway, 1 learning")
    expect(rows.last).to_contain_text("alive")
    expect(rows.first).to_contain_text("Start risctl gateway")
    assert page.locator("#surface-rows").bounding_box()["height"] < page.viewport_size["height"]
    page.get_by_label("Find").fill("IMG")
    rows.click()
    page.reload()
    expect(page.locator("#surface-name")).to_have_text(ODD)
    service.delete_surface(ODD)
    expect(page.locator("#surfaces-view .error")).to_contain_text(f"no surface called '{ODD}'")
    # A page of statuses shows it once a learner has looked.
    expect(rows.last).to_contain_text("alive")
    rows.last.click()
    expect(page.locator("#users td").first).to_have_text(ODD)
    expect(page.locator("img, .error")).to_have_count(0)


@pytest.mark.slow
def test_a_served_surface_shows_its_figures_and_is_steered(page, service, node):
    site = installed.on_floor(floors.boxed(3), 2, 2, side=8, make=lambda **told: Remote([service], **told))
    site.run(192)

    # Its clock is simulated, so the gateway goes on for as long as its health is looked at.
    give_up_s = time.monotonic() + 30
    while page.locator("#surface-health").text_content() != "ok" and time.monotonic() < give_up_s:
        site.run(1)
        page.wait_for_timeout(100)
    status = service.get_surface("roof")
    assert float(page.locator("#surface-gain").inner_text().split()[0]) == pytest.approx(
        status.gain_db, abs=0.5
    )
    expect(page.locator("#surface-hex")).to_have_text(best := status.best.hex)
    expect(page.locator("#users tr")).to_have_text([re.compile(f"ue{number}served") for number in range(2)])

    def dots():
        return [each.get_attribute("d").count("M") for each in page.locator("#levels .series").all()]

    page.wait_for_timeout(1500)
    assert (len(dots()), sum(dots())) == (2, site.sent)
    page.wait_for_selector("[data-marker='user ue0']")
    green = page.evaluate("""() => {
        const canvas = document.querySelector('#surface-pattern canvas');
        const frame = canvas.getBoundingClientRect();
        const at = document.querySelector("[data-marker='user ue0'] circle").getBoundingClientRect();
        const [u, v] = [(at.x + 14 - frame.x) / frame.width, (at.y + 14 - frame.y) / frame.height];
        return canvas.getContext('2d').getImageData(u * canvas.width, v * canvas.height, 1, 1).data[1];
    }""")
    assert green > 190

    for button, mode in (("Hold", "hold"), ("Pin this mask", "pinned"), ("Auto", "auto")):
        page.get_by_role("button", name=button, exact=True).click()
        expect(page.locator("#modes [aria-pressed=true]")).to_have_text(button)
        assert (service.get_surface("roof").mode, service.get_surface("roof").best.hex) == (mode, best)
    while page.locator("#older-changes").is_visible():
        page.click("#older-changes")
        expect(page.locator("#modes button").first).to_be_enabled()
    page.get_by_role("button", name="Roll back").last.click()
    expect(page.locator("#surface-hex")).to_have_text("00" * 8)
    assert (service.get_surface("roof").mode, np.any(service.get_surface("roof").best.array)) == (
        "pinned",
        False,
    )

    node.kill()
    expect(page.locator("#service")).to_contain_text("away")
    expect(page.locator("#surface-stage")).to_have_css("opacity", "0.4")
    node.start().wait()
    service.set_surface_mode("roof", "hold")
    expect(page.locator("#modes [aria-pressed=true]")).to_have_text("Hold")
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_timeout(300)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
