"""Several API processes beside one, raw I/Q beside JSON, and the event loop of the standard library."""

from functools import partial

import numpy as np

from benchmarks.measuring import Connection, medians, report
from benchmarks.suites.service import OPTIMIZE, SISO, encoded
from benchmarks.traffic import closed_loop
from testbed.processes import Node
from testbed.scenes import rayleigh, rayleigh_hops


def run(folder):
    rng = np.random.default_rng(0)
    # A module that cannot be imported hides the real one, as on Windows.
    (folder / "uvloop.py").write_text("raise ImportError")
    with (
        Node(folder / "one") as one,
        Node(folder / "two", workers=2) as two,
        Node(folder / "plain", variables={"PYTHONPATH": str(folder)}) as plain,
    ):
        for name, body, count in (("SISO", SISO, 2000), ("4×4", encoded(**rayleigh_hops(rng, 256)), 800)):
            rounds = [
                [count / closed_loop(node.port, [(OPTIMIZE, body)], count, 16)[1] for node in (one, two)]
                for _ in range(3)
            ]
            single, double = np.median(rounds, axis=0)
            report(f"two processes, 256-cell {name}", f"{double / single:.2f}× one ({double:,.0f} a second)")
        usual, iq = Connection(one.port), rayleigh(rng, 256).astype(np.complex64).tobytes()

        def raw():
            binary = dict.fromkeys(("Content-Type", "Accept"), "application/octet-stream")
            usual.request("POST", f"{OPTIMIZE}?dtype=complex64", iq, binary)
            if len(usual.getresponse().read()) != 32:
                raise RuntimeError("the answer is no frame")

        actions = (partial(usual.solve, SISO), raw, partial(Connection(plain.port).solve, SISO))
        as_json, as_iq, without = medians(*actions, repeats=500)
        report("raw I/Q", f"{as_iq / as_json:.2f}× the latency of JSON lists ({1000 * as_iq:.2f} ms)")
        report(
            "without uvloop", f"{without / as_json:.2f}× the latency with it", "≤ 2×", without <= 2 * as_json
        )
