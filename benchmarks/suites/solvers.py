import time
from collections import defaultdict
from functools import partial
from itertools import product

import numpy as np

import rismask
from benchmarks.measuring import Connection, allocated_mb, medians, report, seconds
from benchmarks.peer import PeerAnnealer
from benchmarks.pictures import picture
from benchmarks.processes import Node
from benchmarks.scenes import LINE_OF_SIGHT, line_of_sight_scene, rayleigh, rayleigh_hops
from rismask.channel.model import cascade
from rismask.channel.scene import Scene
from rismask_client import Client, _bodies


def run(folder):
    rng = np.random.default_rng(2026)
    exact(rng)
    with Node(folder) as node:
        against_peer(node, rng)
    power_against_time(rng)
    line_of_sight()
    growth(rng)
    start_up(folder, rng)


def exact(rng):
    for size in (65_536, 655_360):
        cascaded = rayleigh(rng, size)
        ours, peer = medians(partial(rismask.optimize, cascaded), np.angle(cascaded).argsort, repeats=31)
        figure = f"{ours / peer:.2f}× argsort ({1000 * ours:.2f} ms against {1000 * peer:.2f} ms)"
        report(f"exact SISO, {size:,} cells", figure, "≤ 1.5×", ours <= 1.5 * peer)
        report(f"exact SISO, {size:,} cells, the aim", figure, "0.3×", ours <= 0.3 * peer)


def against_peer(node, rng):
    with Client(node.url) as client:
        for size, count, target, aim in ((256, 60, 15, 50), (1024, 16, 90, 300)):
            rows = []
            for seed in range(count):
                hops = rayleigh_hops(rng, size)
                peer_db, peer_s = PeerAnnealer(cascade(**hops)).solve(seed=seed)
                solve, ask = (partial(ris.optimize, **hops, certificate="none") for ris in (rismask, client))
                times = [medians(action, repeats=7)[0] for action in (solve, ask)]
                rows.append((peer_s, *times, solve().power_db - peer_db))
            peer_s, own_s, sdk_s, gain_db = np.mean(rows, axis=0)
            name = f"Rayleigh 4×4, {size} cells"
            figure = f"{peer_s / own_s:.0f}× as fast ({1000 * own_s:.2f} ms against {1000 * peer_s:.0f} ms)"
            report(f"{name}, in process", figure, f"≥ {target}×", peer_s >= target * own_s)
            report(f"{name}, in process, the aim", figure, f"{aim}×", peer_s >= aim * own_s)
            report(f"{name}, through the SDK", f"{peer_s / sdk_s:.0f}× as fast ({1000 * sdk_s:.2f} ms)")
            report(f"{name}, mean power over the peer's", f"{gain_db:+.4f} dB", "≥ −0.005", gain_db >= -0.005)


def power_against_time(rng):
    def ours(hops, **options):
        started = time.perf_counter()
        power_db = rismask.optimize(**hops, certificate="none", **options).power_db
        return power_db, time.perf_counter() - started

    with picture("power_against_time", 2) as axes:
        for ax, size, count in zip(axes, (256, 1024), (20, 5), strict=True):
            curves = defaultdict(list)
            for hops in (rayleigh_hops(rng, size) for _ in range(count)):
                peer = PeerAnnealer(cascade(**hops))
                runs = {
                    "rismask": [ours(hops), *(ours(hops, time_limit_ms=limit) for limit in (4, 16, 64))],
                    "tuned peer": [
                        peer.solve(reads=reads, sweeps=sweeps)
                        for reads, sweeps in ((1, 10), (1, 30), (3, 30), (10, 30), (30, 100))
                    ],
                    "informed": [ours(hops, method="informed", samples=10**power) for power in range(1, 6)],
                }
                best_db = max(power_db for points in runs.values() for power_db, _ in points)
                for name, points in runs.items():
                    curves[name].append([(1000 * took, best_db - power_db) for power_db, took in points])
            for name, points in curves.items():
                ax.plot(*np.mean(points, axis=0).T, marker="o", label=name)
            ax.set_yscale("symlog", linthresh=0.01)
            ax.set(
                xscale="log", xlabel="time (ms)", ylabel="mean below the best found (dB)", ylim=(5, -0.001)
            )
            ax.set_title(f"Rayleigh 4×4, {size} cells")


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


def start_up(folder, rng):
    body = _bodies.serialize(_bodies.body(rayleigh_hops(rng, 256)))
    for name, limit in (("first start", 30), ("later start", 5)):
        node = Node(folder / "fresh", variables={"NUMBA_CACHE_DIR": str(folder / "kernels")})
        try:
            ready_s = seconds(lambda: node.start().wait())  # noqa: B023
            connection = Connection(node.port)
            connection.connect()
            first, *rest = (seconds(partial(connection.solve, body)) for _ in range(50))
        finally:
            node.close()
        report(f"{name} to ready", f"{ready_s:.1f} s", f"< {limit} s", ready_s < limit)
        figure = f"{1000 * first:.1f} ms, then a median of {1000 * np.median(rest):.1f} ms"
        report(f"{name}, first solve", figure, "as fast as the rest, to 2×", first <= 2 * np.median(rest))
