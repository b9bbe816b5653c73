"""The page while the service is away, with no reload."""

import re

import pytest
from playwright.sync_api import expect

from rismask_client import Client
from rismask_client.files import read_measurements
from tests.console.actions import drag, expect_answer, load, saved
from tests.console.test_calibrate import RESTING
from tests.jobs.bodies import HELD
from tests.jobs.relay import Relay

FAULTS = {
    "refuses": lambda route: route.fulfill(status=503, body="<p>", headers={"retry-after": "1"}),
    "drops": lambda route: route.abort(),
    "hangs": lambda _: None,
}


@pytest.mark.slow
def test_a_job_is_followed_through_a_restart_under_a_root_path(page, start, database, hold, tmp_path):
    node = start(root_path="/lab/ris", worker_timeout_s=2, **database).wait()
    page.goto(f"{node.url}/lab/ris/#locate")
    load(page, "#load-job", tmp_path / "job.json", HELD)
    page.click("#submit")
    expect(page.locator("#job-status")).to_contain_text("running")
    node.kill()
    expect(page.locator("#service")).to_contain_text("The service is away")
    hold.unlink()
    node.start().wait()
    expect(page.locator("#verdict")).to_have_text("located")
    expect(page.locator("#service")).to_be_empty()
    expect(page.locator("#jobs tr")).to_have_text([re.compile("succeeded")])


@pytest.mark.slow
def test_tuning_and_following_outlast_an_outage_and_a_reload(page, server, tmp_path):
    def outage(service):
        service.connected = False
        expect(page.locator("#service")).to_contain_text("away")
        expect(page.locator("#board-panel")).to_have_css("opacity", "0.4")
        service.connected = True

    with Relay("127.0.0.1", server.port) as service:
        page.goto(f"http://127.0.0.1:{service.port}/#calibrate")
        page.get_by_role("button", name="Tune, then follow").click()
        expect(page.locator("#board-beam")).to_have_text("tuning")
        outage(service)
        expect(page.locator("#board-status")).to_contain_text(RESTING, timeout=120_000)
        drag(page, "goal", 10, 40)
        outage(service)
        expect(page.locator("#board-status")).to_contain_text(RESTING, timeout=120_000)
        text, readings = saved(page, "Save its log").read_text(), page.locator("#board-readings").inner_text()
        load(page, "#load-log", tmp_path / "own.csv", "hex,db\n0x01,-3\n0x02,-1\n")
        expect(page.locator("#read-as")).to_contain_text("own.csv")
        page.get_by_role("button", name="Fit its log").click()
        expect(page.locator("#read-as")).to_contain_text("tuning.csv")
        page.reload()
        page.get_by_role("button", name="Back to my log").click()
        expect(page.locator("#read-as")).to_contain_text("own.csv")
        page.get_by_role("button", name="Back to the board").click()
        expect(page.locator("#board-beam")).to_have_text("locked")
        expect(page.locator("#board-readings")).to_have_text(readings)
        assert saved(page, "Save its log").read_text() == text
        # In a tab that knows nothing of that run.
        page.evaluate("sessionStorage.clear()")
        page.reload()
        load(page, "#load-log", tmp_path / "saved.csv", text)
        expect(page.locator("#log-status")).to_have_text("saved.csv: 96 readings", timeout=120_000)
        assert (
            float(page.locator("#r2").inner_text()) > 0.9,
            len(read_measurements(tmp_path / "saved.csv").masks),
        ) == (True, 96)


@pytest.mark.parametrize("fault", ["refuses", "drops", pytest.param("hangs", marks=pytest.mark.slow)])
def test_one_failed_request_ends_nothing(page, client, room, fault):
    page.route("**/v1/field", FAULTS[fault], times=1)
    page.get_by_label("Rx 0 (m) y").fill("1")
    expect(page.locator("#design-view")).to_contain_text("The service is away")
    expect_answer(page, client, room | {"scene": room["scene"] | {"rx": [[2.4, 1, 1.4]]}})
    expect(page.locator(".error")).to_have_count(0)


def test_a_double_click_and_a_lost_answer_make_one_job(page, start):
    def lost(route):
        route.fetch()
        route.abort()

    node = start().wait()
    page.goto(f"{node.url}/#locate")
    page.route("**/v1/localization/jobs", lost, times=1)
    page.dblclick("#submit", delay=60)
    expect(page.locator("#verdict")).to_have_text("located")
    with Client(node.url) as client:
        assert len(client.list_jobs().jobs) == 1


@pytest.mark.slow
def test_the_prompt_for_a_key_goes_in_every_view_and_curl_names_the_variable(page, start):
    node = start(api_keys="lab:secret").wait()
    shows = {
        "design": "#hex",
        "calibrate": "#board-room svg text",
        "locate": "#submit",
        "surfaces": "#no-surfaces",
    }
    for view, part in shows.items():
        page.goto(f"{node.url}/#{view}")
        for wrong in ("", "wröng"):
            page.fill("#key", wrong)
            page.reload()
            expect(page.locator(f"#{view}-view .error")).to_contain_text("Enter an API key")
        page.fill("#key", "secret")
        expect(page.locator(".error")).to_have_count(0)
        expect(page.locator(part).first).not_to_be_empty()
    page.fill("#key", "")
    page.goto(f"{node.url}/#design")
    page.get_by_role("button", name="Copy curl").click()
    expect(page.locator("#copied")).to_contain_text("RISMASK_API_KEY")
    assert "${RISMASK_API_KEY:?" in page.evaluate("navigator.clipboard.readText()")
