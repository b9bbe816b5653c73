"""Faults in real processes. After each, every acknowledged report counts once, and the surface is served."""

import resource
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial

import httpx
import psutil
import pytest
import sqlalchemy as sa

from rismask.service.store import schema
from rismask_client import Client
from testbed import clusters
from testbed.kept import Remote
from testbed.processes import wait_until
from tests.jobs.bodies import QUICK
from tests.surfaces.test_routes import PLAIN

pytestmark = pytest.mark.slow
ROOF = "/v1/surfaces/roof"


@pytest.fixture
def served(settled, start):
    """Makes a settled site, the nodes that serve it, and a way to its database."""
    with ExitStack() as stack:

        def served(num_nodes=1, database_url=None, **settings):
            place = {"database_url": database_url} if database_url else {}
            site = settled(**place)
            database = site.controller.database
            nodes = [start(**place, **settings) for _ in range(num_nodes)]
            clients = [stack.enter_context(Client(node.wait().url, retries=0)) for node in nodes]
            site.board.controller = Remote(clients)
            return site, database, *nodes

        yield served


def check_served(site):
    """`ok` needs a learner's word on reports of the last 20 s."""
    site.controller.is_patient, since_s = False, site.time_s
    site.run(100)
    wait_until(lambda: site.controller.learned_s() > site.time_s - 8, 120)
    assert site.status.health == "ok"
    assert (site.status.num_reports, site.loss_db() < 1) == (site.sent, True)
    assert site.shown_loss_db(since_s) < 1.5, "that is a cold start"


def learners(node):
    return [
        each
        for each in psutil.Process(node.process.pid).children()
        if "spawn_main" in " ".join(each.cmdline())
    ]


def is_paused(node):
    return psutil.Process(node.process.pid).status() == psutil.STATUS_STOPPED


def one_report(site, number):
    """Of a user that the surface already has, at a time that no other report has."""
    level_db = float(site.served.levels_db(site.board.mask_at(site.time_s - 1))[0, 0] - 80)
    return {"reports": [{"user": "ue0", "time_s": site.time_s - 0.9 + number * 1e-5, "power_db": level_db}]}


def test_a_kill_during_a_fit_and_a_pin_that_lasts(served, database):
    site, _, node = served(**database, worker_timeout_s=2)
    site.users["new"], site.controller.is_patient = 2, False
    site.run(64)
    (learner, *_) = wait_until(lambda: [each for each in learners(node) if is_fitting(each)], 120)
    node.kill()
    wait_until(lambda: not learner.is_running() or learner.status() == psutil.STATUS_ZOMBIE)
    node.start().wait()
    site.controller.is_patient = True
    wait_until(lambda: site.run(16).status.health == "ok" and site.loss_db() < 1, 240)
    assert site.status.num_reports == site.sent
    assert node.http.put(f"{ROOF}/mode", json={"mode": "pinned", "mask": {"hex": "3C" * 8}}).is_success
    node.kill()
    node.start().wait()
    assert site.run(8).board.log[-1].mask.tolist() == [0, 0, 1, 1, 1, 1, 0, 0] * 8


def is_fitting(learner):
    """It lowers its priority once it is ready for work, and sleeps whenever it has none."""
    return learner.nice() > psutil.Process().nice() and learner.status() == psutil.STATUS_RUNNING


def test_a_learner_that_hangs_holds_up_no_step_no_job_and_no_other_surface(served, postgres):
    site, _, node = served(database_url=postgres)
    site.users["new"], site.controller.is_patient = 2, False
    site.run(96)
    (learner, *_) = wait_until(lambda: [each for each in learners(node) if is_fitting(each)], 120)
    learner.suspend()
    try:
        assert site.run(16).status.num_reports == site.sent
        client = site.controller.clients[0]
        assert client.locate(**QUICK).detected
        client.put_surface("other", **site.status.settings)
        client.step_surface("other")
        wait_until(lambda: client.surface_history("other").changes[0].change == "health")
    finally:
        learner.kill()
    site.controller.is_patient = True
    wait_until(lambda: site.run(16).status.health == "ok", 240)
    assert node.metric('rismask_surface_turn_seconds_count{outcome="died"}') == 1


def test_a_kill_among_writes_loses_no_acknowledged_report(served, database):
    site, _, node = served(**database)
    bodies, acknowledged = [one_report(site, number) for number in range(24)], []

    def send(body):
        with suppress(httpx.TransportError):
            if httpx.post(f"{node.url}{ROOF}/reports", json=body).json()["num_new"]:
                acknowledged.append(body)
            if len(acknowledged) >= 8:
                node.process.kill()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(send, bodies))
    node.kill()
    node.start().wait()
    assert 8 <= len(acknowledged) < len(bodies)
    assert not any(node.http.post(f"{ROOF}/reports", json=body).json()["num_new"] for body in acknowledged)
    for body in bodies:
        node.http.post(f"{ROOF}/reports", json=body)
    site.sent += len(bodies)
    check_served(site)


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "paused"])
def test_a_node_that_is_struck_half_way_through_a_write(served, postgres, fault):
    site, database, struck, other = served(2, postgres, worker_timeout_s=2)
    body, clients = one_report(site, 0), site.controller.clients
    waiting = sa.text(
        "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'rismask_surface_journal'::regclass"
    )
    with ThreadPoolExecutor(1) as pool:
        with database.writing() as connection:
            connection.exec_driver_sql("LOCK TABLE rismask_surface_journal IN SHARE MODE")
            answer = pool.submit(struck.http.post, f"{ROOF}/reports", json=body)
            wait_until(lambda: connection.execute(waiting).scalar())
            struck.process.send_signal(fault)
            # A signal takes effect only once its process runs, and the write could end before that.
            wait_until(struck.process.poll if fault == signal.SIGKILL else partial(is_paused, struck))
        site.controller.clients, site.sent = clients[1:], site.sent + 1
        assert wait_until(lambda: other.http.post(f"{ROOF}/reports", json=body).json().get("num_new")) == 1
        check_served(site)
        struck.process.send_signal(signal.SIGCONT)
        assert answer.exception() or answer.result().status_code == 503
    if fault == signal.SIGSTOP:
        other.kill()
        site.controller.clients = clients[:1]
        check_served(site)


def test_the_database_is_stopped_and_started(served):
    if not clusters.pg_ctl():
        pytest.skip("needs PostgreSQL's server programs")
    with clusters.Cluster() as cluster:
        site, _, node = served(database_url=cluster.url)
        site.run(8)
        cluster.stop()
        for method, path, body in (
            ("POST", "/steps", {}),
            ("POST", "/reports", one_report(site, 0)),
            ("PUT", "/mode", {"mode": "hold"}),
            ("GET", "", None),
        ):
            refused = node.http.request(method, ROOF + path, json=body)
            assert (refused.status_code, refused.headers["retry-after"]) == (503, "2")
        cluster.start()
        check_served(site)
        node.kill()


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux, to limit another process")
def test_a_full_disk_is_a_503_and_leaves_no_trace(served):
    site, _, node = served()
    wait_until(lambda: node.metric("rismask_surface_turn_seconds_count"))
    processes, body = [psutil.Process(node.process.pid), *learners(node)], one_report(site, 0)
    for process in processes:
        process.rlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    assert node.http.post(f"{ROOF}/reports", json=body).status_code == 503
    assert node.http.post(f"{ROOF}/steps", json={"time_s": site.time_s}).status_code == 503
    assert site.status.num_reports == site.sent
    for process in processes:
        process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    site.sent += node.http.post(f"{ROOF}/reports", json=body).json()["num_new"]
    assert node.http.post(f"{ROOF}/reports", json=body).json()["counts"] == {"repeated": 1}
    check_served(site)


def test_a_worker_alone_rebuilds_a_damaged_snapshot(served, start):
    site, database, node = served(job_threads=0)
    with database.writing() as connection:
        connection.execute(
            schema.parts.update().where(schema.parts.c.name == "snapshot").values(content=b"?")
        )
    assert site.status.health == "learning"
    worker = start("worker").wait()
    check_served(site)
    assert worker.metric('rismask_surface_turn_seconds_count{outcome="rebuilt"}') == 1
    assert any("rebuilt" in entry["message"] and entry["surface"] == "roof" for entry in node.log())


def test_requests_that_race_on_two_nodes_count_each_report_and_each_id_once(start, database):
    nodes, names = [start(**database) for _ in range(2)], [f"/v1/surfaces/s{number}" for number in range(4)]
    for name in names:
        nodes[0].wait().http.put(name, json=PLAIN)
        # A calm surface takes the short way, and shares its transaction.
        nodes[1].wait().http.put(f"{name}/mode", json={"mode": "hold"})
    wait_until(lambda: sum(node.metric("rismask_surface_turn_seconds_count") for node in nodes) >= len(names))

    def send(number):
        """Each report goes out three times, mostly to the first node."""
        http, name = nodes[number % 7 == 0].http, names[number % 4]
        report = {"user": "ue0", "time_s": now_s + number // 12 / 100, "power_db": -90}
        ids = [(name, each["id"]) for each in http.post(f"{name}/steps").json()["masks"]]
        return http.post(f"{name}/reports", json={"reports": [report]}).json()["num_new"], ids

    with ThreadPoolExecutor(12) as pool:
        now_s = time.time()
        counts, ids = zip(*pool.map(send, range(360)), strict=True)
    assert [nodes[1].http.get(name).json()["num_reports"] for name in names] == [30] * 4
    assert (sum(counts), len({each for some in ids for each in some})) == (120, sum(map(len, ids)))
