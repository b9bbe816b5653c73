"""The search among coupled cells: its time beside a plain solve, and how it keeps a time limit."""

import os
from functools import partial

import numpy as np

import rismask
from benchmarks.measuring import medians, peak_mb, report, seconds
from testbed import dipoles

CELLS = {"states": [0.9, -0.9]}


def run(_):
    rismask.optimize(channel=dipoles.coupled_link(0), cells=CELLS)
    for side, count, target_s in ((16, 12, 0.15), (32, 3, 2)):
        searches([dipoles.coupled_link(200 + seed, (side, side)) for seed in range(count)], target_s)
    for shape in ((16, 16), (32, 32), (64, 32)):
        overruns(shape)


def searches(channels, target_s):
    """The peer works out the response to one mask, by LAPACK."""
    count, rows = len(channels[0]["tx_ris"]), []
    for channel in channels:
        solve = partial(rismask.optimize, channel=channel, cells=CELLS)
        peer_s = medians(partial(dipoles.gains, channel, np.full(count, 0.9)), repeats=5)[0]
        own = solve()
        longer = solve(seed=1, time_limit_ms=10 * own.solve_ms)
        rows.append((own.solve_ms / 1000, peer_s, longer.power_db - own.power_db))
    own_s, peer_s, loss_db = np.mean(rows, axis=0)
    peak = peak_mb(os.getpid(), solve)[1]
    figure = f"{own_s:.2f} s, as long as {own_s / peer_s:.0f} plain solves; {peak:.0f} MB"
    report(f"{count} cells", figure, f"≤ {target_s} s", own_s <= target_s)
    report(f"{count} cells, below a search ten times as long", f"mean {loss_db:.3f} dB")


def overruns(shape):
    """The stencil reaches 1.5 wavelengths."""
    matrix = dipoles.short_dipoles(dipoles.cell_positions((9, 15), (0.5, 0.25))).reshape(9, 15, 9, 15)
    ris = {"shape": shape, "spacing_m": [0.027, 0.0136], "center": [0, 0, 0], "normal": [0, 0, 1]}
    ris |= {"tangent": [0, 1, 0], "coupling": 0.7 * matrix[4, 7, 4:8, 7:14]}
    scene = {"frequency_hz": dipoles.FREQUENCY_HZ, "tx": [[1, 1, 2]], "rx": [[-1, 0.5, 2]], "ris": ris}
    solve = partial(rismask.optimize, scene=scene, cells={"states": [0.9, -0.8 + 0.2j], "fixed": {3: 1}})
    late_ms = {
        limit: 1000 * np.median([seconds(partial(solve, time_limit_ms=limit)) for _ in range(3)]) - limit
        for limit in (1, 10, 30, 100, 300, 1000)
    }
    figure = ", ".join(f"{late:+.0f} ms on {limit}" for limit, late in late_ms.items())
    report(
        f"a stencil on {np.prod(shape)} cells, past its limit", figure, "≤ 50 ms", max(late_ms.values()) <= 50
    )
