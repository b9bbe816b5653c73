import resource
import signal
from collections import Counter

import psutil
import pytest
import sqlalchemy as sa

from rismask.service.jobs.runner import MAX_ATTEMPTS
from rismask_client import Client, JobFailed
from testbed.processes import wait_until
from tests.jobs.bodies import HELD, JOBS, LIVE_SCAN, QUICK, TARGET, measure
from tests.jobs.relay import Relay


def running(client, job):
    wait_until(lambda: (now := client.get_job(job.id)).status == "running" and now.progress > 0)


def successes(*nodes):
    return Counter(
        entry["job_id"] for node in nodes for entry in node.log() if entry["message"] == "job succeeded"
    )


@pytest.mark.slow
def test_jobs_in_progress_at_kill_9_finish_after_the_restart(start, hold):
    node = start().wait()
    with Client(node.url) as client:
        live = client.get_job(client.submit_job(**LIVE_SCAN).id, wait_s=60)
        client.post_measurements(live.id, 1, measure(live.next_masks))
        slow = client.submit_job(**HELD)
        running(client, slow)
        queued = client.submit_job(**QUICK)
        node.kill()
        assert slow.id not in successes(node)
        hold.unlink()
        node.start()
        for job in (live, slow, queued):
            assert client.wait_for_job(job.id, measure=measure).result.position == pytest.approx(
                TARGET, abs=0.05
            )


@pytest.mark.slow
def test_a_job_that_kills_its_worker_is_given_up(start):
    node = start().wait()
    with Client(node.url) as client:
        job = client.submit_job(**HELD)
        for _ in range(MAX_ATTEMPTS):
            before = client.get_job(job.id).raw["updated_at"]
            wait_until(lambda: client.get_job(job.id).raw["updated_at"] != before)  # noqa: B023
            node.kill()
            node.start().wait()
        with pytest.raises(JobFailed, match=f"its worker died {MAX_ATTEMPTS} times"):
            client.wait_for_job(job.id, timeout_s=20)


@pytest.mark.slow
def test_sigterm_hands_back_a_job_that_cannot_finish_in_time(start, hold):
    api, worker = start(job_threads=0), start("worker", drain_s=0)
    with Client(api.wait().url) as client:
        job = client.submit_job(**HELD)
        running(client, job)
        worker.process.terminate()
        assert worker.process.wait(30) == 0
        assert client.get_job(job.id).status == "queued"
        worker.environment["RISMASK_DRAIN_S"] = "60"
        worker.start()
        running(client, job)
        worker.process.terminate()
        wait_until(lambda: "draining" in worker.log_path.read_text())
        hold.unlink()
        assert worker.process.wait(90) == 0
        assert client.get_job(job.id).status == "succeeded"


@pytest.mark.slow
@pytest.mark.parametrize("victim", [0, 2], ids=["api", "worker"])
def test_a_cluster_finishes_every_job_once_while_a_node_is_killed_for_good(start, postgres, hold, victim):
    # They start together on an empty database, so they also migrate it together.
    roles = ("serve", "serve", "worker", "worker")
    nodes = [start(role, database_url=postgres, worker_timeout_s=4, job_threads=1) for role in roles]
    for node in nodes:
        node.wait()
    with Client(nodes[0].url) as first, Client(nodes[1].url) as second:
        live = first.get_job(first.submit_job(**LIVE_SCAN).id, wait_s=60)
        first.post_measurements(live.id, 1, measure(live.next_masks))
        second.get_job(live.id, wait_s=60)
        slow = [client.submit_job(**HELD) for _ in range(2) for client in (first, second)]
        wait_until(lambda: len(second.list_jobs(status="running").jobs) == 4)
        quick = [first.submit_job(**QUICK, seed=seed) for seed in range(6)]
        nodes[victim].kill()
        hold.unlink()
        for job in (live, *slow, *quick):
            result = second.wait_for_job(job.id, measure=measure, timeout_s=120).result
            assert result.position == pytest.approx(TARGET, abs=0.05)
    wait_until(lambda: len(successes(*nodes)) == 11)
    assert set(successes(*nodes).values()) == {1}
    assert any("taking over" in entry["message"] for node in nodes for entry in node.log())


@pytest.mark.slow
@pytest.mark.parametrize("successor_dies", [False, True])
def test_a_paused_worker_neither_overwrites_nor_strands_a_job(start, postgres, hold, successor_dies):
    settings = {"database_url": postgres, "worker_timeout_s": 3}
    api, paused = start(job_threads=0, **settings), start("worker", **settings)
    with Client(api.wait().url) as client:
        job = client.submit_job(**HELD)
        running(client, job)
        paused.process.send_signal(signal.SIGSTOP)
        before = client.get_job(job.id).raw["updated_at"]
        successor = start("worker", **settings)
        if successor_dies:
            wait_until(lambda: client.get_job(job.id).raw["updated_at"] != before)
            successor.kill()
            paused.process.send_signal(signal.SIGCONT)
        hold.unlink()
        finished = client.wait_for_job(job.id, timeout_s=90)
        paused.process.send_signal(signal.SIGCONT)
        successor.kill()
        # The worker that was paused is the only one left, so this shows that it is awake and sound.
        client.locate(**QUICK, timeout_s=60)
        paused.process.terminate()
        paused.process.wait(60)
        assert client.get_job(job.id).raw == finished.raw
        assert successes(paused)[job.id] == successor_dies


@pytest.mark.slow
def test_a_worker_that_was_taken_over_exits_while_its_successor_still_has_the_job(start, postgres):
    settings = {"database_url": postgres, "worker_timeout_s": 3, "drain_s": 1}
    api, paused = start(job_threads=0, **settings), start("worker", **settings)
    with Client(api.wait().url) as client:
        job = client.submit_job(**HELD)
        running(client, job)
        paused.process.send_signal(signal.SIGSTOP)
        successor = start("worker", **settings)
        wait_until(lambda: "taking over" in successor.log_path.read_text())
        before = client.get_job(job.id).raw["updated_at"]
        wait_until(lambda: client.get_job(job.id).raw["updated_at"] != before)
        paused.process.send_signal(signal.SIGCONT)
        wait_until(lambda: "no longer owned" in paused.log_path.read_text())
        paused.process.terminate()
        assert paused.process.wait(30) == 0
        assert client.get_job(job.id).status == "running"


@pytest.mark.slow
def test_a_node_exits_while_its_database_is_away(start, postgres):
    url = sa.make_url(postgres)
    with Relay(url.host, url.port or 5432) as relay:
        node = start(
            database_url=url.set(host="127.0.0.1", port=relay.port).render_as_string(False), drain_s=1
        )
        with Client(node.wait().url) as client:
            running(client, client.submit_job(**HELD))
        relay.connected = False
        node.process.terminate()
        assert node.process.wait(30) == 0


@pytest.mark.slow
def test_the_database_is_cut_and_restored(start, postgres, hold):
    url = sa.make_url(postgres)
    with Relay(url.host, url.port or 5432) as relay:
        relay.connected = False
        node = start(database_url=url.set(host="127.0.0.1", port=relay.port).render_as_string(False))
        assert node.wait("/healthz").http.get("/readyz").status_code == 503
        relay.connected = True
        with Client(node.wait().url) as client:
            job = client.submit_job(**HELD)
            running(client, job)
            relay.connected = False
            assert node.http.get("/readyz").status_code == 503
            refused = node.http.post(JOBS, json=QUICK)
            assert (refused.status_code, refused.headers["retry-after"]) == (503, "2")
            assert client.optimize([1, -1]).optimal
            hold.unlink()
            wait_until(lambda: sum("store failed" in entry["message"] for entry in node.log()) > 20)
            relay.connected = True
            assert client.wait_for_job(job.id, timeout_s=90).result.detected
            assert client.locate(**QUICK, timeout_s=60).result.detected
            assert len(client.list_jobs().jobs) == 2


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux, to limit another process")
def test_a_full_disk_is_a_503_and_never_a_lost_job(start):
    node = start().wait()
    process = psutil.Process(node.process.pid)
    accepted = node.http.post(JOBS, json=QUICK).json()["id"]
    process.rlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    assert node.http.post(JOBS, json=QUICK).status_code == 503
    wait_until(lambda: node.http.get("/readyz").status_code == 503)
    process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    with Client(node.wait().url) as client:
        assert client.wait_for_job(accepted, timeout_s=90).result.detected
        assert [job.id for job in client.list_jobs().jobs] == [accepted]


@pytest.mark.slow
def test_masks_are_served_where_the_data_folder_cannot_be_made(start, tmp_path):
    (tmp_path / "file").touch()
    node = start(data_dir=tmp_path / "file" / "data").wait("/healthz")
    assert node.http.post(JOBS, json=QUICK).status_code == 503
    assert node.http.post("/v1/optimize", json={"scene": QUICK["scene"]}).is_success
    assert any("Not a directory" in entry["message"] for entry in node.log())
