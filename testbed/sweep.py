"""Localization cases, drawn whole at random. The library shares none of the code that simulates them."""

import time
from dataclasses import dataclass

import numpy as np

import rismask
from testbed import dipoles
from testbed.scenes import rayleigh

WAVELENGTH_M = dipoles.WAVELENGTH_M
WAVENUMBER = 2 * np.pi / WAVELENGTH_M


@dataclass(frozen=True)
class Case:
    request: dict  # the keywords of `locate`
    targets: np.ndarray
    echo_db: float  # of the strongest target's echo that the masks change, over the noise of a reading
    facts: dict


def drawn(seed):
    """A surface on the wall z = 0 of a room, with the antennas and the targets before it."""
    rng = np.random.default_rng([seed, 19])

    def one_of(*options):
        return options[rng.integers(len(options))]

    facts = {
        "shape": one_of((8, 8), (12, 12), (8, 16), (16, 16), (16, 16)),
        "spacing": one_of((0.5, 0.5), (0.5, 0.5), (0.5, 0.3), (0.6, 0.6)),
        "depth_m": rng.uniform(1.2, 4),
        "num_rx": int(rng.integers(1, 5)),
        "sensing": one_of(0.25, 0.5, 1, 1),
        "probes": one_of(32, 64, 64, 128),
        "snr_db": one_of(10, 20, 30, 30, 40),
        "friis": rng.random() < 0.3,
        "antenna_m": one_of(0, 0.003, 0.01, 0.03),
        "cell_deg": one_of(0, 0, 5, 10),
        "coupling": one_of(0, 0, 0, 0.3, 1),
        "jumps": rng.random() < 0.15,
        "blocked": one_of(None, None, None, None, "direct", "target"),
        "background": rng.random() < 0.7,
        "tolerances": rng.random() < 0.6,
        "num_targets": one_of(0, 1, 1, 1, 2, 3),
        "max_targets": one_of(1, 1, 2, 3, 4),
    }
    facts["stencil_told"] = bool(facts["coupling"]) and rng.random() < 0.3
    facts["clutter"] = facts["background"] and rng.random() < 0.3
    return _simulated(facts, rng, seed)


def _simulated(facts, rng, seed):
    depth, shape = facts["depth_m"], facts["shape"]
    low, high = np.array([-0.5, -0.35, 0.2]) * depth, np.array([0.5, 0.35, 1]) * depth
    tx, rx = (
        rng.uniform(low, high * [1, 1, 0.6], (1, 3)),
        rng.uniform(1.2 * low, 1.2 * high, (facts["num_rx"], 3)),
    )
    points = dipoles.cell_positions(shape, facts["spacing"])
    coupling, cells = facts["coupling"] * dipoles.short_dipoles(points), points * [1, 1, 0] * WAVELENGTH_M
    surface = {"shape": list(shape), "spacing_m": [step * WAVELENGTH_M for step in facts["spacing"]]}
    surface |= {"center": [0, 0, 0], "normal": [0, 0, 1], "tangent": [0, 1, 0]}
    if facts["stencil_told"]:
        surface["coupling"] = coupling.reshape(*shape, *shape)[2, 2, 2:6, 2:7]
    scene = {"frequency_hz": dipoles.FREQUENCY_HZ, "tx": tx, "rx": rx, "ris": surface}
    scene |= {
        "direct_path": facts["blocked"] != "direct",
        "propagation": "friis" if facts["friis"] else "normalized",
    }
    states, scale = (
        0.9 * np.exp(2j * np.pi * rng.random()) * np.array([1, -1]),
        WAVELENGTH_M / (4 * np.pi) if facts["friis"] else 1,
    )
    masks = rng.integers(2, size=(facts["probes"], len(cells)))
    masks[:, rng.permutation(len(cells))[round(facts["sensing"] * len(cells)) :]] = 0
    tx, rx = (each + facts["antenna_m"] * rng.standard_normal(each.shape) for each in (tx, rx))
    reflections = states[masks] * np.exp(1j * np.radians(facts["cell_deg"]) * rng.standard_normal(len(cells)))
    targets, clutter = (
        _apart(rng, low, high, facts["num_targets"], np.vstack([tx, rx])),
        rng.uniform(1.5 * low, 1.5 * high, (3 * facts["clutter"], 3)),
    )

    def link(first, second):
        distance = np.linalg.norm(first[:, None] - second, axis=2)
        return scale * np.exp(-1j * WAVENUMBER * distance) / distance

    scatterers = np.vstack([targets, clutter])
    arriving = link(cells, np.vstack([tx, scatterers]))
    leaving = reflections[..., None] * arriving
    if facts["coupling"]:
        leaving = np.array(
            [
                np.linalg.solve(np.eye(len(cells)) - row[:, None] * coupling, each)
                for row, each in zip(reflections, leaving, strict=True)
            ]
        )
    heard = leaving.swapaxes(1, 2) @ link(cells, rx)
    # In friis a target reflects more, so that its echo is as strong against the room in both.
    sizes = rng.uniform(0.3, 1, len(scatterers)) * np.exp(2j * np.pi * rng.random(len(scatterers))) / scale
    sizes[len(targets) :] /= 3
    lit = link(tx, scatterers)[0] * (facts["blocked"] != "target")
    echoes = (lit + leaving[..., 0] @ arriving[:, 1:])[..., None] * link(scatterers, rx) + lit[
        :, None
    ] * heard[:, 1:]
    echoes *= sizes[:, None]
    empty = heard[:, 0] + link(tx, rx) * scene["direct_path"] + echoes[:, len(targets) :].sum(axis=1)
    noise, is_rough = 10 ** (-facts["snr_db"] / 20) * scale**2, facts["antenna_m"] or facts["cell_deg"]
    gains = rng.uniform(0.7, 1.4, len(rx)) * np.exp(2j * np.pi * rng.random(len(rx))) if is_rough else 1

    def read(fields):
        turns = np.exp(2j * np.pi * rng.random((len(fields), 1)) * facts["jumps"])
        return turns * (gains * fields + noise * rayleigh(rng, *fields.shape))

    readings = {"masks": masks, "csi": read(empty + echoes[:, : len(targets)].sum(axis=1))}
    readings |= {"background": read(empty)} if facts["background"] else {}
    request = {"scene": scene, "region": {"min": low, "max": high}, "cells": {"states": states}}
    request |= {"measurements": readings, "max_targets": facts["max_targets"], "seed": seed}
    if facts["tolerances"]:
        request["tolerances"] = {name: facts[name] for name in ("antenna_m", "cell_deg")}
    strongest = echoes[:, : len(targets)].var(axis=0).mean(axis=1).max(initial=1e-300)
    return Case(request, targets, 10 * np.log10(strongest / noise**2), facts)


def _apart(rng, low, high, count, antennas):
    """Targets at least 20 cm from each other and from every antenna."""
    points = antennas
    while len(points) < len(antennas) + count:
        point = rng.uniform(low, high)
        if np.linalg.norm(points - point, axis=1).min() > 0.2:
            points = np.vstack([points, point])
    return points[len(antennas) :]


@dataclass(frozen=True)
class Outcome:
    seed: int
    facts: dict
    echo_db: float
    errors_m: list  # of each target that was given, to the nearest true one
    lengths_m: list  # of their `std_m`
    ambiguous: bool
    model_fits: bool
    codes: list
    seconds: float

    @property
    def is_sure(self):
        return bool(self.errors_m) and not self.ambiguous


def outcome(seed):
    case, started = drawn(seed), time.perf_counter()
    found = rismask.locate(**case.request)
    return Outcome(
        seed,
        case.facts,
        case.echo_db,
        [np.linalg.norm(case.targets - each.position, axis=1).min(initial=np.inf) for each in found.targets],
        [np.linalg.norm(each.std_m) for each in found.targets],
        found.ambiguous,
        found.model_fits,
        [note.code for note in found.notes],
        time.perf_counter() - started,
    )
