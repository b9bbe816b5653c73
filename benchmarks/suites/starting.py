"""The first minute, with an empty kernel cache. The peer is release 0.3.0, in the same run."""

import itertools
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measuring import Connection, medians, report, seconds
from rismask_client import _bodies
from scripts.releases.installing import installed
from testbed.processes import Node, wait_until
from testbed.scenes import rayleigh, rayleigh_hops

PEER = "e6d0f25"
START = "import numpy as np, rismask; h = np.random.default_rng(0).standard_normal((256, 32)).view(complex); "
CALLS = {
    "one column": "rismask.optimize(h[:, 0])",
    "4×4": "rismask.optimize(h)",
    "coupled cells": "rismask.optimize(tx_ris=h[:, 0], ris_rx=h[:, 1], coupling=0.1 * np.eye(256, k=1))",
}
HALVED = ("a script's first mask, 4×4", "a new service, first 4×4 mask", "a new service, ready")


def run(folder):
    caches = (str(folder / f"kernels{number}") for number in itertools.count())
    programs = Path(sys.executable).parent, installed(PEER)
    # An installed release has its bytecode.
    subprocess.run([sys.executable, "-m", "compileall", "-q", "service"], check=True)

    def script(own, code):
        variables = os.environ | {"NUMBA_CACHE_DIR": next(caches)}
        subprocess.run([own / "python", "-c", code], env=variables, check=True, stderr=subprocess.DEVNULL)

    for name, call in CALLS.items():
        scripts = (partial(script, own, START + call) for own in programs)
        show(f"a script's first mask, {name}", *medians(*scripts, repeats=1 if "coupled" in name else 3))
    kept = [(own, Path(next(caches))) for own in programs]
    for start in ("a new service", "a later start"):
        own, peer = itertools.starmap(service, kept)
        for name in own:
            show(f"{start}, {name}", own[name], peer[name])


def show(name, own_s, peer_s):
    judged = ("≤ 0.5", own_s <= peer_s / 2) if name in HALVED else ()
    report(name, f"{own_s:.3g} s, {own_s / peer_s:.2f} of the release's {peer_s:.3g} s", *judged)


def service(programs, cache):
    """The seconds until each event, and those of later requests."""
    node = Node(cache / "node", variables={"NUMBA_CACHE_DIR": str(cache)})
    node.command[0] = str(programs / "rismask")
    rng, found = np.random.default_rng(0), {}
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
        found["first mask of one column"] = time.perf_counter() - started
        found["the next ones"] = medians(partial(connection.solve, small), repeats=20)[0]
        connection.solve(large)
        found["first 4×4 mask"] = time.perf_counter() - started
        node.wait()
        found["ready"] = time.perf_counter() - started
        found["a 4×4 mask once ready"] = seconds(partial(connection.solve, large))
    finally:
        node.close()
    return found
