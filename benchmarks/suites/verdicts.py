"""How often a scene's fit or tuning is sure and wrong, on benches with changes and faults among them."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import report
from benchmarks.suites.learning import SEED
from testbed import benches
from testbed.trials import worker_pool

TRIALS = 300
# The code that names each fault. A stated lag needs none.
NAMES = {
    "moved at the end": "changed",
    "moved half way": "changed",
    "clips": "meter_clips",
    "dead": "no_effect",
}


class Outcome(NamedTuple):
    kind: str
    fault: str | None
    loss_db: float
    expected_db: float
    trusted: bool
    codes: set
    has_right_lag: bool


def trial(seed):
    kind, fault, bench, loss_db, answer = benches.trial(seed)
    fit = answer.fit
    codes, expected_db = {*fit.causes, *(note.code for note in answer.notes)}, fit.expected_loss_db
    return Outcome(
        kind, fault, loss_db, expected_db or np.nan, fit.trusted, codes, fit.meter.lag == bench.lag
    )


def run(_):
    with worker_pool() as pool:
        outcomes = list(pool.map(trial, range(SEED, SEED + TRIALS)))
    groups = defaultdict(list)
    for each in outcomes:
        groups[each.fault or f"no fault, {each.kind}"].append(each)
    for name, group in sorted(groups.items()):
        trusted = [each.loss_db for each in group if each.trusted]
        figure = f"{len(trusted)} trusted, worst loss {max(trusted, default=0):.2f} dB"
        figure += (
            f"; {sum(NAMES[name] in each.codes for each in group)} say {NAMES[name]}" if name in NAMES else ""
        )
        figure += f"; {sum(each.has_right_lag for each in group)} have the lag" * (name == "late")
        report(f"{name}, {len(group)} trials", figure)
    losses, trusted = (
        np.array([getattr(each, name) for each in outcomes]) for name in ("loss_db", "trusted")
    )
    bad, good = int((losses[trusted] > 1).sum()), losses <= 0.5
    figure = f"{bad} of {trusted.sum()}; {(losses[trusted] > 0.5).sum()} lose over 0.5 dB"
    report("trusted masks that lose over 1 dB", figure, "≤ 1%", bad <= 0.01 * trusted.sum())
    share = trusted[good].mean()
    report("masks within 0.5 dB that are trusted", f"{share:.0%} of {good.sum()}", "≥ 80%", share >= 0.8)
    far = [each for each in outcomes if 6 < each.loss_db < np.inf and not np.isnan(each.expected_db)]
    report(
        "losses over 6 dB that were expected to be under 1.5",
        f"{sum(each.expected_db < 1.5 for each in far)} of {len(far)}",
    )
    for code in ("meter_lags", *dict.fromkeys(NAMES.values())):
        sound = [
            each for each in outcomes if NAMES.get(each.fault, each.fault == "late" and "meter_lags") != code
        ]
        report(f"{code} where that is not so", f"{sum(code in each.codes for each in sound)} of {len(sound)}")
