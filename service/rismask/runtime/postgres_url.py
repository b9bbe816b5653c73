"""PostgreSQL's own URLs, in SQLAlchemy's terms."""

import getpass
import os
import re

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict, make_conninfo

_SCHEME = re.compile(r"postgres(ql)?(\+psycopg)?://")


def parse_postgres_url(text: str) -> sa.URL:
    """Any URL that libpq takes. No error quotes it, since it may hold a password."""
    scheme = _SCHEME.match(text)
    if not scheme:
        raise ValueError("expected postgresql://user:password@host/database")
    try:
        parts = {name: str(value) for name, value in _parts(text, scheme.end()).items()}
    except (psycopg.Error, sa.exc.ArgumentError, ValueError):
        raise ValueError(
            "is not a URL that PostgreSQL takes: check the names after ?, and write %, @, / and spaces in a "
            "password as %25, %40, %2F and %20"
        ) from None
    if not re.fullmatch(r"\d{0,5}(,\d{0,5})*", parts.get("port", "")):
        raise ValueError("has a port that is not a number; write @ and / in a password as %40 and %2F")
    hosts, ports = (parts.pop(name, "").split(",") for name in ("host", "port"))
    if len(ports) not in (1, len(hosts)):
        raise ValueError(f"has {len(hosts)} hosts and {len(ports)} ports")
    # SQLAlchemy wants a port for each host.
    ports = [port or os.environ.get("PGPORT", "5432") for port in ports * (len(hosts) // len(ports))]
    if any(hosts):
        parts["host"] = ",".join(hosts)
    if "service" not in parts or any(hosts):
        parts["port"] = ",".join(ports)
    elif "dbname" not in parts:
        raise ValueError("names a service and no database; add the database's name")
    # DBOS needs the database's name, so libpq's default is spelled out.
    user = parts.get("user") or os.environ.get("PGUSER")
    database = parts.pop("dbname", None) or os.environ.get("PGDATABASE") or user or getpass.getuser()
    password = parts.pop("password") if {"user", "password"} <= parts.keys() else None
    return sa.URL.create(
        "postgresql+psycopg", parts.pop("user", None), password, database=database, query=parts
    )


def _parts(text: str, after_scheme: int) -> dict[str, object]:
    """SQLAlchemy takes some URLs that libpq refuses or cuts at the wrong place, such as a / in a password."""
    try:
        parts = conninfo_to_dict(f"postgresql://{text[after_scheme:]}")
        repeats_host = len(re.findall("[?&]host=", text)) > 1 or re.search(
            "[?&]host=[^&]*(:|%3[Aa])\\d+(&|$)", text
        )
        if not repeats_host and "@" not in str(parts.get("dbname", "")):
            return dict(parts)
    except psycopg.Error:
        pass
    url = sa.make_url(text).set(drivername="postgresql+psycopg")
    arguments = url.get_dialect()().create_connect_args(url)[1]
    return dict(
        conninfo_to_dict(
            make_conninfo(**{name: item for name, item in arguments.items() if name != "context"})
        )
    )
