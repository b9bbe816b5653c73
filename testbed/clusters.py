"""PostgreSQL: a new database on a shared server, or a whole server that can be stopped."""

import os
import shutil
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg

from testbed.processes import free_port

SERVER = os.environ.get("TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres")


def answers():
    try:
        psycopg.connect(SERVER, connect_timeout=3).close()
    except psycopg.OperationalError:
        return False
    return True


@contextmanager
def new_database():
    """Its URL."""
    name = f"rismask_test_{uuid.uuid4().hex}"
    with psycopg.connect(SERVER, autocommit=True, connect_timeout=3) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            yield f"{SERVER.rpartition('/')[0]}/{name}"
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


def pg_ctl():
    """Debian keeps it off the path."""
    return max(map(str, Path("/usr/lib/postgresql").glob("*/bin/pg_ctl")), default=shutil.which("pg_ctl"))


class Cluster:
    """PostgreSQL refuses to run as root."""

    def __init__(self):
        self._port, self._user = free_port(), "nobody" if os.getuid() == 0 else None
        self.url = f"postgresql://postgres@127.0.0.1:{self._port}/postgres"

    def __enter__(self):
        self._folder = tempfile.mkdtemp(prefix="rismask-cluster-")
        if self._user:
            shutil.chown(self._folder, self._user)
        self._control(
            "initdb", "-o", "--username=postgres --auth=trust --no-sync --encoding=UTF8 --no-locale"
        )
        return self.start()

    def __exit__(self, *_):
        if Path(self._folder, "data/postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self._folder)

    def start(self):
        self._control("start", "-l", "log", "-o", f"-p {self._port} -h 127.0.0.1 -k {self._folder}")
        return self

    def stop(self):
        """As a crash does."""
        self._control("stop", "-m", "immediate")

    def _control(self, *words):
        variables = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
        command = [pg_ctl(), "-D", "data", *words]
        subprocess.run(
            command, cwd=self._folder, user=self._user, env=variables, check=True, stdout=subprocess.DEVNULL
        )
