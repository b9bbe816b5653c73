from functools import partial

import numpy as np

from benchmarks.measuring import peak_mb, report, seconds
from rismask_client import Client
from testbed.processes import Node
from testbed.scenes import PAPER_REGION, ROOM, ROOM_REGION, isac_scene
from testbed.trials import run_trials, worker_pool

TARGETS = 100
IN_ROOM = {"scene": ROOM, "region": ROOM_REGION, "communication_cells": 128}


def paper(side, communication_cells):
    return {"scene": isac_scene(side), "region": PAPER_REGION, "communication_cells": communication_cells}


def run(folder):
    with worker_pool() as pool:
        trials = partial(run_trials, pool.map, count=TARGETS)
        accuracy(trials)
        honesty(trials)
        split(trials)
    with Node(folder) as node, Client(node.url) as client:
        cost(node, client)


def accuracy(trials):
    for side, count in ((8, 0), (8, 32), (8, 56), (16, 0), (16, 160), (16, 224)):
        found = trials(paper(side, count) | {"probes": 32})
        name, error = f"joint, {side}×{side} with {count}", found.errors[~found.missed].mean()
        figure = f"{found.missed.mean():.0%} missed, mean error {error:.4f}λ, 32 masks"
        report(name, figure, "≤ 1%, < 0.02λ", found.missed.mean() <= 0.01 and error < 0.02)
        ratios = found.error_over_std, found.normalised_error
        figure = f"{ratios[0]:.2f} pooled, {ratios[1]:.2f} target by target"
        report(
            f"{name}, RMS error over std_m", figure, "within 1.5×", all(1 / 1.5 <= r <= 1.5 for r in ratios)
        )
    for side, limit in ((8, 0.11), (16, 0)):
        found = trials(paper(side, 0) | {"method": "scan"}, random_phase=False)
        figure = (
            f"{found.missed.mean():.0%} missed, mean error {found.errors[~found.missed].mean():.4f}λ, "
            f"{found.values('probes_used').mean():,.0f} masks"
        )
        report(f"scan, {side}×{side}", figure, f"≤ {limit:.0%}", found.missed.mean() <= limit)
    for snr_db in (20, 10):
        found = trials(IN_ROOM, snr_db=snr_db)
        close, ambiguous = found.errors * found.wavelength_m <= 0.01, found.values("ambiguous")
        figure = (
            f"{close.mean():.0%} within 1 cm, {ambiguous.mean():.0%} ambiguous, "
            f"{(found.missed & ~ambiguous).mean():.0%} missed and not ambiguous"
        )
        report(f"room at {snr_db} dB", figure, *(("≥ 95%", close.mean() >= 0.95) if snr_db == 20 else ()))


def honesty(trials):
    detected = trials(paper(8, 32) | {"probes": 32}, count=1000, present=False).values("detected").mean()
    report("empty region, 1,000 trials", f"{detected:.1%} detected", "≤ 1%", detected <= 0.01)
    for side in (8, 16):
        found = trials(paper(side, side**2) | {"probes": 32})
        confident = (found.missed & ~found.values("ambiguous")).mean()
        figure = f"{found.missed.mean():.0%} wrong, {confident:.0%} wrong and not ambiguous"
        report(f"all {side}×{side} on communication", figure, "≤ 2%", confident <= 0.02)


def split(trials):
    for side, count in ((8, 32), (8, 56), (16, 160), (16, 224)):
        both = [trials(paper(side, cells) | {"probes": 32}) for cells in (count, list(range(count)))]
        powers = [found.mean_db("communication_power_db") for found in both]
        errors = [np.median(found.errors) for found in both]
        figure = f"{powers[0] - powers[1]:+.2f} dB, median error {errors[0]:.4f}λ against {errors[1]:.4f}λ"
        met = powers[0] > powers[1] and errors[0] < errors[1]
        report(f"chosen cells against the first, {side}×{side} with {count}", figure, "better in both", met)


def cost(node, client):
    def timed(request, scale):
        """Over a region of `scale` times the volume, with targets anywhere in it."""
        low, high = (np.array(request["region"][end], float) for end in ("min", "max"))
        high = low + (high - low) * scale ** (1 / 3)
        targets = np.random.default_rng(0).uniform(low, high, (15, 3))
        locate = partial(client.locate, **request | {"region": {"min": low, "max": high}})
        return np.mean([seconds(partial(locate, simulation={"target": at, "snr_db": 20})) for at in targets])

    for name, request in (("paper's 16×16", paper(16, 160) | {"probes": 32}), ("room", IN_ROOM)):
        times = []
        idle, peak = peak_mb(node.process.pid, lambda: times.append(timed(request, 1)))  # noqa: B023
        report(
            f"joint job, {name}, submission to result", f"{times[0]:.2f} s", "about 0.5 s", times[0] <= 0.6
        )
        report(
            f"joint job, {name}, the whole process", f"{peak:.0f} MB, from {idle:.0f}", "< 300 MB", peak < 300
        )
        ratio = timed(request, 10) / times[0]
        report(f"joint job, {name}, ten times the volume", f"{ratio:.1f}× the time", "≤ 12×", ratio <= 12)
