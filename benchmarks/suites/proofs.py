"""Proofs of small MIMO beside a scalar kernel and a general solver, and the tight bound."""

from functools import partial

import numpy as np

import rismask
from benchmarks.measuring import medians, report, seconds
from benchmarks.peer import scalar_search, scip_proves
from testbed import measured
from testbed.scenes import rayleigh_link, sparse_hops

CASES = {(1, 2): (64, 256, 1024), (1, 3): (64, 256, 1024), (2, 2): (64, 256, 1024), (1, 5): (64, 256)}
SCIP_LIMIT_S = 60


def run(folder):
    rng = np.random.default_rng(2026)
    against_scalar(rng)
    for shape in ((1024, 1, 2), (256, 1, 3), (64, 2, 2)):
        solved = [rismask.optimize(*rayleigh_link(rng, *shape)) for _ in range(100)]
        proved, median_ms = (
            sum(each.optimal for each in solved),
            np.median([each.solve_ms for each in solved]),
        )
        figure = f"{proved} of 100 proved, median {median_ms:.1f} ms"
        report("auto, {1}×{2} at {0} cells".format(*shape), figure, "all", proved == 100)
    tight("4×4 of three paths a hop", [sparse_hops(rng, 3) for _ in range(20)], 0.05)
    if measured.DATA.is_dir():
        tight("the factory", [dict(np.load(path)) for path in measured.DATA.glob("factory/*.npz")], 0.01)
    against_scip(rng)


def against_scalar(rng):
    """Both start from the annealer's mask, and both times include finding it."""
    for (num_tx, num_rx), sizes in CASES.items():
        for size in sizes:
            times = []
            for link in (rayleigh_link(rng, size, num_tx, num_rx) for _ in range(3)):
                exact = partial(rismask.optimize, *link, method="exact")

                def scalar(link=link):
                    start = rismask.optimize(*link, method="refined", certificate="none")
                    return scalar_search(*link, start.norm)

                if size * num_tx * num_rx < 1000:
                    if abs(scalar() - exact().power_db) > 1e-9:
                        raise RuntimeError("two proofs disagree")
                    times.append(medians(exact, scalar, repeats=5))
                else:
                    times.append([seconds(exact), seconds(scalar)])
            ours, peer = np.sum(times, axis=0) / len(times)
            figure = f"{1000 * ours:.1f} ms, {peer / ours:.1f}× as fast as the scalar kernel"
            report(f"exact, {num_tx}×{num_rx} at {size} cells", figure, "≥ 1×, aim 4×", peer >= ours)


def tight(name, problems, most_db):
    solved = [rismask.optimize(**problem, certificate="tight") for problem in problems]
    worst, times = max(each.gap_db for each in solved), [each.solve_ms for each in solved]
    figure = f"at most {worst:.4f} dB; median {np.median(times):.0f} ms, slowest {max(times):.0f} ms"
    report(f"tight gap, {name}", figure, f"≤ {most_db}", worst <= most_db)


def against_scip(rng):
    for num_tx, num_rx, sizes in ((1, 2, (64, 256, 1024, 4096)), (2, 2, (16, 32, 64, 128, 256))):
        for size in sizes:
            link = rayleigh_link(rng, size, num_tx, num_rx)
            (peer_db, peer_s), ours = (
                scip_proves(*link, SCIP_LIMIT_S),
                rismask.optimize(*link, method="exact"),
            )
            if peer_db is not None and abs(peer_db - ours.power_db) > 1e-4:
                raise RuntimeError("two proofs disagree")
            verdict = "no proof" if peer_db is None else "proved"
            figure = f"{verdict} in {peer_s:.1f} s, against our {ours.solve_ms:.1f} ms"
            report(f"SCIP, {num_tx}×{num_rx} at {size} cells", figure)
            if peer_db is None:
                break
