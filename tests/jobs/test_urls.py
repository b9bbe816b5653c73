import psycopg
import pytest
import sqlalchemy as sa

from rismask.runtime.postgres_url import parse_postgres_url
from rismask_client import Client
from tests.jobs.bodies import QUICK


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
def test_each_url_form_reaches_the_driver_as_libpq_means_it(monkeypatch, url, expected):
    for name in ("PGPORT", "PGDATABASE"):
        monkeypatch.delenv(name, raising=False)
    again = sa.make_url(parse_postgres_url(url).render_as_string(hide_password=False))
    arguments = again.get_dialect()().create_connect_args(again)[1]
    assert {name: str(arguments[name]) for name in expected} == expected


@pytest.mark.parametrize("url", ["postgresql://u:secret@db/d?sslmod=x", "postgresql://u:secret@db:port/d"])
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(ValueError, match="password") as refusal:
        parse_postgres_url(url)
    assert "secret" not in str(refusal.value)


def test_jobs_run_through_a_socket_folder_after_a_host_that_is_down(start, postgres, tmp_path):
    url = sa.make_url(postgres)
    with psycopg.connect(postgres) as connection:
        folder = connection.execute("SHOW unix_socket_directories").fetchone()[0].split(",")[0]
    login = url.username + (f":{url.password}" if url.password else "")
    hosts = f"host={tmp_path},{folder},{url.host}&port={url.port or 5432}"
    with Client(start(database_url=f"postgres://{login}@/{url.database}?{hosts}").wait().url) as client:
        assert client.locate(**QUICK, timeout_s=60).result.detected
