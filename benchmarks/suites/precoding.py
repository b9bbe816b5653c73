"""A base station's sum rate, against far longer searches and against the usual method."""

import itertools
from functools import partial

import numpy as np

import rismask
from benchmarks.measuring import medians, report, seconds
from rismask.channel.scene import Scene
from testbed import campaigns, measured, precoders
from testbed.scenes import ROOM, rayleigh
from testbed.trials import worker_pool

# The search's constants were chosen on seeds below this one.
SEED = 200
USERS, TRIALS = (2, 4, 8), 4
# Each hop has a mean power of 1. The best sum rates are then about 2, 9 and 35 bit/s/Hz.
SNRS_DB = {"low": -42, "middle": -28, "high": -5}


def run(_):
    kinds = ["Rayleigh", "line of sight", *["the office"] * measured.DATA.is_dir()]
    for kind, (name, snr_db) in itertools.product(kinds, SNRS_DB.items()):
        cases = [(kind, users, SEED + trial) for users in USERS for trial in range(TRIALS)]
        with worker_pool() as pool:
            ours, best, usual, bound = np.transpose(list(pool.map(partial(qualities, snr_db=snr_db), cases)))
        over_rate, under_usual = np.transpose([times(case, snr_db) for case in cases])
        shares, title = ours / best, f"{kind}, {name} SNR"
        figure = f"mean {shares.mean():.2%} and least {shares.min():.2%} of the best"
        figure += f"; the bound is {np.mean(bound / ours):.2f}× it"
        report(title, figure, "≥ 99%", shares.min() >= 0.99)
        slowest = np.median(over_rate.reshape(len(USERS), -1), axis=1)
        report(
            f"{title}, over the time of rate",
            f"{slowest.round(1)} for {USERS} users",
            "≤ 2×",
            slowest.max() <= 2,
        )
        gains = ours / usual - 1
        figure = f"mean {gains.mean():+.1%}, least {gains.min():+.1%}, {np.median(under_usual):.0f}× as fast"
        report(f"{title}, over the usual method", figure, "≥ 0 on average", gains.mean() >= 0)
    if measured.DATA.is_dir():
        full_wave()


def drawn(kind, users, seed):
    rng = np.random.default_rng([seed, users])
    if kind == "Rayleigh":
        hops, direct = (rayleigh(rng, 256, 4), rayleigh(rng, 256, users)), 16 * (seed % 2)
    elif kind == "the office":
        places = campaigns.office_arrays()["ris_rx"][:, rng.permutation(40)[: 4 + users]]
        hops, direct = np.split(places.astype(complex), [4], axis=1), 0
    else:
        array = [[1.2, -0.9 + 0.03 * number, 1.5] for number in range(4)]
        scene = Scene.parse(ROOM | {"tx": array, "rx": rng.uniform([1.5, -2, 0.5], [4, 2, 2.2], (users, 3))})
        hops, direct = (scene.tx_ris, scene.ris_rx), 8
    tx_ris, ris_rx = (hop / np.sqrt(np.mean(np.abs(hop) ** 2)) for hop in hops)
    return {"tx_ris": tx_ris, "ris_rx": ris_rx, "direct": direct * rayleigh(rng, 4, users)}


def best_known(problem, goal, answer):
    """Two long searches, and one search for each set of users of about the size that the answer serves."""
    solve, users = partial(rismask.optimize, **problem, certificate="none"), len(answer.rates)
    masks = [answer.mask, *(solve(goal=goal, seed=seed, time_limit_ms=500).mask for seed in (1, 2))]
    served = np.count_nonzero(answer.rates)
    for size in range(max(served - 1, 1), min(served + 1, len(answer.precoder)) + 1):
        for chosen in itertools.combinations(range(users), size):
            masks.append(solve(goal=goal | {"priorities": 1.0 * np.isin(range(users), chosen)}).mask)
    return max(each.goal.value for each in rismask.evaluate(masks, **problem, goal=goal))


def qualities(case, snr_db):
    problem, goal = drawn(*case), {"kind": "sum_rate", "snr_db": snr_db}
    answer, rng = rismask.optimize(**problem, goal=goal), np.random.default_rng(0)
    value = precoders.rates_of(
        precoders.response(problem, 1.0 - 2 * answer.levels), answer.precoder, snr_db
    ).sum()
    usual = max(precoders.alternating(problem, snr_db, rng) for _ in range(3))
    return value, best_known(problem, goal, answer), usual, answer.goal.upper_bound


def times(case, snr_db):
    """Over that of the goal `rate`, and under that of the usual method's three starts."""
    problem, rng = drawn(*case), np.random.default_rng(0)
    solves = [
        partial(rismask.optimize, **problem, goal={"kind": kind, "snr_db": snr_db})
        for kind in ("sum_rate", "rate")
    ]
    ours, rate = medians(*solves, repeats=3)
    return ours / rate, seconds(
        lambda: [precoders.alternating(problem, snr_db, rng) for _ in range(3)]
    ) / ours


def full_wave():
    """Three of a surface's seven antennas are the base station, and the others are its users."""
    shares, blind = [], []
    for name, snr_db, turn in itertools.product(("half", "quarter"), (40, 60), (1, 1j)):
        s = measured.full_wave(name)[0]["s"]
        count = int(measured.full_wave(name)[0]["shape"].prod())
        hops = {"tx_ris": s[:count, count : count + 3], "ris_rx": s[count + 3 : count + 7, :count].T}
        hops["cells"], goal = {"states": campaigns.LOSSY * turn}, {"kind": "sum_rate", "snr_db": snr_db}
        problem = hops | {"coupling": s[:count, :count]}
        long = (rismask.optimize(**problem, goal=goal, seed=seed, time_limit_ms=3000) for seed in (1, 2))
        answers = [rismask.optimize(**problem, goal=goal), rismask.optimize(**hops, goal=goal), *long]
        values = [
            each.goal.value
            for each in rismask.evaluate([each.mask for each in answers], **problem, goal=goal)
        ]
        shares, blind = [*shares, values[0] / max(values)], [*blind, values[1] / max(values)]
    figure = f"mean {np.mean(shares):.1%} and least {min(shares):.1%} of the best"
    report("full-wave surfaces", f"{figure}; {np.mean(blind):.0%} with the coupling ignored")
