import json

import pytest
from playwright.sync_api import expect

from testbed.browser import CHROMIUM, chromium

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs Chromium on PATH, or named by CHROMIUM")
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, server):
    """The console. A script error, or a request to another host, fails the test."""
    faults = []
    with browser.new_context(permissions=["clipboard-read", "clipboard-write"]) as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on(
            "request",
            lambda sent: sent.url.startswith(("http://127.0.0.1", "data:")) or faults.append(sent.url),
        )
        page.goto(server.url)
        expect(page.locator("#solver")).to_have_text("exact")
        yield page
    assert faults == []


@pytest.fixture
def room(examples):
    """The request of the first preset."""
    return json.loads((examples / "room.json").read_text())
