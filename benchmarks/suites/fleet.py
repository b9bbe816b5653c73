"""Surfaces in one `rismask serve`, on both databases, beside a bare route that writes one row.

The simulated gateways and feeds, and PostgreSQL, run on the same cores.
"""

import subprocess
import sys
from collections import Counter
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import psutil
import psycopg

from benchmarks import fleets
from benchmarks.fleets import Traffic
from benchmarks.measuring import medians, report
from benchmarks.suites.service import OPTIMIZE, SISO
from rismask_client import Client
from testbed import clusters
from testbed.installed import START_S
from testbed.networks import FAIR
from testbed.processes import Node, environment, free_port, wait_until
from testbed.trials import worker_pool

SETTLED, LEARNING, SEEDS = 200, 10, range(3000, 3004)
OTHER_SIZES, DURATION_S = (100, 400, 1000), 90


def run(folder):
    for seed in SEEDS:
        fleets.room(seed)
    with worker_pool() as pool:
        rooms = list(pool.map(partial(fleets.settled, folder), SEEDS))
    for kind in ("SQLite", "PostgreSQL")[: 1 + clusters.answers()]:
        measure = partial(measured, folder, kind, rooms)
        whole = measure(SETTLED, num_learning=LEARNING, duration_s=DURATION_S)
        main(kind, whole, bare(folder, kind, rooms))
        beside_the_library(whole[2]["new"])
        restart(measure(SETTLED, warm_s=1)[0])
        growth(kind, measure, whole)
        for count in OTHER_SIZES:
            traffic, cores, _ = measure(count)
            report(f"{kind}, {count} settled surfaces", f"{steps_of(traffic)}; {cores.round(2)} cores")
            if traffic.ms("steps", 99) > 1000:
                break
        report(f"{kind}, the aim", f"stopped at {count}", "1,000", count == 1000 and is_met(traffic))


def is_met(traffic):
    return traffic.ms("steps", 99) < 50 and traffic.taken == traffic.sent and not traffic.refused


@contextmanager
def store(folder, kind):
    """The settings of a new one."""
    with clusters.new_database() if kind == "PostgreSQL" else nullcontext() as url:
        yield {"data_dir": folder / f"store-{free_port()}"} | ({"database_url": url} if url else {})


def processes(pid):
    return [psutil.Process(pid), *psutil.Process(pid).children()]


def busy_s(pid):
    """Of a server's own process, and of its learners."""
    own, *others = (sum(each.cpu_times()[:2]) for each in processes(pid))
    return np.array([own, sum(others)])


def measured(folder, kind, rooms, count, *, num_learning=0, hours=0, duration_s=20, warm_s=None):
    """The traffic, the cores that it kept busy, and more by name."""
    with store(folder, kind) as settings:
        sites = fleets.fill(settings, rooms, count, hours)
        found = {"stored": stored_bytes(settings) / count}
        with Node(folder, **settings, report_retention_s=11 * 3600) as node, Client(node.url) as client:
            found["quiet"], pid, before = (
                Traffic(node.port, {}, 0.5, 4, (OPTIMIZE, SISO)),
                node.process.pid,
                [],
            )
            for number in range(num_learning):
                sites[f"new{number}"] = site = fleets.room(SEEDS.stop + number)
                client.put_surface(f"new{number}", **site.board.served.told, interval_s=1)
            warm_s = warm_s or 10 + count / 8
            traffic = Traffic(
                node.port, sites, warm_s, duration_s, (OPTIMIZE, SISO), lambda: before.append(busy_s(pid))
            )
            cores = (busy_s(pid) - before[0]) / duration_s
            found["mb"] = sum(each.memory_full_info().pss for each in processes(pid)) / 1e6
            found["lag_s"], listed = (
                node.metric("rismask_surface_lag_seconds"),
                client.list_surfaces(limit=200).surfaces,
            )
            found["healths"] = dict(Counter(each.health for each in listed))
            found["new"] = [
                (site.served.loss_db(client.get_surface(name).best, FAIR), site.time_s - START_S)
                for name, site in sites.items()
                if name.startswith("new")
            ]
            reads = (
                partial(read, "s1")
                for read in (client.get_surface, client.surface_history, client.surface_log)
            )
            found["reads_ms"] = 1000 * medians(*reads, repeats=5)
    return traffic, cores, found


def stored_bytes(settings):
    if "database_url" not in settings:
        return sum(path.stat().st_size for path in Path(settings["data_dir"]).iterdir())
    with psycopg.connect(settings["database_url"], autocommit=True) as connection:
        connection.execute("VACUUM ANALYZE")
        sizes = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"
        return int(connection.execute(sizes).fetchone()[0])


def bare(folder, kind, rooms):
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        "benchmarks.bare_store:app",
        "--port",
        str(port),
        "--log-level",
        "warning",
    ]

    def answers():
        with suppress(httpx.TransportError):
            return httpx.get(f"http://127.0.0.1:{port}/")

    with store(folder, kind) as settings, subprocess.Popen(command, env=environment(**settings)) as server:
        try:
            wait_until(lambda: answers() is not None)
            sites, before = fleets.fill(settings, rooms, SETTLED + LEARNING), []
            traffic = Traffic(port, sites, 4, 20, on_warm=lambda: before.append(busy_s(server.pid)))
            return traffic, (busy_s(server.pid) - before[0])[0] / 20
        finally:
            server.terminate()


def steps_of(traffic):
    figures = f"a step takes {traffic.ms('steps', 50):.1f} ms, and {traffic.ms('steps', 99):.1f} at p99"
    return (
        f"{figures}; {traffic.taken:,} of {traffic.sent:,} reports taken, {traffic.refused} requests refused"
    )


def main(kind, ours, peer):
    (traffic, cores, found), (plain, plain_cores) = ours, peer
    report(
        f"{kind}, {SETTLED} settled and {LEARNING} learning",
        steps_of(traffic),
        "all, and p99 < 50 ms",
        is_met(traffic),
    )
    ratios = (
        f"{traffic.ms('steps', at) / plain.ms('steps', at):.1f}× ({plain.ms('steps', at):.1f} ms)"
        for at in (50, 99)
    )
    report(
        "  over the bare route",
        f"{' and '.join(ratios)}; {cores.sum() / plain_cores:.1f}× its processor time",
    )
    report(
        "  cores",
        f"{cores[0]:.2f} for {traffic.num_requests / DURATION_S:.0f} requests a second; {cores[1]:.2f} learn",
    )
    report(
        "  at the end",
        f"{found['healths']}; a lag of {found['lag_s']:.1f} s; {found['mb']:.0f} MB",
    )
    ratio, tail = (traffic.ms("beside", at) / found["quiet"].ms("beside", at) for at in (50, 95))
    figure = f"{ratio:.2f}× its quiet {found['quiet'].ms('beside', 50):.2f} ms; {tail:.1f}× at p95"
    report("  /v1/optimize meanwhile", figure, "≤ 2×", ratio <= 2)


def beside_the_library(served):
    """What the learners' lag costs a cold start. Each has its loss and its age."""
    own = [fleets.room(SEEDS.stop + number).run(age_s).loss_db() for number, (_, age_s) in enumerate(served)]
    (losses_db, ages_s), figure = np.array(served).T, "a mean of {:.2f} dB and a median of {:.2f}"
    report(
        f"  the new ones' loss after {ages_s.mean():.0f} s",
        figure.format(losses_db.mean(), np.median(losses_db)),
    )
    report("  that of the library's controller", figure.format(np.mean(own), np.median(own)))


def restart(traffic):
    """All gateways and feeds come at once, to a node that has no model yet."""
    seconds = np.array(traffic.seconds["steps"])
    figure = f"{steps_of(traffic)}; the slowest {seconds.max():.1f} s, and {np.sum(seconds > 0.5)} over 0.5 s"
    report(f"  {SETTLED} after a restart", figure)


def growth(kind, measure, whole):
    (few, few_cores, one), (old, old_cores, ten) = (measure(20, hours=hours) for hours in (1, 10))
    _, cores, many = whole
    ratio = cores.sum() / few_cores.sum()
    figure = f"{ratio:.1f}× the processor time; {(many['mb'] - one['mb']) / 190:.1f} MB more for each"
    report(f"{kind}, from 20 surfaces to those 210", figure, "≤ 10×", ratio <= 10)
    ratios = np.r_[
        old_cores.sum() / few_cores.sum(),
        old.ms("steps", 50) / few.ms("steps", 50),
        ten["reads_ms"] / one["reads_ms"],
    ]
    figure = (
        f"{ratios.round(2)}× the processor time, and the time of a step, a status, the history and the log"
    )
    report(f"{kind}, from an hour of history to ten", figure, "no growth: < 1.5×", ratios[:2].max() < 1.5)
    each_hour = (ten["stored"] - one["stored"]) / 9
    report(
        "  stored for a surface",
        f"{each_hour / 1e6:.2f} MB an hour, and {(one['stored'] - each_hour) / 1e3:.0f} kB beside that",
    )
