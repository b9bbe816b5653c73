"""Localization in rooms that are only roughly known."""

from functools import partial

import numpy as np

from benchmarks.measuring import peak_mb, report, seconds
from benchmarks.pictures import picture
from rismask_client import Client
from testbed import measured
from testbed.processes import Node
from testbed.scenes import ROOM_REGION
from testbed.trials import IN_ROOM, TAPE, Trials, full_wave_trial, run_trials, several_targets, worker_pool


def run(folder):
    with worker_pool() as pool:
        trials = partial(run_trials, pool.map, snr_db=30)
        for name, request, simulation, most_cm in (
            ("antennas 1 cm off", {"tolerances": TAPE}, {}, 8),
            ("the same with cells 10° off", {"tolerances": TAPE | {"cell_deg": 10}}, {}, 20),
            (
                "cells 5° off, all sensing",
                {"tolerances": TAPE | {"cell_deg": 5}, "communication_cells": 0},
                {},
                8,
            ),
            ("antennas 1 cm off, no tolerances given", {}, {"errors": TAPE}, 8),
            ("antennas 1 cm off, phase jumping", {"tolerances": TAPE}, {"phase_jumps": True}, 8),
        ):
            setting = partial(trials, IN_ROOM | request, count=25 if simulation else 100, **simulation)
            judge(name, setting(), most_cm, 0.85)
            detected = setting(present=False).values("detected").mean()
            report(f"{name}, an empty room", f"{detected:.0%} detected", "≤ 1%", detected <= 0.01)
        if measured.DATA.is_dir():
            cases = [(target, state) for state in (0.9, 0.9j) for target in range(12)]
            results = list(pool.map(full_wave_trial, cases))
            judge("full-wave targets, no tolerances given", Trials(None, results, 1), 3, 5 / 6)
        right = np.mean(list(pool.map(several_targets, range(100))))
        report("one to three targets", f"all found and none invented in {right:.0%}", "≥ 90%", right >= 0.9)
        accuracy(partial(run_trials, pool.map, count=50))
    with Node(folder) as node, Client(node.url) as client:
        cost(node, client)


def judge(name, found, most_cm, least_unambiguous):
    errors, sure = found.errors * found.wavelength_m, ~found.values("ambiguous") & found.values("detected")
    figure = f"median {100 * np.median(errors):.1f} cm, {sure.mean():.0%} unambiguous"
    met = np.median(errors) <= most_cm / 100 and sure.mean() >= least_unambiguous
    report(name, figure, f"≤ {most_cm} cm, ≥ {least_unambiguous:.0%}", met)
    lengths = np.array(
        [np.linalg.norm(result["std_m"]) for result, kept in zip(found.results, sure, strict=True) if kept]
    )
    within, ratio = (
        np.mean(errors[sure] <= 3 * lengths),
        np.sqrt(np.mean(lengths**2) / np.mean(errors[sure] ** 2)),
    )
    figure = f"{within:.0%} within 3 × std_m, whose RMS is {ratio:.2f} × the error's"
    report(f"{name}, deviations", figure, "≥ 95%, ≤ 3×", within >= 0.95 and ratio <= 3)


def accuracy(trials):
    steps_mm = (1, 10, 30, 100)
    with picture("room_accuracy") as ax:
        for snr_db in (20, 30, 40):
            requests = [IN_ROOM | {"tolerances": {"antenna_m": step / 1000}} for step in steps_mm]
            medians_cm = [
                100 * np.median(found.errors * found.wavelength_m)
                for found in (trials(request, snr_db=snr_db) for request in requests)
            ]
            report(
                f"{snr_db} dB, antennas {steps_mm} mm off", f"median {np.round(medians_cm, 1).tolist()} cm"
            )
            ax.semilogx(steps_mm, medians_cm, marker="o", label=f"snr_db {snr_db}")
        ax.set(xlabel="deviation of each antenna coordinate (mm)", ylabel="median error (cm)", ylim=(0, 6))
        ax.xaxis.set_major_formatter("{x:g}")


def cost(node, client):
    targets = np.random.default_rng(0).uniform(ROOM_REGION["min"], ROOM_REGION["max"], (8, 3))

    def mean_s(**more):
        locate = partial(client.locate, **IN_ROOM, **more)
        return np.mean([seconds(partial(locate, simulation={"target": at, "snr_db": 30})) for at in targets])

    exact_s, times = mean_s(), []
    _, peak = peak_mb(node.process.pid, lambda: times.append(mean_s(tolerances=TAPE | {"cell_deg": 10})))
    figure = f"{times[0] / exact_s:.1f}× an exact one ({times[0]:.2f} s), {peak:.0f} MB for the whole process"
    report("a tolerant job", figure, "≤ 5×, < 500 MB", times[0] <= 5 * exact_s and peak < 500)
