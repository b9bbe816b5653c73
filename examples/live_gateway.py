"""A gateway that feeds a live localization job. It plays the radio itself: replace `measure` with yours."""

import json
from pathlib import Path

import numpy as np

from rismask_client import Client

request = json.loads(Path(__file__).with_name("locate.json").read_text())
scene, ris = request["scene"], request["scene"]["ris"]
target = np.array([[2.3, -0.4, 0.9]])
tx, rx = np.array(scene["tx"]), np.array(scene["rx"])
offsets = (7.5 - np.indices(ris["shape"]).reshape(2, -1).T) * ris["spacing_m"]
cells = ris["center"] + offsets @ np.array([ris["tangent"], np.cross(ris["normal"], ris["tangent"])])
rng = np.random.default_rng(0)


def link(sources, sinks):
    distance_m = np.linalg.norm(sources[:, None] - sinks, axis=2)
    return np.exp(-2j * np.pi * distance_m * scene["frequency_hz"] / 299792458) / distance_m


def measure(masks):
    """Show each mask of uint8 [P, N] on the surface, and give the CSI as [P, Nt·Nr]."""
    lit = (1.0 - 2.0 * masks) * link(tx, cells)
    csi = link(tx, rx) + lit @ link(cells, rx)
    csi += 0.8j * (link(tx, target) + lit @ link(cells, target)) * link(target, rx)
    return csi + 0.07 * (rng.standard_normal(csi.shape) + 1j * rng.standard_normal(csi.shape))


with Client() as service:
    job = service.locate(scene, request["region"], communication_cells=128, measure=measure)

for warning in job.warnings:
    print("warning:", warning)
if job.result.detected:
    print("position", job.result.position.round(4).tolist(), "m", "(ambiguous)" * job.result.ambiguous)
    print("std     ", job.result.std_m.round(4).tolist(), "m")
    print("truth   ", target[0].tolist(), "m")
else:
    print("nothing detected")
