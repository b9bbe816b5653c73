import json
import time
import uuid

import numpy as np
import psutil
import pytest

from rismask_client import Client, Conflict, InvalidRequest, JobFailed, NotFound, Reading, Timeout
from testbed.processes import wait_until
from testbed.scenes import ROOM, ROOM_REGION
from tests import oracles
from tests.jobs.bodies import ENDLESS, JOBS, LIVE, LIVE_SCAN, QUICK, TARGET, measure
from tests.oracles import as_json


def test_a_job_is_accepted_and_long_polled_to_its_result(http):
    accepted = http.post(JOBS, json=QUICK)
    assert (accepted.status_code, accepted.json()["status"]) == (202, "queued")
    job = http.get(accepted.headers["location"], params={"wait_s": 60}).json()
    assert (job["status"], job["progress"], job["error"]) == ("succeeded", 1, None)
    assert job["created_at"][:19] <= job["started_at"][:19] <= job["finished_at"][:19]
    assert job["result"]["error_m"] == pytest.approx(
        np.linalg.norm(np.subtract(job["result"]["position"], TARGET))
    )
    assert job["result"]["error_m"] < 0.01


def test_an_idempotency_key_gives_one_job_and_refuses_another_body(client):
    key = uuid.uuid4().hex
    job = client.submit_job(**QUICK, idempotency_key=key)
    assert client.submit_job(**dict(reversed(QUICK.items())), idempotency_key=key).id == job.id
    with pytest.raises(Conflict, match="Idempotency-Key"):
        client.submit_job(**QUICK, seed=1, idempotency_key=key)


@pytest.mark.parametrize("body", [LIVE, LIVE_SCAN], ids=["joint", "scan"])
def test_the_live_loop_finds_the_target(client, body):
    rounds = []

    def with_clutter(masks):
        rounds.append(len(masks))
        return Reading(measure(masks) + 3, background=oracles.csi(LIVE["scene"], masks) + 3)

    result = client.locate(**body, communication_cells=16, measure=with_clutter).result
    assert result.position == pytest.approx(TARGET, abs=0.05)
    assert (result.probes_used, result.ambiguous, result.error_m) == (sum(rounds), False, None)
    assert (len(rounds) > 1) == (body is LIVE_SCAN)


def test_a_repeated_round_is_harmless_and_a_stale_one_conflicts(client):
    job = client.get_job(client.submit_job(**LIVE_SCAN).id, wait_s=60)
    first = measure(job.next_masks)
    with pytest.raises(InvalidRequest, match="its transpose would fit"):
        client.post_measurements(job.id, 1, first.T)
    for _ in range(2):
        client.post_measurements(job.id, 1, first)
        job = client.get_job(job.id, wait_s=60)
        assert (job.status, job.round) == ("waiting", 2)
    for round_ in (1, 3):
        with pytest.raises(Conflict, match="waits for round 2"):
            client.post_measurements(job.id, round_, first + 1)
    client.post_measurements(job.id, 2, measure(job.next_masks))
    with pytest.raises(Conflict):
        client.post_measurements(job.id, 1, first)


def test_pages_hold_every_job_once_newest_first(client):
    made = [client.submit_job(**LIVE).id for _ in range(5)]
    first = client.list_jobs(limit=3)
    client.delete_job(made[2])
    second = client.list_jobs(limit=2, cursor=first.next_cursor)
    assert [job.id for job in first.jobs + second.jobs] == made[::-1]
    with pytest.raises(NotFound):
        client.get_job(made[2])


@pytest.mark.slow
def test_cancelling_stops_the_work(start):
    node = start().wait()
    process = psutil.Process(node.process.pid)

    def resting():
        before = process.cpu_times().user
        time.sleep(0.5)
        return process.cpu_times().user - before < 0.1

    with Client(node.url) as client:
        job = client.submit_job(**ENDLESS)
        wait_until(lambda: 0 < client.get_job(job.id).progress < 1)
        with pytest.raises(Timeout):
            client.wait_for_job(job.id, timeout_s=0.1)
        assert client.cancel_job(job.id).status == client.cancel_job(job.id).status == "cancelled"
        wait_until(resting, 8)
        with pytest.raises(JobFailed, match="was cancelled"):
            client.wait_for_job(job.id)
        with pytest.raises(Conflict, match="already succeeded"):
            client.cancel_job(client.locate(**QUICK).id)


@pytest.mark.slow
def test_an_unfed_job_expires_and_is_then_forgotten(start):
    http = start(live_timeout_s=0.5, job_retention_s=2).wait().http
    job = http.post(JOBS, json=LIVE).headers["location"]
    assert "expired" in wait_until(lambda: http.get(job).json()["error"])
    wait_until(lambda: http.get(job).status_code == 404)


def recorded(masks=({"hex": "00" * 8},) * 4, csi=np.ones((4, 3)), **more):  # noqa: B008
    return {"simulation": None, "measurements": {"masks": masks, "csi": as_json(csi)}, **more}


@pytest.mark.parametrize(
    ("changes", "detail"),
    [
        ({"region": {"min": [0, 1, 0], "max": [1, 0, 1]}}, "region: is inverted along y"),
        ({"region": {"min": [0, 0, 0], "max": [999, 999, 999]}}, "m would fit"),
        ({"scene": ROOM, "region": ROOM_REGION, "method": "scan"}, "m would fit"),
        ({"communication_cells": [64]}, "communication_cells: holds 64"),
        ({"communication_cells": [1, 1]}, "more than once"),
        ({"communication_cells": 65}, "communication_cells: got 65"),
        ({"live": {}}, "has simulation and live"),
        ({"simulation": None}, "has no source"),
        ({"simulation": {"snr_db": 20}}, "simulation.target: is required"),
        ({"simulation": {"target": [float("nan"), 0, 0]}}, "simulation.target: holds NaN"),
        ({"simulation": {"target": [0, 0, 1]}}, "simulation.target: lies on transmitter 0"),
        ({"cells": {"fixed": {"64": 1}}}, "cells.fixed"),
        (recorded(masks=[{"bits": "01"}] * 4), "measurements.masks[0].bits: has 2 characters"),
        (recorded(csi=np.ones((4, 2))), "measurements.csi: has shape [4, 2]; expected [4, 3]"),
        (recorded(csi=np.full((4, 3), np.nan)), "measurements.csi: holds NaN"),
        (recorded(method="scan"), "method: scan chooses its own masks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_at_submission(http, changes, detail):
    response = http.post(JOBS, content=json.dumps(QUICK | changes))
    assert response.status_code == 422
    assert detail in response.json()["detail"]


@pytest.mark.parametrize(
    ("query", "detail"), [("wait=5", "did you mean 'wait_s'"), ("wait_s=nan", "wait_s: got")]
)
def test_a_bad_query_is_named(http, query, detail):
    assert detail in http.get(f"{JOBS}/{'0' * 32}?{query}").json()["detail"]
