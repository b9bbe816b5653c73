"""Masks learned from a network's reports, on traced floors that no constant was chosen on."""

from functools import partial

import numpy as np

from benchmarks.measuring import report
from testbed import floors, measured, networks
from testbed.networks import Phones, Served
from testbed.trials import worker_pool

# Constants were chosen on the reference floor, on the traced floors 0 to 5, and on seeds below this one.
FLOORS, SEED = (100, 101, 102, 103), 1000
WEAK_DB = 10  # what the best mask gains over a random one, at most, for a weak user
LATE = {"smoothing": 0.5, "lost": 0.1}
# Each has its users, masks, runs, the phones' faults and the most that it may lose.
CASES = {
    "one user, 64 clean reports": (1, 64, 16, {}, 0.4),
    "four users, 96 reports each": (4, 96, 8, {}, 0.5),
    "eight users, 128 reports each": (8, 128, 4, {}, 0.5),
    "one user, 160 late and smoothed reports": (1, 160, 16, LATE, 1),
    "four users, 160 late and smoothed reports each": (4, 160, 4, LATE, None),
    "one user, 128 clean reports": (1, 128, 12, {}, None),
    "one user, 128 reports with outliers": (1, 128, 12, {"outliers": 0.05}, None),
}


def trial(case, seed):
    """A tuning's loss and trust, and the losses of a random mask and of the peer with 1 and 16 budgets."""
    num_users, budget, _, faults, _ = CASES[case]
    served = Served.drawn(floors.traced(FLOORS[seed % len(FLOORS)]), num_users, seed)
    lag = (1 + seed // len(FLOORS) % 2) * ("smoothing" in faults)
    phones, best_db = partial(Phones, served, seed, lag, **faults, is_flat=num_users == 1), served.best_db()
    blind = [networks.blind_masks(phones(), times * budget).values() for times in (1, 16)]
    random = np.random.default_rng(seed).integers(2, size=(64, served.num_cells))
    done = networks.tuned(phones(), budget)
    return (
        max(best_db - served.value_db(done.best), 0),
        done.fit.trusted,
        best_db - served.levels_db(random).mean(),
        [[best_db - served.value_db(mask) for mask in masks] for masks in blind],
    )


def coupled_trial(seed):
    served = networks.full_wave(seed % 2, np.random.default_rng(seed).permutation(6)[:3], seed)
    return served.loss_db(networks.tuned(Phones(served, seed), 160).best)


def run(_):
    for floor in FLOORS:
        floors.traced(floor)
    means = {}
    with worker_pool() as pool:
        for case, (*_, count, _, most_db) in CASES.items():
            trials = pool.map(partial(trial, case), range(SEED, SEED + count))
            ours, trusted, random, blind = zip(*trials, strict=True)
            means[case], peer = np.mean(ours), np.mean(blind, axis=0).min(axis=1)
            figure = (
                f"mean {means[case]:.2f}, median {np.median(ours):.2f}, worst {max(ours):.2f} dB below; "
                f"{sum(trusted)} trusted, which lose at most {np.multiply(ours, trusted).max():.2f}; "
                f"a random mask {np.mean(random):.1f}; the conditional sample mean {peer[0]:.1f}, or "
                f"{peer[1]:.1f} with 16 times the masks"
            )
            if (is_weak := np.array(random) < WEAK_DB).any():
                weak, others = (np.mean(np.array(ours)[each]) for each in (is_weak, ~is_weak))
                figure += f". The {is_weak.sum()} weak users lose {weak:.2f}, and the others {others:.2f}"
            report(case, figure, f"≤ {most_db}" if most_db else "", most_db and means[case] <= most_db)
        *_, clean_db, wild_db = means.values()
        report("what the outliers cost", f"{wild_db - clean_db:.2f} dB", "≤ 0.5", wild_db - clean_db <= 0.5)
        if measured.DATA.is_dir():
            losses = list(pool.map(coupled_trial, range(SEED, SEED + 4)))
            report("three users of a full-wave surface, 160 reports each", f"{np.round(losses, 2)} dB below")
