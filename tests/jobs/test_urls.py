import os

import psycopg
import pytest
import sqlalchemy as sa

from rismask.service.runtime.postgres_url import parse_postgres_url
from rismask_client import Client
from testbed.processes import free_port
from tests.jobs.bodies import QUICK


@pytest.fixture(autouse=True)
def no_libpq_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)


def driver_arguments(url):
    again = sa.make_url(parse_postgres_url(url).render_as_string(hide_password=False))
    return again.get_dialect()().create_connect_args(again)[1]


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        (
            "postgres://u:p%40s%2Fs+@db/jobs",
            {"user": "u", "password": "p@s/s+", "host": "db", "dbname": "jobs"},
        ),
        ("postgresql://u:p/s@db:7/jobs", {"password": "p/s", "host": "db", "port": "7", "dbname": "jobs"}),
        ("postgresql://%2Frun%2Fpg/jobs", {"host": "/run/pg"}),
        ("postgresql:///jobs?host=/run/pg&sslmode=require", {"host": "/run/pg", "sslmode": "require"}),
        ("postgresql://a:1,b:2/jobs", {"host": "a,b", "port": "1,2"}),
        ("postgresql://a,b:2/jobs", {"host": "a,b", "port": "5432,2"}),
        ("postgresql+psycopg://u@/jobs?host=a:1&host=b:2", {"host": "a,b", "port": "1,2"}),
        ("postgresql://u@[::1]:7", {"host": "::1", "port": "7", "dbname": "u"}),
        ("postgresql://db?dbname=my%20jobs&password=p", {"dbname": "my jobs", "password": "p"}),
    ],
)
def test_each_url_form_reaches_the_driver_as_libpq_means_it(url, expected):
    assert {name: str(driver_arguments(url)[name]) for name in expected} == expected


@pytest.mark.parametrize(
    ("url", "variables", "servers", "database"),
    [
        ("postgresql:///?service=lab", {}, [("/one", 6001)], "filed"),
        ("postgresql:///?service=lab", {"PGPORT": "7", "PGHOST": "/else"}, [("/one", 6001)], "filed"),
        ("postgresql:///jobs?service=lab&port=7", {}, [("/one", 7)], "jobs"),
        ("postgresql:///jobs?service=lab&host=/two", {}, [("/two", 6001)], "jobs"),
        ("postgresql://", {"PGSERVICE": "lab", "PGDATABASE": "else"}, [("/one", 6001)], "filed"),
        ("postgresql://:7/jobs", {"PGSERVICE": "pair"}, [("/one", 7), ("/two", 7)], "jobs"),
        ("postgresql:///d?hostaddr=127.0.0.1,::1&port=1,2", {}, [("127.0.0.1", 1), ("::1", 2)], "d"),
        ("postgresql:///d?hostaddr=127.0.0.1,::1", {"PGPORT": "7"}, [("127.0.0.1", 7), ("::1", 7)], "d"),
        ("postgresql:///d?host=/a,/b&port=,2", {"PGPORT": "7"}, [("/a", 5432), ("/b", 2)], "d"),
    ],
)
def test_the_url_comes_before_a_service_file_and_that_before_variables(
    monkeypatch, tmp_path, url, variables, servers, database
):
    (tmp_path / "services").write_text("[lab]\nhost=/one\nport=6001\ndbname=filed\n[pair]\nhost=/one,/two\n")
    for name, value in (variables | {"PGSERVICEFILE": str(tmp_path / "services")}).items():
        monkeypatch.setenv(name, value)
    arguments = driver_arguments(url)
    arguments.pop("context", None)
    attempts = psycopg.conninfo.conninfo_attempts(arguments)
    assert [(each.get("hostaddr") or each["host"], int(each["port"])) for each in attempts] == servers
    assert arguments["dbname"] == database


@pytest.mark.slow
def test_jobs_run_on_a_database_that_only_a_service_file_names(start, postgres, tmp_path, monkeypatch):
    url = sa.make_url(postgres)
    entries = {"hostaddr": f"{url.host},{url.host}", "port": f"{free_port()},{url.port or 5432}"}
    entries |= {"host": "first,second", "dbname": url.database, "user": url.username}
    entries |= {"password": url.password} if url.password else {}
    (tmp_path / "services").write_text("[lab]\n" + "".join(f"{k}={v}\n" for k, v in entries.items()))
    monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
    with Client(start(database_url="postgresql:///?service=lab").wait().url) as client:
        assert client.locate(**QUICK, timeout_s=60).result.detected


@pytest.mark.parametrize("url", ["postgresql://u:secret@db/d?sslmod=x", "postgresql://u:secret@db:port/d"])
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(ValueError, match="password") as refusal:
        parse_postgres_url(url)
    assert "secret" not in str(refusal.value)


@pytest.mark.slow
def test_jobs_run_through_a_socket_folder_after_a_host_that_is_down(start, postgres, tmp_path):
    url = sa.make_url(postgres)
    with psycopg.connect(postgres) as connection:
        folder = connection.execute("SHOW unix_socket_directories").fetchone()[0].split(",")[0]
    login = url.username + (f":{url.password}" if url.password else "")
    hosts = f"host={tmp_path},{folder},{url.host}&port={url.port or 5432}"
    with Client(start(database_url=f"postgres://{login}@/{url.database}?{hosts}").wait().url) as client:
        assert client.locate(**QUICK, timeout_s=60).result.detected
