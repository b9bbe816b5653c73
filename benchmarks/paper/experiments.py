"""Each experiment yields the rows of one CSV file."""

from itertools import product

import numpy as np
from tqdm import tqdm

import rismask
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.sensing.split import parse_communication_cells, split_cells
from testbed.scenes import LINE_OF_SIGHT, PAPER_REGION, isac_scene, line_of_sight_scene
from testbed.trials import run_trials

SIDES = (8, 16)
# The paper does not say which cells communicate. Its method gets the first ones.
SPLITS = (("scan", "first"), ("joint", "first"), ("joint", "chosen"))
BUDGETS = (("scan", None), ("joint", 32), ("joint", 4096))


def line_of_sight(mapper, _quick):
    yield from tqdm(mapper(_line_of_sight_row, LINE_OF_SIGHT), "line of sight", len(LINE_OF_SIGHT))


def _line_of_sight_row(antennas):
    scene = line_of_sight_scene(*antennas)
    default = rismask.optimize(scene=scene, certificate="tight", continuous=True)
    return {
        "num_tx": antennas[0],
        "num_rx": antennas[1],
        **{
            f"{method}_db": rismask.optimize(scene=scene, method=method).power_db
            for method in ("random", "informed")
        },
        "default_db": default.power_db,
        "upper_bound_db": default.upper_bound_db,
        "continuous_db": default.continuous_db,
    }


def isac(mapper, quick):
    for side, eighths, (method, cells) in tqdm(
        list(product(SIDES, (0, 8) if quick else range(9), SPLITS)), "ISAC"
    ):
        count = side**2 * eighths // 8
        wanted = count if cells == "chosen" else list(range(count))
        trials = _trials(mapper, quick, side, wanted, method, 32, 20)
        ideal = Cells(side**2)
        plan = split_cells(Scene.parse(isac_scene(side)), ideal, parse_communication_cells(wanted, ideal), 0)
        yield {
            "side": side,
            "communication_cells": count,
            "method": method,
            "cells": cells,
            **_summary(trials),
            "total_power_db": trials.mean_db("total_power_db"),
            "communication_power_db": trials.mean_db("communication_power_db"),
            "communication_cells_only_db": plan.communication.power_db,
        }


def snr(mapper, quick):
    levels = (0,) if quick else range(-40, 21, 10)
    for side, snr_db, (method, probes) in tqdm(list(product(SIDES, levels, BUDGETS)), "SNR"):
        trials = _trials(mapper, quick, side, list(range(side**2 // 2)), method, probes, snr_db)
        yield {"side": side, "snr_db": snr_db, "method": method, "probes": probes, **_summary(trials)}


def _trials(mapper, quick, side, communication_cells, method, probes, snr_db):
    request = {"scene": isac_scene(side), "region": PAPER_REGION, "communication_cells": communication_cells}
    request |= {"method": method, "probes": probes if method == "joint" else None}
    return run_trials(mapper, request, 2 if quick else 100, snr_db=snr_db, random_phase=False)


def _summary(trials):
    detected = trials.values("detected")
    return {
        "masks_measured": round(trials.values("probes_used").mean()),
        "mean_error_wavelengths": trials.errors[detected].mean() if detected.any() else np.nan,
        "missed_percent": 100 * trials.missed.mean(),
        "undetected_percent": 100 * (~detected).mean(),
    }
