"""Every stored format opens whole. The fixtures are SQL dumps of real stores, and are never rewritten."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from rismask.service.jobs.database import SQLITE_FILE
from rismask.service.jobs.schema import VERSION
from rismask_client import Client
from tests.jobs.bodies import JOBS, TARGET, measure

FORMATS = Path(__file__).with_name("formats")
FOREVER = {"job_retention_s": 1e12, "live_timeout_s": 1e12}


def restore(folder, version, afterwards=""):
    (folder / "data").mkdir()
    with closing(sqlite3.connect(folder / "data" / SQLITE_FILE)) as database:
        database.executescript((FORMATS / f"{version}.sql").read_text() + afterwards)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_stored_format_opens_and_its_unfinished_jobs_go_on(start, tmp_path, version):
    restore(tmp_path, version)
    stored = json.loads((FORMATS / f"{version}.json").read_text())
    assert {job["status"] for job in stored["jobs"]} == {
        "succeeded",
        "failed",
        "cancelled",
        "waiting",
        "queued",
        "running",
    }
    node = start(**FOREVER).wait()
    with Client(node.url) as client:
        for job in stored["jobs"]:
            if job["status"] not in ("queued", "running"):
                assert job.items() <= client.get_job(job["id"]).raw.items()
            if job["status"] not in ("failed", "cancelled"):
                result = client.wait_for_job(job["id"], measure=measure, timeout_s=90).result
                assert result.position == pytest.approx(TARGET, abs=0.05)
    repeated = node.http.post(JOBS, json=stored["request"], headers={"Idempotency-Key": "kept"})
    assert repeated.json()["id"] == stored["jobs"][0]["id"]


def test_a_newer_format_is_left_alone(start, tmp_path):
    restore(tmp_path, 1, "UPDATE rismask_format SET version = 999;")
    node = start().wait("/healthz")
    assert node.http.get(JOBS).status_code == 503
    assert any("has format 999" in entry["message"] for entry in node.log())
