import json
from functools import partial

import numpy as np

from benchmarks.measuring import medians, peak_mb, report, seconds
from rismask_client import Client
from rismask_client._cli.main import main as risctl
from testbed.laboratory import Laboratory
from testbed.processes import Node
from testbed.scenes import ROOM, ROOM_REGION

CHANNELS = 20


def run(folder):
    with Node(folder) as node, Client(node.url) as client:
        losses(client)
        cost(node, client)
        codebook(node, client, folder)


def losses(client):
    cases = [(mode, direct, 1, 0.1) for mode in ("csi", "power") for direct in (0, 1)]
    for mode, direct, rounds, limit in (*cases, ("power", 3, 1, None), ("power", 3, 2, 0.3)):
        labs = [Laboratory(seed, direct=direct) for seed in range(CHANNELS)]
        fits = [lab.calibrate(client, mode, rounds) for lab in labs]
        lost = [lab.loss_db(fitted) for lab, fitted in zip(labs, fits, strict=True)]
        trusted = sum(fitted.fit.trusted for fitted in fits)
        figure = (
            f"mean loss {np.mean(lost):.3f} dB, worst {max(lost):.3f} dB, {trusted} of {CHANNELS} trusted"
        )
        target = ("none trusted", trusted == 0) if limit is None else (f"≤ {limit}", max(lost) <= limit)
        report(f"{mode}, direct path {direct}×, {rounds} round(s)", figure, *target)


def cost(node, client):
    for size in (256, 1024):
        lab, masks = Laboratory(0, size, direct=1), client.calibration_probes(size, "power")
        fit = partial(client.calibration_fit, masks, power_db=lab.power_db(masks))
        _, peak = peak_mb(node.process.pid, fit)
        took = seconds(fit)
        figure = f"{took:.2f} s, {peak:.0f} MB in all, loss {lab.loss_db(fit()):.3f} dB"
        report(
            f"power-only fit, {size} cells",
            figure,
            *(("about 1 s", took <= 1.2) if size == 256 else ("< 1 GB", peak < 1000)),
        )


def codebook(node, client, folder):
    positions = np.random.default_rng(0).uniform(ROOM_REGION["min"], ROOM_REGION["max"], (1000, 3))
    np.savetxt(folder / "positions.txt", positions)
    (folder / "scene.json").write_text(json.dumps(ROOM))
    files = [str(folder / name) for name in ("scene.json", "positions.txt", "codebook.csv")]

    def whole():
        if risctl(["codebook", *files[:2], "-o", files[2], "--url", node.url]):
            raise RuntimeError("risctl codebook failed")

    together, singly = medians(
        whole, lambda: [client.optimize(scene=ROOM | {"rx": [at]}) for at in positions], repeats=5
    )
    figure = f"{singly / together:.1f}× as fast as single requests ({together:.2f} s against {singly:.2f} s)"
    report("codebook of 1,000 masks", figure, "≥ 3×", singly >= 3 * together)
