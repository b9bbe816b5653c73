import json
import os
import subprocess
import sys
import time
from collections import defaultdict
from functools import partial
from itertools import product

import numpy as np

import rismask
from benchmarks.measuring import allocated_mb, medians, processor, report
from benchmarks.peer import PeerAnnealer
from benchmarks.pictures import picture
from rismask.channel.model import cascade
from rismask.channel.scene import Scene
from rismask_client import Client
from testbed.processes import Node
from testbed.scenes import LINE_OF_SIGHT, line_of_sight_scene, rayleigh, rayleigh_hops

# Cells and channels. Then the least ratios to the peer: with AVX2, with AVX-512, and with a certificate.
SIZES = ((256, 150, 45, 60, 20), (1024, 40, 250, 400, 130))
ONLY_AVX2 = {
    "NUMBA_CPU_NAME": "x86-64-v3",
    "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2",
    "OPENBLAS_CORETYPE": "Haswell",
    "OPENBLAS_NUM_THREADS": "1",
}


def run(folder):
    rng, flags = np.random.default_rng(2026), processor()[1]
    exact(rng)
    with Node(folder) as node, Client(node.url) as client, picture("power_against_time", 2) as axes:
        for ax, (size, count, *least, certified) in zip(axes, SIZES, strict=True):
            channels = [rayleigh_hops(rng, size) for _ in range(count)]
            against_peer(client, ax, channels, least["avx512f" in flags], certified)
    if "avx2" in flags:
        variables = os.environ | ONLY_AVX2 | {"NUMBA_CACHE_DIR": str(folder / "avx2")}
        printed = subprocess.check_output([sys.executable, "-m", __name__], env=variables)
        for (size, _, least, *_), times_s in zip(SIZES, json.loads(printed), strict=True):
            show_ratio(size, "no certificate, held to AVX2", *times_s, least)
    line_of_sight()
    growth(rng)


def timed_beside_peer(size, count):
    """The mean seconds of the peer and of ours."""
    rng, times_s = np.random.default_rng(2026), []
    for seed in range(count):
        solve = partial(rismask.optimize, **(hops := rayleigh_hops(rng, size)), certificate="none")
        times_s.append((PeerAnnealer(cascade(**hops)).solve(seed=seed)[1], medians(solve, repeats=7)[0]))
    return np.mean(times_s, axis=0).tolist()


def show_ratio(size, way, peer_s, own_s, least):
    figure = f"{peer_s / own_s:.0f}× as fast ({1000 * own_s:.2f} ms against {1000 * peer_s:.1f} ms)"
    report(f"Rayleigh 4×4, {size} cells, {way}", figure, f"≥ {least}×", peer_s >= least * own_s)


def exact(rng):
    for size in (65_536, 655_360):
        cascaded = rayleigh(rng, size)
        ours, peer = medians(partial(rismask.optimize, cascaded), np.angle(cascaded).argsort, repeats=31)
        figure = f"{ours / peer:.2f}× argsort ({1000 * ours:.2f} ms against {1000 * peer:.2f} ms)"
        report(f"exact SISO, {size:,} cells", figure, "≤ 1.5×", ours <= 1.5 * peer)
        report(f"exact SISO, {size:,} cells, the aim", figure, "0.3×", ours <= 0.3 * peer)


def against_peer(client, ax, channels, target, certified_target):
    """The figures and the plot come from the same runs."""
    size, rows, curves = len(channels[0]["tx_ris"]), [], defaultdict(list)
    for seed, hops in enumerate(channels):
        peer, solve = PeerAnnealer(cascade(**hops)), partial(rismask.optimize, **hops, certificate="none")
        tuned = peer.solve(seed=seed)
        asked = partial(client.optimize, **hops, certificate="none")
        own_s, certified_s, sdk_s = (
            medians(action, repeats=7)[0] for action in (solve, partial(solve, certificate="fast"), asked)
        )
        default = solve().power_db, own_s
        rows.append((tuned[1], own_s, certified_s, sdk_s, default[0] - tuned[0]))
        settings = ((1, 10), (1, 30), (3, 30), None, (30, 100))
        runs = {
            "rismask": [default, *(timed(solve, time_limit_ms=limit) for limit in (4, 16, 64))],
            "dwave-samplers": [
                peer.solve(reads=each[0], sweeps=each[1], seed=seed) if each else tuned for each in settings
            ],
            "informed sampling": [
                timed(solve, method="informed", samples=10**power) for power in range(1, 5)
            ],
        }
        best_db = max(power_db for points in runs.values() for power_db, _ in points)
        for name, points in runs.items():
            curves[name].append([(1000 * took, best_db - power_db) for power_db, took in points])
    peer_s, own_s, certified_s, sdk_s, gain_db = np.mean(rows, axis=0)
    for way, took, least in (
        ("no certificate", own_s, target),
        ("default certificate", certified_s, certified_target),
        ("no certificate, through the SDK", sdk_s, 1),
    ):
        show_ratio(size, way, peer_s, took, least)
    report(
        f"Rayleigh 4×4, {size} cells, mean power over the peer's",
        f"{gain_db:+.4f} dB",
        "≥ −0.005",
        gain_db >= -0.005,
    )
    means = {name: np.mean(points, axis=0) for name, points in curves.items()}
    for name, points in means.items():
        ax.plot(*points.T, marker="o", label=name)
    compared = np.transpose([means["rismask"][0], means["dwave-samplers"][3]])
    ax.plot(*compared, "ko", markersize=13, fillstyle="none", label="compared in the table")
    ax.set_yscale("symlog", linthresh=0.01)
    ax.set(xscale="log", xlabel="time (ms)", ylabel="mean below the best found (dB)", ylim=(5, -0.001))
    ax.set_title(f"Rayleigh 4×4, {size} cells")
    ax.legend(loc="center left", fontsize="small")


def timed(solve, **options):
    started = time.perf_counter()
    return solve(**options).power_db, time.perf_counter() - started


def line_of_sight():
    rows = []
    for antennas in LINE_OF_SIGHT:
        solve = partial(rismask.optimize, scene=(scene := line_of_sight_scene(*antennas)))
        default, informed = solve(continuous=True), solve(method="informed").power_db
        channel = Scene.parse(scene).channel
        long_db = max(
            PeerAnnealer(channel.cascaded, channel.direct).solve(reads=100, sweeps=300)[0],
            solve(time_limit_ms=200).power_db,
        )
        over_random = informed - solve(method="random").power_db
        gaps = default.gap_db, solve(certificate="tight").gap_db
        rows.append((over_random, default.continuous_db - informed, long_db - default.power_db, *gaps))
    lowest, highest = np.min(rows, axis=0), np.max(rows, axis=0)
    figure = f"{lowest[0]:.2f} to {highest[0]:.2f} dB"
    report("30 scenes, informed over random", figure, "about 5 to 7", lowest[0] >= 4.5 and highest[0] <= 7.5)
    names = ("informed below continuous", "default below a long anneal", "fast gap", "tight gap")
    for name, worst, limit in zip(names, highest[1:], (3.5, 0.005, 0.25, 0.01), strict=True):
        report(f"30 scenes, {name}, at worst", f"{worst:.3f} dB", f"≤ {limit}", worst <= limit)


def growth(rng):
    # `exact` needs real rank 2, which a 4×4 link has in the far field.
    steering = rayleigh(rng, 16)
    sizes = (1600, 16_000)
    general = [rayleigh_hops(rng, size) for size in sizes]
    planar = [{"cascaded": np.outer(rayleigh(rng, size), steering)} for size in sizes]
    for method, certificate in product(
        ("auto", "exact", "refined", "informed", "random"), ("none", "fast", "tight")
    ):
        solves = [
            partial(rismask.optimize, **channel, method=method, certificate=certificate)
            for channel in (planar if method == "exact" else general)
        ]
        peak = allocated_mb(solves[1])
        small, large = medians(*solves, repeats=3)
        figure = f"{large / small:.1f}× ({1000 * large:.0f} ms at 16,000), {peak:.0f} MB more"
        report(
            f"growth, {method}, {certificate}",
            figure,
            "≤ 15×, < 200 MB",
            large <= 15 * small and peak < 200,
        )


if __name__ == "__main__":
    print(json.dumps([timed_beside_peer(size, count) for size, count, *_ in SIZES]))
