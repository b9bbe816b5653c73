"""Jobs of known length, and a radio that answers live ones."""

import numpy as np

from testbed.scenes import PAPER_REGION, isac_scene, rayleigh
from tests import oracles

JOBS = "/v1/localization/jobs"
TARGET = [1.1, 0.3, 0.8]
LIVE = {"scene": isac_scene(8), "region": PAPER_REGION, "live": {}}
LIVE_SCAN = LIVE | {"method": "scan", "region": {"min": [0.7, 0, 0.5], "max": [1.5, 0.6, 1.1]}}
QUICK = {"scene": isac_scene(8), "region": PAPER_REGION, "simulation": {"target": TARGET, "snr_db": 20}}
HELD = QUICK | {"seed": 1000}
# A scan with two transmitters anneals for each point, which takes a minute or so.
ENDLESS = QUICK | {
    "method": "scan",
    "region": {"min": [0, -2.4, -1], "max": [4.8, 2.4, 3.8]},
    "scene": isac_scene(8) | {"tx": [[0, 0, 1], [0.5, -0.9, 0.2]]},
}


def measure(masks):
    csi = oracles.csi(LIVE["scene"], np.array(masks), [(TARGET, 0.8)])
    return csi + 0.05 * rayleigh(np.random.default_rng(len(masks)), *csi.shape)
