"""Calls at the corners of each function's limits: a name, the function, and what makes its keywords."""

from functools import partial

import numpy as np

import rismask
from testbed.campaigns import Meter, simulated
from testbed.scenes import rayleigh

HORN = {"gain_dbi": 10}
SINR = {"kind": "sinr", "interference": [0], "noise_db": 0}
RATE = {"kind": "rate", "snr_db": 0}
SUM_RATE = {"kind": "sum_rate", "snr_db": -10}
MAX_MIN = {"kind": "max_min"}


def scene(side, num_tx=1, num_rx=1, num_subcarriers=1, **more):
    rng = np.random.default_rng(0)
    tx, rx = (rng.uniform([-2, -2, 2], [2, 2, 4], (count, 3)) for count in (num_tx, num_rx))
    frequencies = np.linspace(5.5e9, 5.9e9, num_subcarriers).tolist()
    frame = {"center": [0, 0, 0], "normal": [0, 0, 1], "tangent": [1, 0, 0]}
    ris = {"shape": [side, side], "spacing_m": 0.027, **frame}
    return {"frequency_hz": frequencies, "tx": tx, "rx": rx, "ris": ris, **more}


def site(count, side, *antennas, **more):
    """Surfaces in a row, which lean towards each other in turns."""
    room = scene(side, *antennas, propagation="friis", **more)
    places = ({"center": [0, 0.04 * side * n, 0], "normal": [0, (-1) ** n, 2]} for n in range(count))
    return room | {"ris": [room["ris"] | place for place in places]}


def channel(num_cells, num_columns=1, **more):
    return {"cascaded": rayleigh(np.random.default_rng(0), num_cells, num_columns), **more}


def hops(num_cells, num_tx, num_rx, num_subcarriers=1, *, coupled=False, **more):
    rng = np.random.default_rng(0)
    tx_ris, ris_rx = (rayleigh(rng, num_cells, count, num_subcarriers) for count in (num_tx, num_rx))
    coupling = rayleigh(rng, num_cells, num_cells) / (5 * num_cells**0.5) if coupled else None
    return {"tx_ris": tx_ris, "ris_rx": ris_rx, "coupling": coupling, **more}


def states(count):
    return {"states": np.exp(2j * np.pi * np.arange(count) / count)}


def masks(count, num_cells):
    return np.random.default_rng(1).integers(2, size=(count, num_cells), dtype=np.uint8)


def readings(count, cascaded, mode):
    rng, bits = np.random.default_rng(2), masks(count, len(cascaded))
    csi = (1 - 2.0 * bits) @ cascaded
    csi += 0.1 * csi.std() * rayleigh(rng, *csi.shape)
    return {"masks": bits} | ({"csi": csi} if mode == "csi" else {"power_db": 20 * np.log10(abs(csi[:, 0]))})


def free_fit(count, num_cells, mode, num_columns=1):
    return readings(count, channel(num_cells, num_columns)["cascaded"], mode)


def scene_fit(count, side, mode, num_tx=1, num_rx=1, **more):
    room = scene(side, num_tx, num_rx)
    cells = 0.027 * ((side - 1) / 2 - np.indices((side, side, 1)).reshape(3, -1).T) * [1, 1, 0]
    lengths = [np.linalg.norm(cells[:, None] - room[end] - 0.01, axis=2) for end in ("tx", "rx")]
    tx_ris, ris_rx = (np.exp(-2j * np.pi * length * 5.5e9 / 299_792_458) / length for length in lengths)
    cascaded = (tx_ris[:, :, None] * ris_rx[:, None]).reshape(side**2, -1)
    return readings(count, cascaded, mode) | {"scene": room, **more}


def coupled_fit(count, side):
    link, bits = simulated(0, (side, side), coupling=1, walls=0.5), masks(count, side**2)
    return {"masks": bits, "csi": Meter(link, count, 0).csi(bits), **link.told}


def leveled_fit(count, num_cells):
    levels, cells = np.random.default_rng(0).integers(16, size=(count, num_cells)), states(16)
    gains = cells["states"][levels] @ channel(num_cells)["cascaded"]
    return {"masks": levels, "power_db": 20 * np.log10(abs(gains.ravel())), "cells": cells}


def field(side, points, num_tx=1, num_subcarriers=1, **more):
    plane = {"at_m": 2, "min": [-1, -1], "max": [1, 1], "resolution": [points, points]}
    return {
        "scene": scene(side, num_tx, 1, num_subcarriers, **more),
        "mask": masks(1, side**2)[0],
        "plane": plane,
    }


def job(side, num_tx, num_rx, probes=64, width_m=1.0, **more):
    region = {"min": [0, 0, 1], "max": [width_m, width_m, 1 + width_m]}
    simulation = {"target": [0.4 * width_m, 0.6 * width_m, 1 + 0.3 * width_m], "snr_db": 30}
    return {
        "scene": scene(side, num_tx, num_rx),
        "region": region,
        "simulation": simulation,
        "probes": probes,
        **more,
    }


def searching(side, count, stencil=None, **more):
    """The second call of a search, with the readings of its first masks."""
    room = scene(side) | {"rx": None}
    request = {"scene": room | {"ris": room["ris"] | {"coupling": stencil}}, "count": count, **more}
    readings = np.random.default_rng(0).normal(0, 5, count)
    return request | {"state": rismask.follow(**request).state, "power_db": readings}


def changing(num_cells, num_columns, most, **more):
    return channel(num_cells, num_columns, start=np.zeros(num_cells, int), max_changes=most, **more)


STENCIL = 0.02j * np.ones((4, 4))
ROUGH = {"antenna_m": 0.01, "cell_deg": 5}
CORNERS = {
    rismask.optimize: {
        "2²⁰ cells, one column": partial(channel, 2**20),
        "2²⁰ cells, one column, 10,000 changes": partial(changing, 2**20, 1, 10_000),
        "65,536 cells, 8 columns, 1,000 changes": partial(changing, 2**16, 8, 1000),
        "2²⁰ cells, 8 columns": partial(channel, 2**20, 8),
        "2²⁰ cells, 8 columns, continuous": partial(channel, 2**20, 8, continuous=True),
        "2²⁰ cells, 16 states": partial(channel, 2**20, cells=states(16)),
        "2²⁰ cells, max_min of 8": partial(channel, 2**20, 8, goal=MAX_MIN),
        "2²⁰ cells, 1,000 informed samples": partial(channel, 2**20, method="informed"),
        "65,536 cells, 128 columns": partial(channel, 2**16, 128),
        "4,096 cells, 2,048 columns": partial(channel, 4096, 2048),
        "2,048 cells, 4,096 columns": partial(channel, 2048, 4096),
        "2,048 cells, 4,096 columns, no certificate": partial(channel, 2048, 4096, certificate="none"),
        "24 cells, 4,096 columns": partial(channel, 24, 4096),
        "256 cells, 10⁶ random samples": partial(channel, 256, method="random", samples=10**6),
        "256 cells, 16 columns, 5 s": partial(channel, 256, 16, time_limit_ms=5000),
        "256 cells, 4,096 columns, 16 states": partial(channel, 256, 4096, cells=states(16)),
        "2,048 cells, sinr of 4,096": partial(channel, 2048, 4096, goal=SINR),
        "2,048 cells, rate of 64×64": partial(hops, 2048, 64, 64, goal=RATE),
        "256 cells, rate of 4,096 subcarriers": partial(hops, 256, 1, 1, 4096, goal=RATE),
        "2,048 cells, sum_rate of 64×64": partial(hops, 2048, 64, 64, goal=SUM_RATE),
        "2,048 cells, sum_rate of 4×1,024": partial(hops, 2048, 4, 1024, goal=SUM_RATE),
        "2,048 cells, sum_rate of 1×4,096": partial(hops, 2048, 1, 4096, goal=SUM_RATE),
        "256 cells, sum_rate of 4×8 on 128 subcarriers": partial(hops, 256, 4, 8, 128, goal=SUM_RATE),
        "262,144 cells, sum_rate of 4×8": partial(hops, 2**18, 4, 8, goal=SUM_RATE),
        "64 surfaces of 16,384 cells, 2×4": lambda: {"scene": site(64, 128, 2, 4)},
        "32 surfaces of 64 cells, with waves between": lambda: {"scene": site(32, 8, between_surfaces=True)},
        "2,048 coupled cells": partial(hops, 2048, 1, 1, coupled=True),
        "32 coupled cells, 4,096 subcarriers": partial(hops, 32, 1, 1, 4096, coupled=True),
        "256 coupled cells, 64×64": partial(hops, 256, 64, 64, coupled=True),
        "a scene of 2²⁰ cells, 2×4": lambda: {"scene": scene(1024, 2, 4)},
        "a scene of 64×64 cells, 32×64": lambda: {"scene": scene(64, 32, 64)},
        "a scene of 4,096 subcarriers": lambda: {"scene": scene(45, 1, 1, 4096)},
    },
    rismask.evaluate: {
        "131,072 masks of 256 cells": lambda: channel(256, masks=masks(2**17, 256)),
        "32 masks of 2²⁰ cells, 8 columns": lambda: channel(2**20, 8, masks=masks(32, 2**20)),
        "1,024 masks, 4,096 columns": lambda: channel(2048, 4096, masks=masks(1024, 2048)),
        "64 masks, sinr of 4,096": lambda: channel(2048, 4096, masks=masks(64, 2048), goal=SINR),
        "16,384 masks, rate of 64×64": lambda: hops(16, 64, 64, masks=masks(2**14, 16), goal=RATE),
        "128 masks, sum_rate of 64×64": lambda: hops(16, 64, 64, masks=masks(128, 16), goal=SUM_RATE),
        "8,192 masks, sum_rate of 4×8": lambda: hops(16, 4, 8, masks=masks(2**13, 16), goal=SUM_RATE),
        "8 masks of 2,048 coupled cells": lambda: hops(2048, 1, 1, coupled=True, masks=masks(8, 2048)),
        "8 masks, coupled, 4,096 subcarriers": lambda: hops(32, 1, 1, 4096, coupled=True, masks=masks(8, 32)),
        "one mask, a scene of 4,096 subcarriers": lambda: {
            "scene": scene(45, 1, 1, 4096),
            "masks": masks(1, 2025),
        },
        "one mask, a scene of 2²⁰ cells": lambda: {"scene": scene(1024, 1, 8), "masks": masks(1, 2**20)},
    },
    rismask.field: {
        "256×256 points, 127×127 cells": partial(field, 127, 256),
        "the same with a horn": partial(field, 127, 256, rx_antenna=HORN),
        "31×31 points, 2²⁰ cells": partial(field, 1024, 31),
        "256×256 points, 64 transmitters": partial(field, 13, 256, 64),
        "256×256 points, 64 transmitters with horns": partial(field, 13, 256, 64, tx_antenna=HORN),
        "256×256 points, 2,048 subcarriers": partial(field, 2, 256, 1, 2048),
        "2×2 points, 4,096 subcarriers": partial(field, 45, 2, 1, 4096),
    },
    rismask.calibration_probes: {
        "32,768 masks of 1,024 cells": lambda: {"num_cells": 1024, "mode": "power", "count": 2**15},
        "32,768 masks of one cell": lambda: {"num_cells": 1, "mode": "csi", "count": 2**15},
        "8,192 masks of 4,096 cells": lambda: {"num_cells": 4096, "mode": "csi"},
        "a second round, 2,048 cells": lambda: {
            "num_cells": 2048,
            "mode": "power",
            "count": 2**14,
            "around": channel(2048),
        },
    },
    rismask.calibration_fit: {
        "CSI of 4,096 cells": partial(free_fit, 8192, 4096, "csi"),
        "CSI of 256 cells, 4,096 columns": partial(free_fit, 512, 256, "csi", 4096),
        "32,768 CSI of 16 cells": partial(free_fit, 2**15, 16, "csi"),
        "32,768 CSI of 1,024 cells": partial(free_fit, 2**15, 1024, "csi"),
        "powers of 2,048 cells": partial(free_fit, 2**14, 2048, "power"),
        "32,768 powers of 16 cells": partial(free_fit, 2**15, 16, "power"),
        "32,768 powers of 256 cells": partial(free_fit, 2**15, 256, "power"),
        "a scene of 16×16 cells, 64 powers": partial(scene_fit, 64, 16, "power"),
        "a scene of 16×16 cells, 32,768 powers": partial(scene_fit, 2**15, 16, "power"),
        "a scene of 64×64 cells, 64 powers": partial(scene_fit, 64, 64, "power"),
        "a scene of 64×64 cells, 2,048 powers": partial(scene_fit, 2048, 64, "power"),
        "a scene of 128×128 cells, 64 CSI": partial(scene_fit, 64, 128, "csi"),
        "a scene of 200×200 cells, 64 powers": partial(scene_fit, 64, 200, "power"),
        "a scene of 400×400 cells, 64 powers": partial(scene_fit, 64, 400, "power"),
        "a scene of 1,024×1,024 cells, known": partial(
            scene_fit, 32, 1024, "csi", tolerances={"antenna_m": 0}
        ),
        "a scene of 45×45 cells, 256 powers": partial(scene_fit, 256, 45, "power"),
        "a scene of 32×32 coupled cells, 512 CSI": partial(coupled_fit, 512, 32),
        "8,192 powers of 1,024 cells of 16 states": partial(leveled_fit, 8192, 1024),
        "a scene of 16×16 cells, 8×8, 512 CSI": partial(scene_fit, 512, 16, "csi", 8, 8),
        "a scene of 16×16 cells, 1×64, 64 CSI": partial(scene_fit, 64, 16, "csi", 1, 64),
    },
    rismask.tune: {
        "the first round of 4,096 cells": lambda: {"num_cells": 4096},
        "the last round of 4,096 cells": lambda: free_fit(8000, 4096, "power") | {"num_cells": 4096},
        "32,000 readings of 1,024 cells": lambda: (
            free_fit(32_000, 1024, "power") | {"num_cells": 1024, "budget": 2**15}
        ),
        "32,000 readings of 4 cells": lambda: (
            free_fit(32_000, 4, "power") | {"num_cells": 4, "budget": 2**15}
        ),
        "a scene of 64×64 cells, 32×64": lambda: {"scene": scene(64, 32, 64)},
        "a scene of 4,096 subcarriers": lambda: {"scene": scene(45, 1, 1, 4096)},
        "a scene of 16×16 coupled cells, all rounds": lambda: coupled_fit(256, 16) | {"budget": 256},
        "a scene of 45×45 cells, all rounds": partial(scene_fit, 8 * 45**2, 45, "power"),
        "a scene of 64×64 cells, all rounds": partial(scene_fit, 8192, 64, "power"),
    },
    rismask.plan: {
        "32 masks of 2²⁰ cells": lambda: {"scene": scene(1024), "probes": 32, "communication_cells": 2**19},
        "4,096 masks of 90×90 cells": lambda: {"scene": scene(90), "probes": 4096},
        "64×64 cells, 32×64": lambda: {"scene": scene(64, 32, 64), "communication_cells": 2048},
        "the same with no link": lambda: {"scene": scene(64, 32, 64)},
        "64×64 cells, rate of 8×8": lambda: {
            "scene": scene(64, 8, 8),
            "communication_cells": 2048,
            "goal": RATE,
        },
    },
    rismask.follow: {
        "16×16 cells, 64 masks": partial(searching, 16, 64),
        "16×16 cells, 64 masks, 32 changes": partial(searching, 16, 64, max_changes=32),
        "128×128 cells": partial(searching, 128, 2),
        "64×64 cells of 16 states": partial(searching, 64, 2, cells={"states": 1j ** (np.arange(16) / 4)}),
        "44×44 coupled cells": partial(searching, 44, 16, STENCIL),
    },
    rismask.locate: {
        "128×128 cells": partial(job, 128, 1, 3, 256),
        "128×128 cells, with tolerances": partial(job, 128, 1, 3, 256, tolerances=ROUGH),
        "32×32 cells, 4,096 probes": partial(job, 32, 1, 3, 4096),
        "32×32 cells, 4,096 probes, with tolerances": partial(job, 32, 1, 3, 4096, tolerances=ROUGH),
        "32×32 cells, 64×64": partial(job, 32, 64, 64),
        "16×16 cells, 16×16, with tolerances": partial(job, 16, 16, 16, tolerances=ROUGH),
        "16×16 cells, 10⁹ grid points": partial(job, 16, 1, 3, 64, 10.5),
        "16×16 cells, a scan of 60,000 points": partial(job, 16, 1, 3, 64, 0.68, method="scan"),
    },
}
