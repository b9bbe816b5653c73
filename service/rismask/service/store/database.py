"""Connections to SQLite or PostgreSQL, and the little in which the two differ."""

import logging
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa
from filelock import FileLock

from rismask.service.runtime.postgres_url import parse_postgres_url
from rismask.service.runtime.settings import Settings
from rismask.service.store import migrations
from rismask.service.store.errors import StoreUnavailable

_log = logging.getLogger("rismask.store")

SQLITE_FILE = "rismask.sqlite"
# Seconds after which a lock, a connection attempt or a silent peer is given up.
PATIENCE_S = 5
# Without these, a connection whose peer has vanished hangs for a quarter of an hour.
POSTGRES_ARGUMENTS = {
    "connect_timeout": PATIENCE_S,
    "tcp_user_timeout": 2000 * PATIENCE_S,
    "keepalives_idle": PATIENCE_S,
    "keepalives_interval": 1,
}
# Enough for the threads of both gates and of the chores, so that no request waits for a new connection.
_POOL = {"pool_size": 12, "pool_use_lifo": True, "hide_parameters": True}


class Database:
    def __init__(self, settings: Settings) -> None:
        self.data_dir = settings.data_dir.expanduser().absolute()
        self.embedded = settings.database_url is None
        if settings.database_url is None:
            url = sa.URL.create("sqlite", database=str(self.data_dir / SQLITE_FILE))
            self.engine = sa.create_engine(url, connect_args={"timeout": PATIENCE_S}, **_POOL)
            sa.event.listen(self.engine, "connect", _prepare_sqlite)
            self.now = sa.literal_column("((julianday('now') - 2440587.5) * 86400)", sa.Double)
        else:
            url = parse_postgres_url(settings.database_url.get_secret_value())
            self.engine = sa.create_engine(url, connect_args=POSTGRES_ARGUMENTS, pool_pre_ping=True, **_POOL)
            sa.event.listen(self.engine, "connect", _prepare_postgres)
            self.now = sa.literal_column("(extract(epoch from statement_timestamp())::float8)", sa.Double)
        self.url = url.render_as_string(hide_password=False)
        self._writer = threading.Lock()

    def migrate(self) -> None:
        """Bring our tables up to date. Any number of nodes may do so at once."""
        if self.embedded:
            self.data_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
            # A change of journal mode does not wait for other connections.
            with FileLock(self.data_dir / "migration.lock", timeout=30), self.reading() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
        with self.writing(lock="migration") as connection:
            migrations.upgrade(connection)

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            _log.warning("the store failed: %s", getattr(error, "orig", error))
            raise StoreUnavailable from None

    @contextmanager
    def writing(self, *, lock: str | None = None) -> Iterator[sa.Connection]:
        """A transaction. Those with the same `lock` run one at a time, as all do on SQLite."""
        with self._in_turn(), self.reading() as connection, connection.begin():
            if self.embedded:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif lock is not None:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(zlib.crc32(lock.encode()))))
            yield connection

    @contextmanager
    def _in_turn(self) -> Iterator[None]:
        """A writer that finds SQLite busy sleeps for up to 100 ms, so those of one process queue here."""
        if self.embedded and not self._writer.acquire(timeout=PATIENCE_S):
            raise StoreUnavailable("is too busy")
        try:
            yield
        finally:
            if self.embedded:
                self._writer.release()


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA foreign_keys=ON")
    connection.execute("PRAGMA synchronous=FULL")


def _prepare_postgres(connection: Any, _: object) -> None:
    # A process that is paused inside a transaction must not keep its locks.
    connection.execute(f"SET idle_in_transaction_session_timeout = '{PATIENCE_S}s'")
    connection.execute(f"SET lock_timeout = '{PATIENCE_S + 2}s'")
    connection.commit()
