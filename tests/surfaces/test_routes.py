"""/v1/surfaces on a real server, by HTTP, the SDK and risctl."""

import asyncio
import csv
import dataclasses
import inspect
import json
import time
import uuid

import numpy as np
import pytest

import rismask
from rismask.control.state import Counts
from rismask.service.api.routes.surfaces import SURFACE, SURFACES
from rismask.service.api.shapes.surfaces import SurfaceRequest
from rismask.service.surfaces.log import PAGE_REPORTS
from rismask_client import AsyncClient, Client, Conflict, InvalidRequest, NotFound
from testbed.kept import Remote
from testbed.processes import wait_until
from tests.test_contract import SCHEMAS, undeclared

PLAIN, KNOWN = SURFACE.values()
T = 1.7e9
ODD = ['=HYPERLINK("x"),+1', "<b>é\u202e</b>", "a\nb\0", "tx_power"]


@pytest.fixture
def name(client):
    name = f"roof {uuid.uuid4().hex}?&%41#é"
    client.put_surface(name, **PLAIN)
    yield name
    client.delete_surface(name)


def reports(count, start_s=T, users=("ue1",)):
    return [
        {"user": user, "time_s": start_s + n / 4, "power_db": -90 - n % 3}
        for n in range(count)
        for user in users
    ]


def test_the_request_has_the_keywords_and_the_defaults_of_a_controller():
    parameters = inspect.signature(rismask.Controller).parameters
    defaults = {
        name: inspect.Parameter.empty if field.is_required() else field.default
        for name, field in SurfaceRequest.model_fields.items()
    }
    assert defaults == {name: parameter.default for name, parameter in parameters.items()}


def test_a_surface_gives_what_a_controller_gives_and_all_is_in_the_schema(client, name):
    settings = KNOWN | {
        "codebook": np.eye(256, dtype=int)[:5],
        "goal": {"kind": "fair", "priorities": {7: 2}},
    }
    own = rismask.Controller(**settings)
    client.put_surface(name, **settings)
    step, receipt = client.step_surface(name, T), client.report_to_surface(name, reports(3, users=[7, "b"]))
    assert step.raw == own.step(T).raw
    assert receipt.num_new == own.report(reports(3, users=[7, "b"])) == 6
    status = client.get_surface(name, time_s=T + 1)
    assert own.status(T + 1).raw.items() <= status.raw.items()
    assert status.counts.keys() == {field.name for field in dataclasses.fields(Counts)}
    for answer in (step, receipt, status, client.surface_history(name), client.list_surfaces()):
        assert list(undeclared(answer.raw, SCHEMAS[type(answer).__name__])) == []


def test_a_repeated_request_changes_nothing(client, name):
    steps = [client.step_surface(name, T)]
    for number in range(1, 30):
        steps.append(
            client.step_surface(name, T + number, [{"id": steps[-1].masks[0].id, "time_s": T + number - 1}])
        )
    client.report_to_surface(name, reports(9))
    client.set_surface_mode(name, "hold")
    before = client.get_surface(name, time_s=T + 30).raw
    assert client.step_surface(name, T).raw == steps[0].raw
    assert (
        client.step_surface(name, T + 29, [{"id": steps[-2].masks[0].id, "time_s": T + 28}]).raw
        == steps[-1].raw
    )
    again = client.report_to_surface(name, reports(9))
    assert (again.num_new, again.counts) == (0, {"repeated": 9})
    client.set_surface_mode(name, "hold")
    client.put_surface(name, **PLAIN, seed=0, max_dip_db=3)
    assert client.get_surface(name, time_s=T + 30).raw == before
    changes = [each.change for each in client.surface_history(name).changes if each.change != "health"]
    assert changes == ["mode", "settings"]


def test_times_may_be_left_out_and_bad_reports_are_counted(client, http):
    assert http.put(f"{SURFACES}/clockless", json=PLAIN).headers["location"] == f"{SURFACES}/clockless"
    assert http.post(f"{SURFACES}/clockless/steps").json()["masks"][0]["id"] == 0
    assert client.step_surface("clockless").masks[0].id > 0
    bad = [
        {"user": "a", "power_db": np.nan, "time_s": time.time() - 1},
        {"user": "a", "power_db": 0, "time_s": 1e13},
    ]
    receipt = client.report_to_surface("clockless", [{"user": "a", "power_db": -90, "time_s": None}, *bad])
    assert (receipt.num_new, receipt.counts) == (1, {"from_the_future": 1, "out_of_range": 1})
    status = client.get_surface("clockless")
    assert (status.health, status.users[0].last_report_s) == ("learning", pytest.approx(time.time(), abs=9))
    client.delete_surface("clockless")
    with pytest.raises(NotFound, match="no such surface"):
        client.step_surface("clockless")


def test_a_step_as_bytes_and_as_text(client, http):
    client.put_surface("wired", **KNOWN | {"interval_s": 0.2})
    step = client.step_surface("wired", T)
    frames = [*(each.frame for each in step.masks), step.best_frame]
    assert bytes.fromhex(frames[0]) == bytes(255 - byte for byte in bytes.fromhex(step.masks[0].mask.hex))
    text, raw = (
        http.post(f"{SURFACES}/wired/steps", json={"time_s": T}, headers={"Accept": kind})
        for kind in ("text/plain", "application/octet-stream")
    )
    assert (text.text.split(), raw.content) == (frames, bytes.fromhex("".join(frames)))
    assert json.loads(raw.headers["x-rismask-ids"]) == [each.id for each in step.masks]
    assert json.loads(raw.headers["x-rismask-hold-s"]) == pytest.approx([each.hold_s for each in step.masks])
    client.delete_surface("wired")


@pytest.mark.parametrize(
    ("method", "arguments", "keywords", "field"),
    [
        ("put_surface", (), PLAIN | {"interval_s": 0}, "interval_s"),
        ("put_surface", (), PLAIN | {"scene": PLAIN["scene"] | {"rx": [[1, 1, 1]]}}, "scene.rx"),
        ("put_surface", (), PLAIN | {"delay": 1}, "delay"),
        ("step_surface", (1.8e12,), {}, "time_s"),
        ("step_surface", (T, [{"id": 0}]), {}, "shown[0].time_s"),
        ("report_to_surface", ([*reports(1), {"time_s": T}],), {}, "reports[1].user"),
        ("report_to_surface", (reports(1, users=["u" * 129]),), {}, "reports[0].user"),
        ("report_to_surface", (reports(10_001),), {}, "reports"),
        ("set_surface_mode", ("pinned",), {}, "mask"),
        ("set_surface_mode", ("pinned", [0, 1]), {}, "mask"),
        ("surface_history", (), {"limit": 0}, "limit"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(client, name, method, arguments, keywords, field):
    before = client.get_surface(name, time_s=T).raw
    with pytest.raises(InvalidRequest) as refusal:
        getattr(client, method)(name, *arguments, **keywords)
    assert field in str(refusal.value)
    assert client.get_surface(name, time_s=T).raw == before


@pytest.mark.parametrize("odd", ["n" * 129, "a%00b", "a%0Ab", "%20"])
def test_a_name_that_cannot_be_one_is_refused(http, odd):
    assert http.put(f"{SURFACES}/{odd}", json=PLAIN).json()["field"] == "name"
    assert {http.get(f"{SURFACES}/{odd}{more}").status_code for more in ("", "/log")} == {404}


def test_users_names_stay_text(client, name, run):
    for number in range(4):
        client.step_surface(name, T + number)
    client.report_to_surface(name, reports(12, users=ODD))
    assert sorted(each.user for each in client.get_surface(name).users) == sorted(ODD)
    rows = list(csv.reader(client.surface_log(name).text.splitlines()))
    assert [len(row) for row in rows] == [1] * 5 + [6] * (len(rows) - 5)
    assert not any(cell[0] in "=+@<" for row in rows for cell in row)
    assert all(line.isprintable() for line in run("risctl", "surfaces", "show", name).stdout.split("\n"))


def test_the_log_comes_in_pages_that_have_each_report_once(client, name):
    users, total = [f"ue{number}" for number in range(20)], 0
    for number in range(0, 120, 2):
        for part in (0, 1):
            client.step_surface(name, T + number + part)
        total += client.report_to_surface(name, reports(8, T + number, users)).num_new
    client.step_surface(name, T + 120)
    first = client.surface_log(name)
    second = client.surface_log(name, cursor=first.next_cursor)
    counts = [page.text.count(",-9") + int(page.text.split(" s. ")[1].split()[0]) for page in (first, second)]
    assert (sum(counts), counts[0] >= PAGE_REPORTS, second.next_cursor) == (total, True, None)


def test_reports_come_back_in_pages_of_whole_batches(client, name):
    sent = [reports(3, T + number, ("ue1", "ue2")) for number in range(5)]
    for number, batch in enumerate(sent):
        client.step_surface(name, T + number)
        client.report_to_surface(name, batch + batch[:1])
    first = client.surface_reports(name, limit=7)
    rest = client.surface_reports(name, limit=100, cursor=first.next_cursor)
    expected = sorted((each["time_s"], each["user"], each["power_db"]) for batch in sent for each in batch)
    found = [(each.time_s, each.user, each.power_db) for each in first.reports + rest.reports]
    assert (len(first.reports), rest.next_cursor, found) == (12, None, expected[::-1])


def test_the_async_client_and_pages(server, name):
    async def use():
        async with AsyncClient(server.url) as client:
            for mode in ("hold", "auto", "hold"):
                await client.set_surface_mode(name, mode)
            first = await client.surface_history(name, limit=3)
            return first, await client.surface_history(name, cursor=first.next_cursor)

    first, second = asyncio.run(use())
    assert [each.mode for each in first.changes] == ["hold", "auto", "hold"]
    assert ([each.change for each in second.changes], second.next_cursor) == (["settings"], None)


def test_surfaces_and_rates_have_limits_and_metrics_count_them(start, database):
    node = start(max_surfaces=3, max_reports_per_s=1, **database).wait()
    with Client(node.url, retries=0) as client:
        for name in "abc":
            client.put_surface(name, **PLAIN)
        with pytest.raises(Conflict, match="3 surfaces, which is the limit"):
            client.put_surface("d", **PLAIN)
        client.put_surface("c", **KNOWN)
        first = client.list_surfaces(limit=2)
        rest = client.list_surfaces(cursor=first.next_cursor, health="no_gateway")
        assert [each.name for each in first.surfaces + rest.surfaces] == ["a", "b", "c"]
        assert client.report_to_surface("a", reports(100, users=[ODD[2]])).num_new == 100
        refused = node.http.post(f"{SURFACES}/a/steps")
        assert (refused.status_code, 60 < int(refused.headers["retry-after"]) <= 90) == (429, True)
        assert client.step_surface("b").masks
    wait_until(lambda: node.metric("rismask_surfaces{") == 3)
    assert node.metric('rismask_surface_reports_total{outcome="new"}') == 100


def test_risctl_adds_steers_and_removes_a_surface(run, examples, client):
    def risctl(*words, **options):
        return run("risctl", "surfaces", *words, **options)

    flags = ("--interval-s", 0.5, "--priority", "ue1", 2, "--max-changes", 40)
    assert "no_gateway" in risctl("add", "hall", "--scene", examples / "room.json", *flags).stdout
    assert client.get_surface("hall").settings["goal"] == {"kind": "fair", "priorities": {"ue1": 2}}
    assert json.loads(risctl("pin", "hall", "0F" * 32, "--json").stdout)["best"]["hex"] == "0F" * 32
    assert ["hall", "no_gateway", "pinned", "0"] in map(str.split, risctl("list").stdout.splitlines())
    assert "hold" in risctl("hold", "hall").stdout
    assert "auto" in risctl("auto", "hall").stdout
    assert risctl("history", "hall", "--limit", 3).stdout.split()[-2:] == ["pinned", "0F" * 32]
    assert "no report" in risctl("log", "hall", status=1).stderr
    risctl("remove", "hall")
    assert "no such surface" in risctl("show", "hall", status=1).stderr


@pytest.mark.slow
def test_a_cold_start_through_the_routes_and_risctl_fit_on_its_log(small, client, run, tmp_path):
    site = small(lambda **settings: Remote([client], "cold", **settings))
    wait_until(lambda: site.run(32).status.health == "ok", 240)
    assert (site.loss_db() < 1, site.status.num_reports) == (True, site.sent)
    (tmp_path / "scene.json").write_text(json.dumps(site.status.settings["scene"]))
    run("risctl", "surfaces", "log", "cold", "-o", "log.csv")
    fitted = run("risctl", "fit", "log.csv", "--scene", "scene.json", "--num-users", 2, "--json").stdout
    assert site.served.loss_db([int(bit) for bit in json.loads(fitted)["best"]["mask"]["bits"]]) < 1
    client.delete_surface("cold")
