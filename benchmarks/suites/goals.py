"""The goals beyond total power, and cells of more than two states."""

from functools import partial

import numpy as np

import rismask
from benchmarks.measuring import allocated_mb, medians, report
from rismask.channel.scene import Scene
from testbed.scenes import ROOM, rayleigh, rayleigh_hops

TRIALS = 5


def run(folder):
    rng = np.random.default_rng(2026)
    for kind, draw in (("rooms", room), ("Rayleigh", rayleigh)):
        cases = [({"cascaded": draw(rng, 256, count)}, {"kind": "max_min"}) for count in (2, 4, 8) * TRIALS]
        against_long_searches(f"max_min, {kind}", cases, "dB", 30)
        against_long_searches(f"fair, {kind}", [(each, {"kind": "fair"}) for each, _ in cases], "dB", 30)
        for count in (1, 2, 3):
            nulls(f"sinr, {kind}, {count} unwanted", [draw(rng, 256, 1 + count) for _ in range(2 * TRIALS)])
    cases = [(rayleigh_hops(rng, 256), {"kind": "rate", "snr_db": -10}) for _ in range(TRIALS)]
    against_long_searches("rate, Rayleigh 4×4", cases, "bit/s/Hz", 100)
    states(rng)
    growth(rng)


def room(rng, num_cells, num_rx):
    receivers = rng.uniform([1.5, -2, 0.5], [4, 2, 2.2], (num_rx, 3))
    return Scene.parse(ROOM | {"rx": receivers}).channel.cascaded[:num_cells]


def time_ratio(problem, goal):
    solve = partial(rismask.optimize, **problem)
    ours, power = medians(partial(solve, goal=goal), solve, repeats=3)
    return ours / power


def against_long_searches(name, cases, unit, most_times):
    losses = []
    for problem, goal in cases:
        solve = partial(rismask.optimize, **problem, goal=goal)
        best = max(solve(seed=seed, time_limit_ms=200, certificate="none").goal.value for seed in (1, 2, 3))
        losses.append(max(best - solve().goal.value, 0))
    ratio = np.median([time_ratio(*case) for case in cases])
    figure = f"mean {np.mean(losses):.3f} and worst {max(losses):.3f} {unit} below, in {ratio:.0f}× the time"
    report(name, figure, f"≤ 0.2, ≤ {most_times}×", max(losses) <= 0.2 and ratio <= most_times)


def nulls(name, channels):
    losses, ratios = [], []
    for cascaded in channels:
        noise_db = rismask.optimize(cascaded[:, 0]).power_db - 40
        goal = {"kind": "sinr", "interference": list(range(1, cascaded.shape[1])), "noise_db": noise_db}
        losses.append(40 - rismask.optimize(cascaded, goal=goal).goal.value)
        ratios.append(time_ratio({"cascaded": cascaded}, goal))
    loss, ratio = np.median(losses), np.median(ratios)
    figure = f"median {loss:.2f} dB under the ceiling, in {ratio:.0f}× the time"
    report(name, figure, "≤ 1.5, ≤ 100×", loss <= 1.5 and ratio <= 100)


def states(rng):
    solve, four = partial(rismask.optimize, rayleigh(rng, 65_536)), {"states": [0.9, 0.8j, -0.7, 0.1 - 0.85j]}
    ours, two = medians(partial(solve, cells=four), solve, repeats=15)
    figure = f"{ours / two:.1f}× the time of 2 states ({1000 * ours:.1f} ms)"
    report("4 states, 65,536 cells", figure, "proved, ≤ 6×", solve(cells=four).optimal and ours <= 6 * two)


def growth(rng):
    channels = [rayleigh(rng, size, 4) for size in (256, 2560)]
    for goal in (
        {"kind": "max_min"},
        {"kind": "fair"},
        {"kind": "sinr", "interference": [2, 3], "noise_db": 10},
        {"kind": "rate", "snr_db": -10},
    ):
        solves = [partial(rismask.optimize, channel, goal=goal) for channel in channels]
        peaks = [allocated_mb(solve) for solve in solves]
        small, large = medians(*solves, repeats=3)
        figure = f"{large / small:.1f}× the time, {peaks[1] / peaks[0]:.1f}× the memory"
        report(
            f"{goal['kind']}, ten times the cells",
            figure,
            "≤ 15×",
            large <= 15 * small and peaks[1] <= 15 * peaks[0],
        )
