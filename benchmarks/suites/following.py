"""Keeping a beam on a moving receiver, and the best mask within a few changes."""

from functools import partial

import numpy as np

import rismask
from benchmarks.measuring import medians, report
from benchmarks.pictures import picture
from benchmarks.suites.goals import room
from testbed import floors, measured, walks
from testbed.campaigns import simulated
from testbed.scenes import rayleigh, rayleigh_hops
from testbed.trials import worker_pool

# The method's constants were chosen on seeds below this one, but on the same ray-traced walk.
SEED = 3000
# None was chosen on these, or on their walks.
FLOORS = (108, 109, 110, 111)


def run(_):
    with worker_pool() as pool:

        def trials(function, count, **more):
            return list(pool.map(partial(function, **more), range(SEED, SEED + count)))

        for floor in FLOORS:
            floors.traced(floor, is_walk=True)
        for every in (1, 2, 8):
            judge(f"on traced floors, {40 // every} readings a second", trials(floor_trial, 16, every=every))
        if measured.DATA.is_dir():
            in_office(trials)
        for name, more in (
            ("never blocked", {"blocked": False}),
            ("blocked for a third", {}),
            ("never blocked, a direct path as strong as the beam", {"blocked": False, "constant": 10}),
            ("never blocked, 16 changes a mask", {"blocked": False, "max_changes": 16}),
            ("never blocked, 8 masks a call", {"blocked": False, "num_masks": 8}),
            ("never blocked, late and smoothed", {"blocked": False, "meter": {"lag": 2, "smoothing": 0.5}}),
        ):
            judge(f"in a box, {name}", trials(box_trial, 16, **more))
        for edge in (1, 60):
            counts = np.quantile(trials(shadow_trial, 32, edge=edge), [0.5, 0.75])
            figure = "median {:.0f} readings; three in four within {:.0f}".format(*counts)
            report(f"a shadow that falls in {edge} readings, until on another path", figure)
        locks = trials(walks.locks_on_vanishing, 64, constant=10, before=230, after=100)
        counts = np.quantile(np.array(locks)[:, 230:].sum(axis=1), [0.5, 0.9, 1])
        figure = "median {:.0f} readings; nine in ten within {:.0f}; at most {:.0f} of 100".format(*counts)
        report("still locked after the receiver has gone, beside a direct path as strong as the beam", figure)
    if measured.DATA.is_dir():
        draw()
    speed()
    changes(np.random.default_rng(SEED))


def in_office(trials):
    judge("the office's walk", clean := trials(office_trial, 24), 1.5, 0.8)
    most_db = round(float(np.median([losses for losses, _ in clean])) + 0.5, 2)
    judge("the same with one in twenty off by 15 dB", trials(office_trial, 24, has_outliers=True), most_db)
    judge("the same with whole dB, one in twenty lost", trials(office_trial, 24, is_coarse=True), 2)
    judge("the same walk backwards", trials(office_trial, 12, backwards=True))
    judge("the same with a direct path of 0.3", trials(office_trial, 12, constant=0.3))
    judge("the same with a direct path of 2", trials(office_trial, 12, constant=2))
    walk = walks.office(SEED, 0)
    for step in (0.02, 0.03, 0.04, 0.06):
        losses = [walk.losses_db(walks.neighbouring_beams(walk, seed, step=step)) for seed in range(8)]
        judge(f"neighbouring beams, {step} apart in sine", [(each, None) for each in losses])
    judge("a mask left alone", [(walk.losses_db([rismask.optimize(**walk.told).mask] * len(walk)), None)])
    losses = np.array(trials(still_trial, 30))
    figure = f"median {np.median(losses):.2f}, mean {losses.mean():.2f} dB from the best single beam"
    report("a receiver that stands still", figure, "≤ 0.5 dB", np.median(losses) <= 0.5)
    knowing, ignoring = np.transpose(trials(full_wave_trial, 24))
    for name, losses in (("the learned coupling", knowing), ("no coupling", ignoring)):
        report(
            f"full-wave surfaces, with {name}", f"median {np.median(losses):.2f}, worst {max(losses):.2f} dB"
        )
    counts = np.array(trials(search_trial, 48))
    figure = f"median {np.median(counts):.0f} readings; {np.mean(counts <= 64):.0%} within 64"
    report("no start given, until within 3 dB", figure, "≤ 64", np.median(counts) <= 64)


def outcome(walk, seed, **more):
    """The loss of each mask, and whether its answer was locked."""
    masks, answers = walks.followed(walk, seed, **more)
    return walk.losses_db(masks), np.array([answer.locked for answer in answers for _ in answer.masks])


def office_trial(seed, constant=0, *, backwards=False, is_coarse=False, has_outliers=False):
    walk, fault = (
        walks.office(seed, constant, backwards=backwards),
        has_outliers and walks.with_outliers(seed),
    )
    return outcome(walk, seed, is_coarse=is_coarse, fault=fault or None)


def floor_trial(seed, every):
    return outcome(walks.on_floor(floors.traced(FLOORS[seed % len(FLOORS)], is_walk=True), seed, every), seed)


def box_trial(seed, max_changes=None, num_masks=1, meter=None, **more):
    walk = walks.in_box(seed, **more).telling(max_changes=max_changes, meter=meter)
    return outcome(walk, seed, count=num_masks, is_coarse=bool(meter), fault=meter and walks.late(**meter))


def still_trial(seed):
    walk = walks.standing(seed, 200, constant=(0, 0.3, 2)[seed % 3])
    return walk.best_beam_db() - walk.levels_db(walks.followed(walk, seed)[0])[50:]


def full_wave_trial(seed):
    walk = walks.full_wave(seed % 24, seed, 120)
    scene = walk.told["scene"]
    plain = walk.telling(scene=scene | {"ris": scene["ris"] | {"coupling": None}})
    return [np.median(walk.losses_db(walks.followed(each, seed)[0])[50:]) for each in (walk, plain)]


def shadow_trial(seed, edge):
    """From the end of the lock until six masks in a row are within 4 dB."""
    losses, locked = outcome(walks.into_shadow(seed, 400, edge), seed)
    return walks.readings_until(losses[100 + locked[100:].argmin() :], 4, 6)


def search_trial(seed):
    walk = walks.standing(seed, 160, constant=(0, 0.3, 2)[seed % 3], placed=False)
    return walks.readings_until(walk.losses_db(walks.followed(walk, seed)[0]))


def judge(name, outcomes, most_db=None, least_share=0):
    losses = np.concatenate([each for each, _ in outcomes])
    median, share = np.median(losses), np.mean(losses <= 3)
    figure = f"median {median:.2f} dB, {share:.1%} within 3 dB"
    if outcomes[0][1] is not None:
        locked = np.concatenate([each for _, each in outcomes])
        figure += f"; {locked.mean():.0%} locked, of which {np.mean(losses[locked] > 10):.1%} lose 10 dB"
    if most_db is None:
        report(name, figure)
    else:
        target = f"≤ {most_db} dB" + f", ≥ {least_share:.0%}" * bool(least_share)
        report(name, figure, target, median <= most_db and share >= least_share)


def draw():
    walk = walks.office(SEED, 0)
    metres = walks.STEP_M * np.arange(len(walk))
    with picture("following") as ax:
        ax.figure.set_size_inches(9.6, 4.4)
        for label, colour, masks in (
            ("a mask left alone", "0.65", [rismask.optimize(**walk.told).mask] * len(walk)),
            ("neighbouring beams", "C1", walks.neighbouring_beams(walk, SEED, step=0.03)),
            ("follow", "C0", walks.followed(walk, SEED)[0]),
        ):
            ax.plot(metres, walk.levels_db(masks), ".", color=colour, markersize=3, label=label)
        ax.plot(metres, walk.best_db, "k", linewidth=1, label="the optimum")
        ax.set(xlabel="distance walked (m)", ylabel="path gain (dB)", ylim=(walk.best_db.min() - 30, None))


def speed():
    def steps(shape):
        """A step on a path, one of a search with its memory full, and `optimize`."""
        walk = walks.in_box(SEED, 40, shape, blocked=False, constant=0, step_m=0.002)
        told = walk.told | {
            "scene": {name: np.asarray(value).tolist() for name, value in walk.told["scene"].items()}
        }
        masks, answers = walks.followed(walk, SEED)
        reading = walk.levels_db(masks)[-1]
        hidden = told | {"scene": told["scene"] | {"rx": None}}
        lost = rismask.follow(**hidden, count=min(48, 4096 // walk.num_cells * 4))
        lost = rismask.follow(**hidden, state=lost.state, power_db=np.zeros(len(lost.masks)))
        return (
            partial(rismask.follow, **told, state=answers[-1].state, power_db=[reading]),
            partial(rismask.follow, **hidden, state=lost.state, power_db=[0]),
            partial(rismask.optimize, scene=told["scene"]),
        )

    ours, searching, solving, large = medians(*steps((16, 16)), steps((50, 51))[0], repeats=300)
    figure = f"{ours / solving:.1f}× the time of optimize ({1000 * ours:.2f} ms)"
    report("a step for 256 cells", figure, "≤ 3×", ours <= 3 * solving)
    report("a step of a search", f"{searching / solving:.1f}× the time of optimize")
    report("ten times the cells", f"{large / ours:.1f}× the time", "≤ 15×", large <= 15 * ours)


def changes(rng):
    solves = [
        partial(rismask.optimize, rayleigh(rng, 256), start=rng.integers(2, size=256), max_changes=most)
        for most in (4, 16, 64) * 5
    ]
    ours, free = medians(solves[1], partial(solves[1], start=None, max_changes=None), repeats=50)
    proved = [solve().optimal for solve in solves]
    figure = f"{sum(proved)} of {len(proved)} proved, in {ours / free:.0f}× the time ({1000 * ours:.1f} ms)"
    report("max_changes, one column", figure, "proved", all(proved))
    link = simulated(SEED, (10, 10), coupling=1)
    for name, draw_problem in (
        ("power", lambda: rayleigh_hops(rng, 256)),
        ("max_min", lambda: {"cascaded": room(rng, 256, 4), "goal": {"kind": "max_min"}}),
        (
            "sinr",
            lambda: {
                "cascaded": room(rng, 256, 3),
                "goal": {"kind": "sinr", "interference": [1, 2], "noise_db": 0},
            },
        ),
        ("rate", lambda: rayleigh_hops(rng, 256) | {"goal": {"kind": "rate", "snr_db": -10}}),
        ("coupled", lambda: {"channel": link.channel, "cells": {"states": link.states}}),
    ):
        losses = []
        for most in (8, 24, 48) * 2:
            start = rng.integers(2, size=link.num_cells if name == "coupled" else 256)
            solve = partial(
                rismask.optimize, **draw_problem(), start=start, max_changes=most, certificate="none"
            )
            best = max(solve(seed=seed, time_limit_ms=500).goal.value for seed in (1, 2))
            # At a high SNR, a decibel is worth 1.33 bit/s/Hz on four streams.
            losses.append(max(best - solve().goal.value, 0) / (1.33 if name == "rate" else 1))
        figure = f"mean {np.mean(losses):.3f} and worst {max(losses):.3f} dB below long searches"
        report(f"max_changes, {name}", figure, "≤ 0.2", max(losses) <= 0.2)
