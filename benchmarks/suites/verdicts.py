"""How often a mask that a scene's fit or tuning trusts is more than 0.5 dB from the best."""

from collections import defaultdict

import numpy as np

import rismask
from benchmarks.measuring import report
from benchmarks.suites.learning import SEED
from testbed import campaigns
from testbed.trials import worker_pool

TRIALS = 300


def trial(seed):
    """The kind of link, the loss, and the quality. Half are tunings, and half fits of random masks."""
    rng, (kind, link) = np.random.default_rng([seed, 8]), campaigns.drawn(seed)
    budget, name = int(rng.choice([64, 128, 128, 256])), rng.choice(["power_db", "power_db", "csi"])
    meter = campaigns.Meter(link, budget, seed, drift_db=rng.choice([0, 1]), lost=rng.choice([0, 0.05]))
    if seed % 2:
        answer = campaigns.tuned(getattr(meter, name), budget, name, seed=seed, **link.told)
        mask = answer.best
    else:
        masks = rng.integers(len(link.states), size=(budget, link.num_cells))
        answer = rismask.calibration_fit(masks, **{name: getattr(meter, name)(masks)}, **link.told)
        mask = answer.best.mask
    return kind, max(link.best_db() - link.level_db(mask), 0), answer.fit


def run(folder):
    by_kind = defaultdict(list)
    with worker_pool() as pool:
        for kind, loss_db, quality in pool.map(trial, range(SEED, SEED + TRIALS)):
            by_kind[kind].append((loss_db, quality.trusted))
    for kind, results in by_kind.items():
        trusted = [loss_db for loss_db, is_trusted in results if is_trusted]
        report(
            f"{kind}, {len(results)} trials",
            f"{len(trusted)} trusted, worst loss {max(trusted, default=0):.2f} dB",
        )
    losses, trusted = np.concatenate(list(by_kind.values())).T
    bad, good = int((trusted * (losses > 0.5)).sum()), losses <= 0.5
    report(
        "trusted masks that lose over 0.5 dB",
        f"{bad} of {trusted.sum():.0f}",
        "≤ 1%",
        bad <= 0.01 * trusted.sum(),
    )
    share = trusted[good].mean()
    report("masks within 0.5 dB that are trusted", f"{share:.0%} of {good.sum()}", "most", share > 0.5)
