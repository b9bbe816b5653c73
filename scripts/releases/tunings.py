"""Whole tunings and searches. Better learning asks for other masks, so only their ends can be compared."""

import numpy as np

from scripts.releases.bodies import ROUTES
from testbed import campaigns

_LINKS = [campaigns.simulated(seed, (6, 6), walls=0.3, constant=seed % 2) for seed in range(4)]
_STEPS = 50
# Each has its budget, and whether the scene is told.
CASES = {"tuning with a scene": (48, True), "tuning with no scene": (288, False)}


def begun(http, case, rounds=10**6):
    """For each link: its meter, and the next request after so many rounds. None if they are refused."""
    budget, with_scene = CASES[case]
    runs = []
    for seed, link in enumerate(_LINKS):
        body = {"budget": budget, "num_cells": link.num_cells} | (link.told if with_scene else {})
        runs.append(_go_on(http, campaigns.Meter(link, budget, seed), body, rounds))
    return None if None in runs else runs


def outcome(http, runs):
    """Go on with them to their end."""
    ended = [_go_on(http, meter, body, 10**6) for meter, body, _ in runs or ()]
    if not ended or None in ended:
        return {"kind": "refusal", "detail": "a round was not answered"}
    losses = [meter.link.best_db() - meter.link.level_db(best) for meter, _, best in ended]
    return {"kind": "answer", "content": {"mean_loss_db": float(np.mean(losses))}}


def searched(http):
    """What `follow` loses once it has had time to find receivers whose places it is not told."""
    losses = []
    for seed, link in enumerate(_LINKS):
        meter, last = campaigns.Meter(link, 4 * _STEPS, seed), {}
        for step in range(_STEPS):
            body = {"scene": link.told["scene"] | {"rx": None}, "count": 4, "speed_m_s": 0.1} | last
            if not (response := http.post(ROUTES["follow"], json=body)).is_success:
                return {"kind": "refusal", "detail": "a step was not answered"}
            masks = np.array([list(map(int, mask["bits"])) for mask in response.json()["masks"]])
            last = {"state": response.json()["state"], "power_db": meter.power_db(masks).tolist()}
            losses += [link.best_db() - link.level_db(mask) for mask in masks if step >= _STEPS // 2]
    return {"kind": "answer", "content": {"mean_loss_db": float(np.median(losses))}}


def _go_on(http, meter, body, rounds):
    best = None
    for _ in range(rounds):
        if not (response := http.post(ROUTES["tune"], json=body)).is_success:
            return None
        answer = response.json()
        best, *masks = ([int(bit) for bit in mask["bits"]] for mask in (answer["best"], *answer["masks"]))
        if not masks:
            break
        body = body | {
            "masks": body.get("masks", []) + [{"bits": mask["bits"]} for mask in answer["masks"]],
            "power_db": body.get("power_db", []) + meter.power_db(masks).tolist(),
            **{name: answer[name] for name in ("state",) if name in answer},
        }
    return meter, body, best
