"""How often localization is sure and wrong, over cases that are drawn whole at random."""

import numpy as np

from benchmarks.measuring import report
from testbed import sweep
from testbed.trials import worker_pool

# The method's constants were chosen on seeds below this one.
SEED, CASES = 40_000, 500


def run(folder):
    with worker_pool() as pool:
        judge(list(pool.map(sweep.outcome, range(SEED, SEED + CASES))))


def share(name, hits, most=1, least=0):
    target = f"≥ {least:.0%}" if least else f"≤ {most:.1%}"
    report(name, f"{sum(hits)} of {len(hits)}", target, least * len(hits) <= sum(hits) <= most * len(hits))


def judge(outcomes):
    sure = [each for each in outcomes if each.is_sure]
    errors, lengths = (
        np.concatenate([getattr(each, name) for each in sure]) for name in ("errors_m", "lengths_m")
    )
    share("unambiguous targets beyond three times the length of std_m", errors > 3 * lengths, 0.01)
    real = np.isfinite(errors)
    ratio = np.linalg.norm(lengths[real]) / np.linalg.norm(errors[real])
    report(
        "that length over the error, RMS",
        f"{ratio:.2f}; median error {100 * np.median(errors):.1f} cm",
        "≤ 2",
        ratio <= 2,
    )
    share(
        "empty rooms with a detection",
        [bool(each.errors_m) for each in outcomes if not each.facts["num_targets"]],
        0.01,
    )
    loud = [each for each in outcomes if each.echo_db >= 15]
    share(
        "echoes of 15 dB that end as nothing there",
        [not each.errors_m and each.model_fits for each in loud],
        0,
    )
    steady = [each for each in outcomes if not each.facts["jumps"]]
    doubted = [bool({"not_coherent", "jumps_removed"} & set(each.codes)) for each in steady]
    share("coherent radios that are called incoherent", doubted, 0.005)
    usual = [
        each
        for each in outcomes
        if (each.facts["num_targets"], each.facts["snr_db"]) == (1, 30)
        and each.facts["background"]
        and each.facts["tolerances"]
    ]
    share(
        "single targets at 30 dB with a background and tolerances that are unambiguous",
        [each.is_sure for each in usual],
        least=0.85,
    )
    times = [each.seconds for each in outcomes]
    report("a job", f"median {np.median(times):.2f} s, longest {max(times):.1f} s")
