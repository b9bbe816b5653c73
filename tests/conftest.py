import gc
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded before threads are limited)
from filelock import FileLock
from hypothesis import settings
from threadpoolctl import threadpool_limits

from rismask.service.runtime.warmup import compile_kernels
from rismask_client import Client, MissingExtra
from rismask_client.raytracing._sionna import import_sionna
from testbed import clusters, measured
from testbed.processes import Node, command, environment
from tests.jobs.forking import ForkedNode

ROOT = Path(__file__).parent.parent
_NO_DATA = "the reference data are not in ../shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")
threadpool_limits(1)
# OpenBLAS's idle threads spin, which is a quarter of what each program that a test starts costs.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
# Collecting after every 700 objects takes about a tenth of the time of the tests that run in process.
gc.set_threshold(100_000)
# A shell's background job ignores SIGINT, and one under nohup SIGHUP. So would the programs that tests stop.
signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("slow"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def _is_for_lack_of_data(error):
    """So that a test which reads them only through `testbed` need not ask for `shared`."""
    is_theirs = isinstance(error, FileNotFoundError) and str(error.filename).startswith(str(measured.DATA))
    return is_theirs and not measured.DATA.is_dir()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.excinfo and _is_for_lack_of_data(call.excinfo.value):
        report.outcome, report.longrepr = "skipped", (str(item.path), item.location[1] + 1, _NO_DATA)
    if report.skipped and os.environ.get("TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, which TEST_NO_SKIPS forbids: {report.longrepr}"
    return report


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session", autouse=True)
def kernels(tmp_path_factory, worker_id):
    """Of several test processes, the first compiles them for the others."""
    if worker_id != "master":
        with FileLock(tmp_path_factory.getbasetemp().parent / "compiling.lock"):
            compile_kernels()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("server")) as node:
        yield node


@pytest.fixture
def http(server):
    return server.http


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


@pytest.fixture
def hold(tmp_path):
    """Nodes from `start` keep jobs of `bodies.HELD` running until this file is removed."""
    (tmp_path / "hold").touch()
    return tmp_path / "hold"


@pytest.fixture
def start(tmp_path, hold):
    """Starts more nodes, which share one data folder, without waiting for them."""
    with ExitStack() as stack:

        def start(role="serve", **settings):
            settings["variables"] = {"HOLD_FILE": str(hold)}
            # Several API processes are set up by what their supervisor puts in the environment, at import.
            if settings.get("workers", 1) > 1:
                holding = (sys.executable, "-P", ROOT / "tests/jobs/holding.py")
                node = Node(tmp_path, role, prefix=holding, **settings)
            else:
                node = ForkedNode(tmp_path, role, **settings)
            stack.callback(node.close)
            return node.start()

        yield start


@pytest.fixture
def run(server, tmp_path):
    """Runs a program of this environment against the shared server."""

    def run(program, *arguments, status=0, timeout_s=180):
        done = subprocess.run(
            [command(program) if isinstance(program, str) else program, *map(str, arguments)],
            env=environment(url=server.url),
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=timeout_s,
        )
        assert "Traceback" not in done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def examples():
    return ROOT / "examples"


@pytest.fixture
def shared():
    if not measured.DATA.is_dir():
        pytest.skip(_NO_DATA)
    return measured.DATA


@pytest.fixture
def factory(shared):
    return shared / "factory"


@pytest.fixture
def octave():
    if not shutil.which("octave-cli"):
        pytest.skip("needs Octave")
    return ["octave-cli", "--norc", "--quiet", "--no-history"]


@pytest.fixture
def sionna():
    """`sionna.rt`."""
    try:
        return import_sionna()
    except MissingExtra:
        pytest.skip("needs Sionna RT and LLVM: make raytracing")


@pytest.fixture
def postgres():
    """The URL of a new, empty database."""
    if not clusters.answers():
        pytest.skip("no PostgreSQL answers at TEST_POSTGRES_URL")
    with clusters.new_database() as url:
        yield url


@pytest.fixture(params=["sqlite", "postgres"])
def database(request):
    """The settings for each kind of store."""
    return {"database_url": request.getfixturevalue("postgres")} if request.param == "postgres" else {}
