"""Every stored format opens whole. The fixtures are SQL dumps of real stores, and are never rewritten."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from rismask.service.runtime.settings import Settings
from rismask.service.store.database import SQLITE_FILE, Database
from rismask.service.store.schema import VERSION, format_version, metadata
from rismask_client import Client
from tests.jobs.bodies import JOBS, TARGET, measure

FORMATS = Path(__file__).with_name("formats")
FOREVER = {"job_retention_s": 1e12, "live_timeout_s": 1e12}


def restore(folder, version, afterwards=""):
    (folder / "data").mkdir()
    with closing(sqlite3.connect(folder / "data" / SQLITE_FILE)) as database:
        database.executescript((FORMATS / f"{version}.sql").read_text() + afterwards)


def copy_to_postgres(folder, url):
    """Into the tables that the first release made there."""
    with psycopg.connect(url) as target, closing(sqlite3.connect(folder / "data" / SQLITE_FILE)) as source:
        target.execute((FORMATS / "1.postgres.sql").read_text())
        for table in ("rismask_format", "rismask_jobs", "rismask_documents"):
            rows = source.execute(f"SELECT * FROM {table}")
            places = ", ".join(["%s"] * len(rows.description))
            target.cursor().executemany(f"INSERT INTO {table} VALUES ({places})", rows.fetchall())


@pytest.mark.parametrize("is_new", [True, False], ids=["new", "of format 1"])
def test_the_migrations_lead_to_the_tables_of_today(tmp_path, database, is_new):
    if not is_new:
        restore(tmp_path, 1)
    if database and not is_new:
        copy_to_postgres(tmp_path, database["database_url"])
    store = Database(Settings(data_dir=tmp_path / "data", **database))
    store.migrate()
    options = {
        "version_table": "rismask_revision",
        "include_name": lambda name, kind, _: kind != "table" or "rismask" in name,
    }
    with store.reading() as connection:
        context = MigrationContext.configure(connection, opts=options)
        assert (compare_metadata(context, metadata), context.get_current_revision()) == ([], str(VERSION))
        assert connection.execute(format_version.select()).scalar_one() == VERSION
    store.engine.dispose()


def test_format_1_opens_and_its_unfinished_jobs_go_on(start, tmp_path, database):
    restore(tmp_path, 1)
    if database:
        copy_to_postgres(tmp_path, database["database_url"])
    stored = json.loads((FORMATS / "1.json").read_text())
    assert {job["status"] for job in stored["jobs"]} == {
        "succeeded",
        "failed",
        "cancelled",
        "waiting",
        "queued",
        "running",
    }
    node = start(**FOREVER, **database).wait()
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
