"""The first minute, with an empty kernel cache. The peer is a script that only imports numba and SciPy."""

import itertools
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np

from benchmarks.measuring import Connection, medians, report, seconds
from rismask_client import _bodies
from testbed.processes import Node, wait_until
from testbed.scenes import rayleigh, rayleigh_hops

PEER = "import numba, scipy.linalg, scipy.optimize"
START = "import numpy as np, rismask; h = np.random.default_rng(0).standard_normal((256, 32)).view(complex); "
CALLS = {
    "one column": "rismask.optimize(h[:, 0])",
    "4×4": "rismask.optimize(h)",
    "coupled cells": "rismask.optimize(tx_ris=h[:, 0], ris_rx=h[:, 1], coupling=0.1 * np.eye(256, k=1))",
}


def run(folder):
    caches = (str(folder / f"kernels{number}") for number in itertools.count())

    def script(code):
        variables = os.environ | {"NUMBA_CACHE_DIR": next(caches)}
        subprocess.run([sys.executable, "-c", code], env=variables, check=True, stderr=subprocess.DEVNULL)

    for name, call in CALLS.items():
        own_s, peer_s = medians(
            partial(script, START + call), partial(script, PEER), repeats=5 if name == "one column" else 1
        )
        judged = ("≤ 2×", own_s <= 2 * peer_s) if name == "one column" else ()
        report(f"a script's first mask, {name}", f"{own_s:.1f} s, {own_s / peer_s:.1f}× the imports", *judged)
    cache = next(caches)
    for name in ("first start", "later start"):
        service(name, Node(folder / "service", variables={"NUMBA_CACHE_DIR": cache}), partial(script, PEER))


def service(name, node, peer):
    rng, peer_s = np.random.default_rng(0), medians(peer, repeats=3)[0]
    small, large = (
        _bodies.serialize(_bodies.body(channel))
        for channel in ({"cascaded": rayleigh(rng, 256)}, rayleigh_hops(rng, 256))
    )
    connection, started = Connection(node.port), time.perf_counter()

    def connects():
        try:
            return connection.connect() is None
        except ConnectionError:
            return False

    try:
        node.start()
        wait_until(connects)
        connection.solve(small)
        first_s = time.perf_counter() - started
        meanwhile_s = medians(partial(connection.solve, small), repeats=50)[0]
        node.wait()
        ready_s = time.perf_counter() - started
        first, *rest = (seconds(partial(connection.solve, large)) for _ in range(50))
    finally:
        node.close()
    figure = (
        f"{first_s:.1f} s, {first_s / peer_s:.1f}× the imports; the next take {1000 * meanwhile_s:.1f} ms"
    )
    report(f"{name}, to the first mask of one column", figure, "≤ 8×", first_s <= 8 * peer_s)
    report(f"{name}, to ready", f"{ready_s:.1f} s")
    report(
        f"{name}, the first 4×4 once ready",
        f"{1000 * first:.1f} ms, then a median of {1000 * np.median(rest):.1f} ms",
    )
