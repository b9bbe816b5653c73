"""A stored surface opens whole. The fixture is a dump of a real store, and is never rewritten."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from rismask.service.store.database import SQLITE_FILE
from rismask_client import Client


def test_a_surface_of_format_2_opens_whole_and_goes_on(start, tmp_path):
    stored = json.loads(gzip.decompress(Path(__file__).with_name("format_2.json.gz").read_bytes()))
    (tmp_path / "data").mkdir()
    with closing(sqlite3.connect(tmp_path / "data" / SQLITE_FILE)) as database:
        database.executescript(stored["sql"])
    # With no learner, all must come from the snapshot and the entries after it.
    node, was = (
        start(job_threads=0, report_retention_s=1e12, history_retention_s=1e12).wait(),
        stored["status"],
    )
    with Client(node.url) as client:
        status = client.get_surface("roof", time_s=was["time_s"]).raw
        for name in ("health", "mode", "best", "num_reports", "counts", "delay_s", "settings"):
            assert status[name] == was[name]
        assert (status["health"], status["gain_db"]) == ("ok", pytest.approx(was["gain_db"], abs=0.01))
        assert [user["last_report_s"] for user in status["users"]] == [
            user["last_report_s"] for user in was["users"]
        ]
        assert client.surface_history("roof", limit=200).raw["changes"] == stored["changes"]
        assert client.surface_log("roof").text == stored["log"]
        assert client.step_surface("roof", was["time_s"] + 1).masks[0].id == stored["next_id"]
