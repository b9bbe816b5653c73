"""PostgreSQL's own URLs, in SQLAlchemy's terms."""

import getpass
import re

import psycopg
import sqlalchemy as sa
from psycopg import pq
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
    parts |= _destination(parts)
    hosts, addresses, ports = (parts.pop(name, "").split(",") for name in ("host", "hostaddr", "port"))
    count = len(addresses if any(addresses) else hosts)
    if any(hosts) and len(hosts) != count:
        raise ValueError(f"has {len(hosts)} hosts and {count} addresses in hostaddr")
    if len(ports) not in (1, count):
        raise ValueError(f"has {count} hosts and {len(ports)} ports")
    # SQLAlchemy wants a host, if only an empty one, and a port for each server.
    lists = {
        "host": hosts * (count // len(hosts)),
        "hostaddr": addresses,
        "port": [port or "5432" for port in ports * (count // len(ports))],
    }
    parts |= {name: ",".join(items) for name, items in lists.items() if items != [""]}
    # DBOS needs the database's name, so libpq's default is spelled out.
    database = parts.pop("dbname", None) or parts.get("user") or getpass.getuser()
    password = parts.pop("password") if {"user", "password"} <= parts.keys() else None
    return sa.URL.create(
        "postgresql+psycopg", parts.pop("user", None), password, database=database, query=parts
    )


def _destination(parts: dict[str, str]) -> dict[str, str]:
    """The servers and the database, as libpq completes them from a service file and from PG* variables.

    psycopg and SQLAlchemy read no service file, and would put defaults in the place of its values. libpq
    fills in a connection's options before it checks them, so a bad sslmode stops it short of the network.
    """
    connection = pq.PGconn.connect_start(make_conninfo(**parts | {"sslmode": "-"}).encode())
    try:
        options = {option.keyword.decode(): option.val.decode() for option in connection.info if option.val}
    finally:
        connection.finish()
    return {name: options[name] for name in ("host", "hostaddr", "port", "dbname") if name in options}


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
