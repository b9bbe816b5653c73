"""How often a trusted mask is more than 0.5 dB from the best, on linear and coupled surfaces."""

from collections import defaultdict
from itertools import product

import numpy as np

import rismask
from benchmarks.measuring import report
from testbed import dipoles, measured
from testbed.scenes import rayleigh
from testbed.trials import worker_pool

KINDS = ("linear", "dipoles", "random coupling", "full-wave")
TRIALS = 150


def surface(kind, rng):
    """A link, the states, and for a grid of dipoles its scene."""
    strength, scene = rng.choice([0.05, 0.1, 0.2, 0.35, 0.6, 1]), None
    states = 0.9 * np.exp(2j * np.pi * rng.random()) * np.array([1, -1])
    if kind == "full-wave":
        arrays, scene = measured.full_wave(rng.choice(["half", "quarter"]))
        receiver = int(rng.integers(6))
        channel = dipoles.link(arrays["s"], int(arrays["shape"].prod()), receiver)
        scene |= {"rx": scene["rx"][receiver : receiver + 1]}
    elif kind == "dipoles":
        channel = dipoles.coupled_link(int(rng.integers(2**31)), spacing=(0.5, rng.choice([0.25, 0.5])))
    else:
        count = int(rng.choice([8, 16, 32, 64]))
        coupling = rayleigh(rng, count, count) * (kind != "linear") / np.sqrt(count) / 2.2
        channel = {"tx_ris": rayleigh(rng, count), "ris_rx": rayleigh(rng, count), "coupling": coupling}
    reflection = 0.9 * np.linalg.norm(channel["tx_ris"] * channel["ris_rx"])
    direct = rng.choice([0, 1, 3]) * reflection * np.exp(2j * np.pi * rng.random())
    return channel | {"coupling": channel["coupling"] * strength, "direct": direct}, states, scene


def trial(case):
    kind, seed = case
    rng = np.random.default_rng([KINDS.index(kind), seed])
    channel, states, scene = surface(kind, rng)
    mode, known = (
        rng.choice(["csi", "power"]),
        {"scene": scene, "cells": {"states": states}} if scene and seed % 2 else {},
    )
    masks = np.array(
        rismask.calibration_probes(len(channel["coupling"]), mode, count=64 if known else None, seed=seed)
    )
    gains = dipoles.gains(channel, states[masks])
    gains += (
        10 ** (-rng.choice([15, 20, 30]) / 20)
        * np.sqrt(np.mean(np.abs(gains) ** 2))
        * rayleigh(rng, len(gains))
    )
    fitted = rismask.calibration_fit(
        masks, **{"csi": gains} if mode == "csi" else {"power_db": 20 * np.log10(abs(gains))}, **known
    )
    if not fitted.fit.trusted:
        return None
    best = rismask.optimize(channel=channel, cells={"states": states}, time_limit_ms=100)
    return best.power_db - 20 * np.log10(abs(dipoles.gains(channel, states[fitted.best.bits])[0]))


def run(folder):
    cases = list(product(KINDS if measured.DATA.is_dir() else KINDS[:-1], range(TRIALS)))
    trusted = defaultdict(list)
    with worker_pool() as pool:
        for (kind, _), loss_db in zip(cases, pool.map(trial, cases), strict=True):
            trusted[kind] += [] if loss_db is None else [loss_db]
    for kind, losses in trusted.items():
        report(f"{kind}, {TRIALS} fits", f"{len(losses)} trusted, worst loss {max(losses, default=0):.2f} dB")
    losses = np.concatenate(list(trusted.values()))
    bad = int((losses > 0.5).sum())
    report("trusted fits that lose over 0.5 dB", f"{bad} of {len(losses)}", "≤ 1%", bad <= 0.01 * len(losses))
