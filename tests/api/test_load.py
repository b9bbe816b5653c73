import json
import socket
from contextlib import ExitStack

import numpy as np
import pytest

from rismask.service.api.routes.jobs import JOB
from testbed.processes import Node, wait_until
from testbed.scenes import ROOM

# Its rank is too high for a proof to end the search early.
CROWDED = ROOM | {"rx": np.random.default_rng(0).uniform([1, -2, 0], [4, 2, 2], (8, 3)).tolist()}
LONG = {"scene": CROWDED, "time_limit_ms": 60_000}
RUNNING, QUEUED = 'rismask_solves_running{lane="long"}', 'rismask_solve_queue_depth{lane="long"}'


def key(name):
    return {"Authorization": f"Bearer {name}"}


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    limits = {"max_body_bytes": 100_000, "max_json_values": 5000, "max_cells": 1000, "max_queued_jobs": 2}
    folder = tmp_path_factory.mktemp("small")
    with Node(folder, api_keys="a:a,b:b", solve_threads=1, max_queued_solves=2, **limits) as node:
        yield node


def begin(node, head, body=b""):
    """A connection on which a request has been sent, or begun."""
    connection = socket.create_connection(("127.0.0.1", node.port), timeout=30)
    lines = ["POST /v1/optimize HTTP/1.1", "Host: localhost", "Authorization: Bearer a", head, "", ""]
    connection.sendall("\r\n".join(lines).encode() + body)
    return connection


def solving(node, request):
    body = json.dumps(request).encode()
    return begin(node, f"Content-Length: {len(body)}", body)


@pytest.mark.parametrize(
    ("head", "body"),
    [
        ("Content-Length: 100001", b""),
        ("Transfer-Encoding: chunked", (b"4000\r\n" + b" " * 0x4000 + b"\r\n") * 7),
    ],
    ids=["declared", "chunked"],
)
def test_a_large_body_is_refused_before_it_has_ended(small, head, body):
    with begin(small, head, body) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ({"weights": [0] * 6000}, 413, "5,000 values"),
        ({"weights": json.loads("[" * 17 + "]" * 17)}, 422, "16 levels"),
        ({"scene": ROOM | {"ris": ROOM["ris"] | {"shape": [40, 40]}}}, 422, "the limit is 1,000"),
    ],
)
def test_each_limit_is_named(small, body, status, words):
    response = small.http.post("/v1/optimize", json=body, headers=key("a"))
    assert response.status_code == status
    assert words in response.json()["detail"]


def test_a_heavy_client_starves_nobody_and_its_solves_stop_when_it_goes(small):
    with ExitStack() as connections:
        for _ in range(2):
            connections.enter_context(solving(small, LONG))
        wait_until(lambda: (small.metric(RUNNING), small.metric(QUEUED)) == (1, 1))
        refused = small.http.post("/v1/optimize", json=LONG, headers=key("a"))
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        assert small.http.post("/v1/optimize", json={"scene": ROOM}, headers=key("a")).is_success
        assert small.http.post("/v1/optimize", json=LONG | {"time_limit_ms": 50}, headers=key("b")).is_success
        assert small.metric(RUNNING) == 1
    wait_until(lambda: small.metric("rismask_solves_abandoned_total") == 2, 20)
    assert (small.metric(RUNNING), small.metric(QUEUED)) == (0, 0)


def test_the_queue_of_jobs_is_bounded_for_each_name(small):
    responses = [
        small.http.post("/v1/localization/jobs", json=JOB["live"], headers=key(name)) for name in "aaab"
    ]
    assert [response.status_code for response in responses] == [202, 202, 429, 202]
    assert "retry-after" in responses[2].headers
    wait_until(lambda: small.metric('rismask_job_queue_depth{status="waiting"}') == 3)
    small.http.post(responses[0].headers["location"] + "/cancel", headers=key("a"))
    assert small.metric('rismask_job_outcomes_total{status="cancelled"}') == 1
    assert small.http.post("/v1/localization/jobs", json=JOB["live"], headers=key("a")).status_code == 202


def test_metrics_count_from_zero_and_sigterm_finishes_what_is_in_flight(start):
    node = start().wait()
    assert node.metric("rismask_solves_total") == 0
    node.http.post("/v1/optimize", json={"scene": CROWDED})
    assert node.metric('rismask_solves_total{method="refined"') == node.metric("rismask_gap_db_count") == 1
    assert node.metric('rismask_request_seconds_count{method="POST",route="/v1/optimize",status="200"}') == 1
    with solving(node, LONG | {"time_limit_ms": 1500}) as connection:
        wait_until(lambda: node.metric(RUNNING))
        node.process.terminate()
        assert connection.recv(100).startswith(b"HTTP/1.1 200")
    assert node.process.wait(30) == 0
