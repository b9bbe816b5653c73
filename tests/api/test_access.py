import re
import subprocess
from functools import partial

import pytest

from rismask.service.api.routes import surfaces
from rismask.service.api.routes.jobs import JOB, ROUND
from rismask.service.api.routes.optimize import OPTIMIZE
from rismask_client import AuthenticationError, Client
from testbed.processes import Node, command, environment

JOBS = "/v1/localization/jobs"
BODY = OPTIMIZE["cascaded channel"]
LAB, PLANT = ({"Authorization": f"Bearer {key}"} for key in ("lab-secret", "plant:secret"))


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    keys = "lab:lab-secret, plant:plant:secret,lab:next-secret"
    with Node(tmp_path_factory.mktemp("locked"), api_keys=keys, log_level="debug") as node:
        yield node


@pytest.mark.parametrize(
    "headers", [{}, {"Authorization": "Bearer lab-secre"}, {"Authorization": "Basic lab-secret"}]
)
def test_every_v1_route_needs_a_key(locked, headers):
    for path, operations in locked.http.get("/openapi.json").json()["paths"].items():
        for method in operations:
            response = locked.http.request(method, path.replace("{id}", "0" * 32), headers=headers)
            assert response.status_code == (401 if path.startswith("/v1") else 200), path


def test_the_client_sends_its_key(locked):
    with Client(locked.url, "lab-secret") as client:
        assert client.optimize([1, -1]).mask.bits == "01"
    with Client(locked.url, "wrong") as client, pytest.raises(AuthenticationError):
        client.optimize([1, -1])


def test_jobs_and_idempotency_keys_belong_to_a_name(locked):
    http, once = locked.http, {"Idempotency-Key": "once"}
    job = http.post(JOBS, json=JOB["live"], headers=LAB | once).headers["location"]
    for method, path in (
        ("GET", job),
        ("DELETE", job),
        ("POST", f"{job}/cancel"),
        ("POST", f"{job}/measurements"),
    ):
        assert http.request(method, path, headers=PLANT, json=next(iter(ROUND.values()))).status_code == 404
    assert http.get(JOBS, headers=PLANT).json()["jobs"] == []
    assert http.post(JOBS, json=JOB["live"], headers=PLANT | once).headers["location"] != job
    assert http.get(job, headers={"Authorization": "bearer next-secret"}).status_code == 200


def test_a_surface_belongs_to_a_name(locked):
    http, one, body = locked.http, "/v1/surfaces/roof", next(iter(surfaces.SURFACE.values()))
    assert http.put(one, json=body, headers=LAB).status_code == 201
    bodies = {"steps": {}, "reports": {"reports": []}, "mode": {"mode": "hold"}}
    for path, operations in http.get("/openapi.json").json()["paths"].items():
        for method in (
            operations.keys() - ({"put"} if path.endswith("}") else set()) if "{name}" in path else ()
        ):
            asked = partial(
                http.request, method, path.format(name="roof"), json=bodies.get(path.split("/")[-1])
            )
            assert asked(headers=PLANT).status_code == 404, path
            assert method == "delete" or asked(headers=LAB).status_code == 200, path
    assert http.get("/v1/surfaces", headers=PLANT).json()["surfaces"] == []
    assert http.put(one, json=body | {"interval_s": 2}, headers=PLANT).status_code == 201
    assert http.delete(one, headers=PLANT).status_code == 204
    assert http.get(one, headers={"Authorization": "bearer next-secret"}).json()["settings"]["interval_s"] < 2
    assert not re.search(r"\broof|\blab\b", http.get("/metrics").text)


def test_logs_are_json_with_a_request_id_and_no_key(locked):
    response = locked.http.post(
        "/v1/optimize?key=lab-secret", json=BODY, headers=LAB | {"X-Request-ID": "trace-1"}
    )
    made_up = locked.http.get("/healthz", headers={"X-Request-ID": '"; forged'}).headers["x-request-id"]
    assert response.headers["x-request-id"] == "trace-1"
    assert re.fullmatch("[0-9a-f]{16}", made_up)
    (entry,) = (entry for entry in locked.log() if entry.get("request_id") == "trace-1")
    assert (entry["route"], entry["status"], entry["key_name"]) == ("/v1/optimize", 200, "lab")
    assert "secret" not in locked.log_path.read_text() + locked.http.get("/metrics").text


def test_each_key_has_its_own_rate(start):
    http = start(api_keys="lab:lab-secret,plant:plant:secret", rate_limit_per_s=0.01).wait().http
    first, second, other = (http.post("/v1/optimize", json=BODY, headers=key) for key in (LAB, LAB, PLANT))
    assert (first.status_code, second.status_code, other.status_code) == (200, 429, 200)
    assert int(second.headers["retry-after"]) > 0


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://site.example"},
        {"Origin": "null"},
        {"Host": "site.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_without_keys_a_foreign_page_is_refused(server, headers):
    assert server.http.post("/v1/optimize", json=BODY, headers=headers).status_code == 403
    assert server.http.post("/v1/optimize", json=BODY, headers={"Origin": server.url}).status_code == 200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        (["--host", "0.0.0.0"], {}, "--allow-no-keys"),
        ([], {"api_keys": "lonely-secret"}, "RISMASK_API_KEYS: entry 1 is not name:key"),
        (
            [],
            {"database_url": "mysql://u:secret@localhost/d"},
            "RISMASK_DATABASE_URL: expected postgresql://",
        ),
        ([], {"max_body_bytes": "lots"}, "RISMASK_MAX_BODY_BYTES"),
        (["--port", "99999"], {}, "cannot listen"),
    ],
)
def test_a_bad_start_says_why_and_shows_no_secret(arguments, settings, message):
    done = subprocess.run(
        [command("rismask"), "serve", *arguments],
        env=environment(**settings),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 1
    assert message in done.stderr
    assert "secret" not in done.stderr
    assert "Traceback" not in done.stderr
