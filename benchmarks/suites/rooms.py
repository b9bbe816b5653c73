"""Localization in rooms that are only roughly known."""

from functools import partial

import numpy as np

import rismask
from benchmarks import measured
from benchmarks.measuring import peak_mb, report, seconds
from benchmarks.pictures import picture
from benchmarks.processes import Node
from benchmarks.scenes import PAPER_REGION, ROOM, ROOM_REGION, WAVELENGTH_M, isac_scene, rayleigh
from benchmarks.trials import Trials, run_trials, worker_pool
from rismask_client import Client

IN_ROOM = {"scene": ROOM, "region": ROOM_REGION, "communication_cells": 128}
TAPE = {"antenna_m": 0.01}
FULL_WAVE_REGION = {"min": [-0.5, -0.6, 0.6], "max": [1.0, 0.6, 1.7]}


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


def full_wave_trial(case, **options):
    """128 probes and their background, with noise 23 dB under the echo's variation."""
    (target, state), (arrays, scene) = case, measured.full_wave("half")
    s, rng, states = arrays["s"], np.random.default_rng(target), np.array([state, -state])
    masks, antennas, loaded = rng.integers(2, size=(128, 144)), np.arange(145, 151), np.r_[:144, 151:163]

    def measure(present):
        loads = np.hstack([states[masks], np.tile(np.where(np.arange(12) == present, -1, 1), (128, 1))])
        waves = [
            np.linalg.solve(np.diag(1 / row) - s[np.ix_(loaded, loaded)], s[loaded, 144]) for row in loads
        ]
        return s[antennas, 144] + np.array(waves) @ s[np.ix_(antennas, loaded)].T

    csi, empty = measure(target), measure(None)
    noise = np.sqrt((csi - empty).var(axis=0).mean()) * 10 ** (-23 / 20) * rayleigh(rng, 2, *csi.shape)
    readings = {"masks": masks, "csi": csi + noise[0], "background": empty + noise[1]}
    found = rismask.locate(
        scene, FULL_WAVE_REGION, cells={"states": states}, measurements=readings, **options
    )
    return found.raw | {
        "error_m": np.linalg.norm(found.position - arrays["targets"][target]) if found.detected else None
    }


def several_targets(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(PAPER_REGION["min"], PAPER_REGION["max"], (1 + seed % 3, 3))
    targets = [{"position": at, "reflection": 0.8 * np.exp(2j * np.pi * rng.random())} for at in places]
    found = rismask.locate(
        isac_scene(16),
        PAPER_REGION,
        probes=96,
        max_targets=4,
        seed=seed,
        simulation={"targets": targets, "snr_db": 20},
    ).targets
    apart = np.linalg.norm(np.reshape([target.position for target in found], (-1, 1, 3)) - places, axis=2)
    return len(found) == len(places) and apart.min(axis=0).max() <= WAVELENGTH_M / 4


def cost(node, client):
    targets = np.random.default_rng(0).uniform(ROOM_REGION["min"], ROOM_REGION["max"], (8, 3))

    def mean_s(**more):
        locate = partial(client.locate, **IN_ROOM, **more)
        return np.mean([seconds(partial(locate, simulation={"target": at, "snr_db": 30})) for at in targets])

    exact_s, times = mean_s(), []
    _, peak = peak_mb(node.process.pid, lambda: times.append(mean_s(tolerances=TAPE | {"cell_deg": 10})))
    figure = f"{times[0] / exact_s:.1f}× an exact one ({times[0]:.2f} s), {peak:.0f} MB for the whole process"
    report("a tolerant job", figure, "≤ 5×, < 500 MB", times[0] <= 5 * exact_s and peak < 500)
