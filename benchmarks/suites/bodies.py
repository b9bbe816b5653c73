"""The largest bodies of each shape that the limits let in, and what they cost the other requests."""

import gzip
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.measuring import Connection, peak_mb, report, seconds
from benchmarks.suites.service import OPTIMIZE, SISO, encoded
from testbed.processes import Node
from testbed.scenes import ROOM

STATED_MB = 600


def _lists(*shape):
    values = np.random.default_rng(0).integers(1, 9, shape).tolist()
    return {"re": values, "im": values}


def _shapes():
    cells = 2**20
    surface = {"scene": ROOM | {"rx": ROOM["rx"][:1], "ris": ROOM["ris"] | {"shape": [1024, 1024]}}}
    small = ROOM | {"rx": [[3, 1, 1]] * 100, "ris": ROOM["ris"] | {"shape": [1, 1]}}
    return {
        "lists of [2²⁰, 1]": lambda: (OPTIMIZE, {"channel": {"cascaded": _lists(cells, 1)}}),
        "lists of [2¹⁹, 1, 1]": lambda: (OPTIMIZE, {"channel": {"cascaded": _lists(cells // 2, 1, 1)}}),
        "[2²⁰, 1] as gzip": lambda: (
            OPTIMIZE,
            gzip.compress(json.dumps({"channel": {"cascaded": _lists(cells, 1)}}).encode()),
        ),
        "63 MB of base64": lambda: (OPTIMIZE, encoded(cascaded=np.ones((cells - 60_000, 6), np.complex64))),
        "coupling of 1,024 cells": lambda: (
            OPTIMIZE,
            encoded(
                tx_ris=np.ones(1024),
                ris_rx=np.ones(1024),
                coupling=np.full((1024, 1024), 5e-4),
                time_limit_ms=500,
            ),
        ),
        "2²⁰ cells of 16 states": lambda: (
            OPTIMIZE,
            surface | {"cells": {"states": {"db": [0] * 16, "deg": list(range(0, 360, 23))}}},
        ),
        "2²⁰ groups and wires": lambda: (
            OPTIMIZE,
            surface | {"cells": {"groups": list(range(cells))}, "wiring": {"order": list(range(cells))}},
        ),
        "2²⁰ stuck cells": lambda: (OPTIMIZE, surface | {"cells": {"fixed": dict.fromkeys(range(cells), 1)}}),
        "2¹⁷ masks": lambda: ("/v1/evaluate", {"scene": ROOM, "masks": [{"hex": "F0" * 32}] * 2**17}),
        "a batch of 10,000 lists": lambda: (
            f"{OPTIMIZE}/batch",
            {"problems": [{"channel": {"cascaded": _lists(120, 1)}}] * 10_000},
        ),
        "a batch of a million positions": lambda: (
            f"{OPTIMIZE}/batch",
            {"problems": [{"scene": small}] * 10_000},
        ),
    }


def _send(port, name):
    path, body = _shapes()[name]()
    body = body if isinstance(body, bytes) else json.dumps(body, separators=(",", ":")).encode()
    connection = Connection(port)
    connection.request("POST", path, body, {"Content-Encoding": "gzip"} if "gzip" in name else {})
    response = connection.getresponse()
    return response.status, response.read()[:200]


def run(folder):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as sender:
        for number, name in enumerate(_shapes()):
            with Node(folder / str(number)) as node:
                stall_s, grown_mb = _beside(node, sender.submit(_send, node.port, name))
            figure = f"others waited at most {1000 * stall_s:.0f} ms; {grown_mb:.0f} MB more"
            report(name, figure, f"≤ 100 ms, {STATED_MB} MB", stall_s <= 0.1 and grown_mb <= STATED_MB)


def _beside(node, large):
    connection, waits = Connection(node.port), []

    def probe():
        while not large.done():
            waits.append(seconds(lambda: connection.solve(SISO)))

    before, peak = peak_mb(node.process.pid, probe)
    if large.result()[0] != 200:
        raise RuntimeError(large.result())
    return max(waits), peak - before
