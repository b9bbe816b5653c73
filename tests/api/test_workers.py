"""`rismask serve --workers W`."""

import os
import shutil
import signal
import socket
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest

from rismask.service.runtime.settings import Settings
from rismask.service.server import cli
from rismask_client import Client
from testbed.processes import wait_until
from tests.jobs.bodies import HELD

BODY = {"channel": {"cascaded": {"re": [1, -2], "im": [0.5, 1]}}}


def processes(node):
    return [entry["pid"] for entry in node.log() if entry["message"] == "an API process is ready"]


@contextmanager
def paused(pid):
    """New connections go to the other process meanwhile."""
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


@contextmanager
def one_connection_to_each(node, **options):
    with (
        httpx.Client(base_url=node.url, **options) as first,
        httpx.Client(base_url=node.url, **options) as second,
    ):
        for http, other in zip((first, second), reversed(processes(node)), strict=True):
            with paused(other):
                http.get("/healthz")
        yield first, second


def is_closed(node):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", node.port)) != 0


@pytest.mark.slow
def test_processes_share_a_keys_rate_and_sum_their_metrics(start):
    node = start(workers=2, api_keys="lab:secret", rate_limit_per_s=5).wait()
    assert node.metric("rismask_solves_total") == 0
    with one_connection_to_each(node, headers={"Authorization": "Bearer secret"}) as pair:
        started = time.monotonic()
        statuses = [http.post("/v1/optimize", json=BODY).status_code for _ in range(20) for http in pair]
        assert 5 <= statuses.count(200) <= 5 + 5 * (time.monotonic() - started)
        assert set(statuses) == {200, 429}
        for http in pair:
            line = f'rismask_solves_total{{method="exact",optimal="true"}} {statuses.count(200)}.0'
            assert line in http.get("/metrics").text


@pytest.mark.slow
def test_jobs_and_counts_outlast_a_process_and_all_end_together(start, hold):
    node = start(workers=2).wait()
    with one_connection_to_each(node) as (first, second), Client(node.url) as client:
        first.post("/v1/optimize", json=BODY)
        job = second.post("/v1/localization/jobs", json=HELD).json()
        wait_until(lambda: first.get(f"/v1/localization/jobs/{job['id']}").json()["status"] == "running")
        os.kill(processes(node)[0], signal.SIGKILL)
        hold.unlink()
        assert client.wait_for_job(job["id"], timeout_s=90).result.detected
    wait_until(lambda: len(processes(node)) == 3)
    node.http.close()
    metrics = httpx.get(f"{node.url}/metrics").text
    assert 'rismask_solves_total{method="exact",optimal="true"} 1.0' in metrics
    node.process.terminate()
    assert node.process.wait(60) == 0
    for pid in processes(node):
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.mark.slow
@pytest.mark.parametrize("for_good", [False, True])
def test_the_service_goes_on_without_its_metrics_folder(start, for_good):
    node = start(workers=2).wait()
    folder = Path(psutil.Process(processes(node)[0]).environ()["PROMETHEUS_MULTIPROC_DIR"])
    with one_connection_to_each(node) as pair:
        with paused(processes(node)[0]), paused(processes(node)[1]):
            shutil.rmtree(folder)
            if for_good:
                folder.touch()
        assert [http.post("/v1/optimize", json=BODY).status_code for http in pair] == [200, 200]
        assert pair[0].get("/metrics").is_success
    assert for_good or node.metric("rismask_solves_total") == 2
    os.kill(processes(node)[1], signal.SIGKILL)
    wait_until(lambda: len(processes(node)) == 3)
    assert httpx.post(f"{node.url}/v1/optimize", json=BODY).is_success
    node.process.terminate()
    assert node.process.wait(60) == 0
    folder.unlink(missing_ok=True)


@pytest.mark.slow
def test_a_burst_of_connections_is_spread_over_the_processes(start):
    node = start(workers=2).wait()
    first, second = processes(node)

    def held(pid):
        own = psutil.Process(pid).net_connections()
        return sum(each.laddr.port == node.port and each.status == "ESTABLISHED" for each in own)

    with ExitStack() as stack:
        # The whole burst waits, and one process gets to it a little sooner.
        with paused(second), paused(first):
            for _ in range(300):
                stack.enter_context(socket.create_connection(("127.0.0.1", node.port)))
            os.kill(first, signal.SIGCONT)
            time.sleep(0.03)
        wait_until(lambda: held(first) + held(second) >= 300)
        assert min(held(first), held(second)) >= 90


def test_several_processes_are_refused_on_windows(monkeypatch):
    monkeypatch.setattr(cli, "sys", SimpleNamespace(platform="win32", exit=sys.exit))
    with pytest.raises(SystemExit, match="not for Windows"):
        cli._serve(SimpleNamespace(workers=2, host="127.0.0.1", allow_no_keys=False), Settings())


@pytest.mark.slow
def test_processes_do_not_outlive_a_killed_supervisor(start):
    node = start(workers=2).wait()
    node.kill()
    wait_until(lambda: is_closed(node))


@pytest.mark.parametrize("count", ["0", "65", "two"])
def test_a_bad_count_is_refused(run, count):
    assert "from 1 to 64" in run("rismask", "serve", "--workers", count, status=2).stderr
