"""What learning costs, in solves of a dense complex system of 256 unknowns on one thread."""

import numpy as np

from benchmarks.measuring import medians, report
from benchmarks.suites.networks import FLOORS, SEED
from testbed import campaigns, floors, installed, measured, networks
from testbed.scenes import rayleigh

RUNS = 16


def on_floor(seed):
    served, times = networks.Served.drawn(floors.traced(FLOORS[seed % len(FLOORS)]), 1, seed), []
    networks.tuned(networks.Phones(served, seed, is_flat=True), 128, times=times)
    return sum(times)


def with_meter(link, seed):
    times = []
    campaigns.tuned(campaigns.Meter(link, 128, seed).power_db, 128, times=times, seed=seed, **link.told)
    return sum(times)


def cold_start(seed):
    return installed.on_floor(floors.traced(FLOORS[seed // 2 % len(FLOORS)]), 4, seed).run(256).busy_s


def run(_):
    rng, costs = np.random.default_rng(0), {}
    system, side = rayleigh(rng, 256, 256), rayleigh(rng, 256)
    cases = {
        "a phone on a floor": on_floor,
        "a placed receiver": lambda seed: with_meter(campaigns.simulated(seed, (16, 16), walls=0.3), seed),
        "the office": lambda seed: with_meter(campaigns.office(seed % 24, seed, 0.3), seed),
        "coupled cells": lambda seed: with_meter(
            campaigns.simulated(seed, (16, 16), coupling=1, walls=0.3), seed
        ),
        "cold start": cold_start,
    }
    if not measured.DATA.is_dir():
        del cases["the office"]
    cases["coupled cells"](0)
    for seed in range(SEED, SEED + RUNS):
        for name, case in cases.items():
            solve_s = medians(lambda: np.linalg.solve(system, side), repeats=9)[0]
            costs.setdefault(name, []).append((case(seed), solve_s))
    means = {name: np.mean(each, axis=0) for name, each in costs.items()}
    start_s, tuning_s = means.pop("cold start")[0], means["a phone on a floor"][0]
    for name, (own_s, solve_s) in means.items():
        judged = () if name == "coupled cells" else ("≤ 500, and the aim is 200", own_s <= 500 * solve_s)
        report(f"a tuning from 128 powers, {name}", f"{own_s / solve_s:.0f} solves ({own_s:.2f} s)", *judged)
    figure = f"{start_s / tuning_s:.2f} tunings ({start_s:.2f} s)"
    report("a controller's first 256 intervals with four users", figure, "≤ 2", start_s <= 2 * tuning_s)
