"""Masks on real surfaces: with a coupling matrix, by tuning, and from a fitted scene."""

from functools import partial

import numpy as np

import rismask
from benchmarks.measuring import report
from benchmarks.pictures import picture
from testbed import campaigns, measured
from testbed.campaigns import Meter, tuned
from testbed.laboratory import MisplacedRoom

BOARD = {"states": measured.BOARD_STATES}
SPLITS = 4


def run(folder):
    scene_fits()
    if measured.DATA.is_dir():
        full_wave()
        real_boards()


def scene_fits():
    losses = []
    for room in map(MisplacedRoom, range(40)):
        masks = rismask.calibration_probes(256, "power", count=64)
        power_db = 20 * np.log10(np.abs(room.csi(masks)))
        fitted = rismask.calibration_fit(masks, power_db=power_db, scene=room.scene, cells=BOARD)
        losses.append(room.loss_db(fitted.best.mask))
    median, mean = np.median(losses), np.mean(losses)
    figure = f"median {median:.2f} dB, mean {mean:.2f} dB lost"
    report("a scene fitted to 64 powers", figure, "≤ 0.3, ≤ 0.6", median <= 0.3 and mean <= 0.6)


def full_wave():
    """The best known mask is the best that any way found, three long searches included."""
    losses = []
    for number in range(24):
        link = campaigns.full_wave(number, 0)
        solve, budget = partial(rismask.optimize, cells={"states": link.states}), 8 * link.num_cells
        masks = [
            solve(channel=link.channel | {"coupling": None}).bits,
            solve(channel=link.channel).bits,
            tuned(Meter(link, budget, number, drift_db=1).power_db, budget, num_cells=link.num_cells).best,
            *(solve(channel=link.channel, seed=seed, time_limit_ms=800).bits for seed in (1, 2, 3)),
        ]
        levels = np.array(list(map(link.level_db, masks)))
        losses.append(levels.max() - levels[:3])
    ignored, coupled, tuning = np.transpose(losses)
    report("full-wave, coupling ignored", f"mean {ignored.mean():.2f} dB, worst {ignored.max():.2f} dB below")
    figure = f"mean {coupled.mean():.2f} dB, worst {coupled.max():.2f} dB below"
    report(
        "full-wave, with coupling", figure, "≤ 0.25, ≤ 0.6", coupled.mean() <= 0.25 and coupled.max() <= 0.6
    )
    figure = f"mean {tuning.mean():.2f} dB, worst {tuning.max():.2f} dB below"
    report("full-wave, tune with 8N and no scene", figure, "≤ 1.5", tuning.mean() <= 1.5)
    report("full-wave, tune with 8N and no scene, the aim", figure, "0.5", tuning.mean() <= 0.5)


def real_boards():
    rng, pairs = np.random.default_rng(0), []
    for scene, masks, power_db in list(measured.turntable()) * SPLITS:
        seen, unseen = np.split(rng.permutation(len(masks)), [18])
        fitted = rismask.calibration_fit(masks[seen], power_db=power_db[seen], scene=scene, cells=BOARD)
        predicted = [each.power_db for each in rismask.evaluate(masks[unseen], channel=fitted.channel)]
        pairs += zip(power_db[unseen], predicted, strict=True)
    error = np.median(np.abs(np.diff(pairs)))
    report("a turntable, 9 masks from 18", f"median error {error:.2f} dB", "≤ 2", error <= 2)
    with picture("measured_boards", 2) as (left, right):
        left.hist(np.diff(pairs).ravel(), np.arange(-20, 21))
        left.set(xlabel="fitted scene less measured (dB)", ylabel="masks", title="Turntable")
        for pattern in ("isotropic", "aperture"):
            errors = np.array(
                [
                    rismask.evaluate([mask], scene=scene)[0].power_db - level
                    for scene, mask, level in measured.beams(pattern)
                ]
            )
            met = errors.std() <= 2.3 if pattern == "aperture" else None
            report(
                f"beams, {pattern} cells", f"spread {errors.std():.2f} dB", "≤ 2.3" * (met is not None), met
            )
            right.hist(
                errors - errors.mean(), np.arange(-12, 13), histtype="step", linewidth=2, label=pattern
            )
        right.set(xlabel="scene less measured, about its mean (dB)", ylabel="beams", title="Beams")
