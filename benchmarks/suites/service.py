import json
import resource
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil

from benchmarks.measuring import Connection, medians, report, resident_mb, seconds
from benchmarks.traffic import closed_loop, open_loop
from rismask.base.complex_arrays import encode_complex
from rismask.service.api.routes import calibration, evaluation, optimize, plan
from rismask_client import Client, _bodies
from testbed.processes import Node, command, free_port, wait_until
from testbed.scenes import PAPER_REGION, ROOM, ROOM_REGION, isac_scene, rayleigh, rayleigh_hops

OPTIMIZE, JOBS = "/v1/optimize", "/v1/localization/jobs"
_RNG = np.random.default_rng(0)
SISO = json.dumps({"channel": {"cascaded": encode_complex(rayleigh(_RNG, 256))}}).encode()
JOB = {
    "scene": isac_scene(8),
    "region": PAPER_REGION,
    "simulation": {"target": [1.1, 0.3, 0.8], "snr_db": 20},
}


def encoded(**arguments):
    return _bodies.serialize(_bodies.body(arguments))


def run(folder):
    for part in (latency, capacity, overload, refusals, soak, take_over):
        with Node(folder / part.__name__) as node, Client(node.url) as client:
            part(node, client)


def latency(node, client):
    port = free_port()
    ours = partial(Connection(node.port).solve, SISO)
    with subprocess.Popen(
        [command("uvicorn"), "benchmarks.bare_app:app", "--port", str(port), "--log-level", "error"]
    ) as bare:
        try:
            wait_until(lambda: psutil.Process(bare.pid).net_connections())
            peer = partial(Connection(port).solve, SISO)
            # In runs, so that each server's work after an answer counts against its own next request.
            runs = [[medians(action, repeats=200)[0] for action in (ours, peer)] for _ in range(15)]
        finally:
            bare.kill()
    idle, bare_s = np.median(runs, axis=0)
    figure = f"{idle / bare_s:.2f}× a bare route ({1000 * idle:.2f} ms against {1000 * bare_s:.2f} ms)"
    report("median latency, 256-cell SISO", figure, "≤ 1.3×", idle <= 1.3 * bare_s)

    def timed(pause_s, count):
        return [seconds(ours) for _ in range(count) if not time.sleep(pause_s)]

    # A core that has slept answers more slowly, so each pace is set against the idle median at that pace.
    paces = {"back to back": (0, 2000), "5 ms apart": (0.005, 800)}
    idle_medians = {name: np.median(timed(*pace)) for name, pace in paces.items()}
    for seed in range(100):
        client.submit_job(
            **JOB | {"scene": isac_scene(16)}, method="scan" if seed % 2 else "joint", seed=seed
        )
    with ThreadPoolExecutor() as pool:
        solves = [
            pool.submit(client.optimize, **rayleigh_hops(_RNG, 1024), time_limit_ms=25_000) for _ in range(2)
        ]
        wait_until(lambda: node.metric('rismask_solves_running{lane="long"}') == 2)
        highs = {name: np.percentile(timed(*pace), 95) for name, pace in paces.items()}
        if any(solve.done() for solve in solves) or not client.list_jobs(status="queued").jobs:
            raise RuntimeError("the load ran out before the measurement ended")
    for name, high in highs.items():
        figure = f"{high / idle_medians[name]:.1f}× the idle median ({1000 * high:.2f} ms)"
        report(
            f"95th percentile under 2 jobs and 2 long solves, {name}",
            figure,
            "≤ 10×",
            high <= 10 * idle_medians[name],
        )


def capacity(node, client):
    process = psutil.Process(node.process.pid)
    kinds = {
        "256-cell SISO, JSON lists": (SISO, 20_000),
        "256-cell SISO, base64": (encoded(cascaded=rayleigh(_RNG, 256)), 20_000),
        "256-cell SISO scene": (encoded(scene=ROOM | {"rx": ROOM["rx"][:1]}), 10_000),
        "256-cell 4×4, fast certificate": (encoded(**rayleigh_hops(_RNG, 256)), 3000),
    }
    for name, (body, count) in kinds.items():
        before = sum(process.cpu_times()[:2])
        outcomes, took = closed_loop(node.port, [(OPTIMIZE, body)], count, 8)
        served, busy = sum(status == 200 for status, _ in outcomes), sum(process.cpu_times()[:2]) - before
        report(
            f"one process, {name}",
            f"{served / took:,.0f} a second, {1000 * busy / served:.2f} ms of processor each",
        )
    took = seconds(
        lambda: [client.wait_for_job(job.id) for job in [client.submit_job(**JOB) for _ in range(100)]]
    )
    report("one process, joint jobs of the paper's 8×8 scene", f"{100 / took:.1f} a second")


def overload(node, _):
    request = (OPTIMIZE, encoded(**rayleigh_hops(_RNG, 1024), certificate="tight"))
    # The two take turns, so that a change in the machine's speed meets both.
    rates, refused = [], []
    for _ in range(5):
        peak = 200 / closed_loop(node.port, [request], 200, 4)[1]
        outcomes, took = open_loop(node.port, request, 2 * peak, 5)
        rates.append((peak, sum(status == 200 for status, _ in outcomes) / took))
        refused += [spent for status, spent in outcomes if status in (429, 503)]
    (peak, useful), refusal = np.mean(rates, axis=0), np.percentile(refused, 95)
    figure = f"{useful / peak:.0%} of the peak ({peak:.0f}/s); 95% of refusals in {1000 * refusal:.1f} ms"
    report("overload at twice the capacity", figure, "≥ 80%", useful >= 0.8 * peak)


def refusals(node, _):
    process = psutil.Process(node.process.pid)
    cap = process.memory_info().vms + 500 * 2**20
    process.rlimit(resource.RLIMIT_AS, (cap, cap))

    def surface(side, **more):
        return ROOM | {"ris": ROOM["ris"] | {"shape": [side, side]}} | more

    inputs = {
        "body": (OPTIMIZE, b" " * (65 * 2**20)),
        "chunked body": (OPTIMIZE, iter([b" " * 2**20] * 65)),
        "values": (OPTIMIZE, b'{"weights":[' + b"0," * 30_000_000 + b"0]}"),
        "empty lists": (OPTIMIZE, b"[" + b"[]," * 20_000_000 + b"[]]"),
        "nesting": (OPTIMIZE, b"[" * 30_000_000),
        "cells": (OPTIMIZE, encoded(scene=surface(100_000))),
        "columns": (OPTIMIZE, encoded(tx_ris=np.ones((4, 5000)), ris_rx=np.ones((4, 5000)))),
        "entries": (
            OPTIMIZE,
            encoded(tx_ris=np.ones((20_000, 64), np.complex64), ris_rx=np.ones((20_000, 64), np.complex64)),
        ),
        "samples": (OPTIMIZE, encoded(scene=ROOM, samples=10**12)),
        "time limit": (OPTIMIZE, encoded(scene=ROOM, time_limit_ms=1e9)),
        "work": (OPTIMIZE, encoded(scene=surface(1000), method="random", samples=10**6)),
        "batch": (f"{OPTIMIZE}/batch", encoded(problems=[{"scene": surface(1000)}] * 10_000)),
        "region": (JOBS, encoded(**JOB | {"scene": ROOM, "region": {"min": [0, 0, 0], "max": [99, 99, 99]}})),
        "probes": ("/v1/isac/plan", encoded(scene=surface(1000), probes=4096)),
        "calibration": ("/v1/calibration/probes", encoded(num_cells=4096, mode="csi", count=32_768)),
    }
    times, statuses = {}, set()
    for name, (path, body) in inputs.items():
        times[name] = seconds(lambda: statuses.add(Connection(node.port).post(body, path)[0]))  # noqa: B023
    slowest = max(times, key=times.get)
    figure = f"statuses {sorted(statuses)}, slowest {times[slowest]:.2f} s ({slowest})"
    report(
        f"{len(inputs)} inputs past a limit, memory capped",
        figure,
        "< 1 s",
        times[slowest] < 1 and statuses <= {413, 422},
    )


def soak(node, client):
    mixed = [(OPTIMIZE, SISO)] * 30 + [
        (OPTIMIZE, encoded(**rayleigh_hops(_RNG, 256))),
        (OPTIMIZE, b'{"chanel": 1}'),
    ]
    for path, bodies in (
        (OPTIMIZE, optimize.OPTIMIZE),
        (f"{OPTIMIZE}/batch", optimize.BATCH),
        ("/v1/evaluate", evaluation.EVALUATE),
        ("/v1/field", evaluation.FIELD),
        ("/v1/isac/plan", plan.PLAN),
        ("/v1/calibration/probes", calibration.PROBES),
    ):
        mixed += [(path, json.dumps(body).encode()) for body in bodies.values()]
    errors, memory = 0, []
    for _ in range(10):
        rooms = [JOB | {"scene": ROOM, "region": ROOM_REGION}] * 10
        jobs = [client.submit_job(**body) for body in [JOB] * 40 + rooms]
        errors += sum(status >= 500 for status, _ in closed_loop(node.port, mixed, 10_000, 4)[0])
        for job in jobs:
            client.wait_for_job(job.id)
        memory.append(resident_mb(node.process.pid))
    change = memory[-1] / memory[0] - 1
    figure = f"{errors} server errors, memory {change:+.1%} ({memory[0]:.0f} to {memory[-1]:.0f} MB)"
    report("100,000 requests and 500 jobs", figure, "none, within 10%", not errors and abs(change) <= 0.1)


def take_over(node, client):
    long = {
        "scene": isac_scene(16) | {"tx": [[0, 0, 1], [1, 0, 0]]},
        "region": {"min": [0, -2, 0], "max": [4, 2, 4]},
    }
    job = client.submit_job(**JOB | long, method="scan")
    wait_until(lambda: client.get_job(job.id).status == "running")
    with Node(node.log_path.parent) as survivor, Client(survivor.url) as other:
        node.kill()
        if (last := other.get_job(job.id)).status != "running":
            raise RuntimeError("the job ended before its worker was killed")
        took = seconds(
            partial(wait_until, lambda: other.get_job(job.id).raw["updated_at"] != last.raw["updated_at"])
        )
    report("take-over after kill -9", f"{took:.1f} s", "≤ 20 s", took <= 20)
