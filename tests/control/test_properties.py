"""Whatever a gateway and a feed do, a controller keeps its promises and can be saved."""

import json

import numpy as np
import pytest

from rismask import Controller


def drawn_settings(floor, rng):
    shape = [(1, 1), (1, 7), (4, 4), (5, 3)][rng.integers(4)]
    count, scene = int(np.prod(shape)), floor.scene()
    ris = scene["ris"] | {"shape": shape} | ({"coupling": [[0.1]]} if rng.random() < 0.2 else {})
    options = {
        "goal": [{"kind": "max_min"}, {"kind": "fair", "priorities": {"0": 0, "1": 1e6}}],
        "delay_s": [0, 0.3, 30],
        "smoothing": [0, 0.5, 0.999],
        "window_s": [0, 0.01, 5],
        "max_dip_db": [0, 100],
        "min_hold_s": [0.01, 3],
        "codebook": [np.zeros((1, count), int), rng.integers(2, size=(9, count))],
        "cells": [{"states": [1, 0]}, {"states": [1, 1]}, {"states": [1, 0.5j, -1]}],
    }
    chosen = {name: each[rng.integers(len(each))] for name, each in options.items() if rng.random() < 0.35}
    limit = {"max_changes": 2} if "codebook" not in chosen and rng.random() < 0.3 else {}
    return chosen | limit | {"scene": scene | {"ris": ris}, "interval_s": rng.choice([0.02, 0.24, 3])}


@pytest.mark.parametrize("seed", range(12))
def test_any_run_of_calls_gets_sound_answers(floor, seed):
    rng = np.random.default_rng(seed)
    settings = drawn_settings(floor, rng)
    controller, interval_s, time_s, shown = (
        Controller(**settings),
        settings["interval_s"],
        rng.choice([0, 1.8e9]),
        [],
    )
    paths, noise_db = rng.standard_normal((3, 2 * 16)).view(complex), rng.choice([0, 0.5, 8])
    for _ in range(70):
        step, shown, reports = controller.step(time_s, shown if rng.random() < 0.8 else None), [], []
        assert sum(each.hold_s for each in step.masks) <= 2 or len(step.masks) == 1
        for entry in step.masks:
            assert entry.hold_s >= max(settings.get("min_hold_s", 0), 1e-6)
            shown += [{"id": entry.id, "time_s": time_s + rng.choice([0, 0, 0, -1, 0.1])}] * rng.integers(3)
            levels_db = 20 * np.log10(np.abs(1 + paths[:, : entry.mask.size] @ entry.mask.array))
            for tick in range(int(time_s / interval_s), int((time_s + entry.hold_s) / interval_s))[:12]:
                powers_db = np.round(levels_db + noise_db * rng.standard_normal(3))
                at_s = (tick + 1) * interval_s + settings.get("delay_s", 0) % 1
                reports += [{"user": n, "time_s": at_s, "power_db": db} for n, db in enumerate(powers_db)]
            time_s += entry.hold_s
        controller.report([each for each in reports if rng.random() < 0.9])
        event = rng.random()
        time_s += rng.choice([-900, -3, 20, 1e5]) if event < 0.04 else 0
        paths = rng.permuted(paths, axis=0) if 0.04 < event < 0.07 else paths
        if event > 0.94:
            controller.set_mode(rng.choice(["auto", "auto", "hold"]).item())
        if 0.9 < event < 0.94:
            controller = Controller.load(json.dumps(controller.save(), allow_nan=False))
        json.dumps([step.raw, controller.status(time_s).raw], allow_nan=False)
