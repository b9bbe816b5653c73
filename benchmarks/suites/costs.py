"""Whether the service knows what a call costs, and how soon a call stops, at the corners of the limits."""

import contextlib
import math
import os
import time

import numpy as np

from benchmarks.measuring import peak_mb, report
from rismask.base.checkpoints import Stopped, checkpoint, watched_by
from rismask.service.runtime.settings import Settings
from rismask.service.runtime.warmup import compile_kernels
from testbed.corners import CORNERS

LIMIT_S = Settings.model_fields["max_work_s"].default


def watched(work):
    """The seconds that it ran, up to the service's limit, its longest gap in checkpoints, and its MB."""
    times = [time.perf_counter()]

    def watcher(_):
        times.append(time.perf_counter())
        if times[-1] - times[0] > LIMIT_S:
            raise Stopped

    def call():
        with contextlib.suppress(Stopped), watched_by(watcher):
            work.run()
            checkpoint()

    before_mb, most_mb = peak_mb(os.getpid(), call)
    return times[-1] - times[0], np.diff(times).max(), most_mb - before_mb


def run(_):
    compile_kernels()
    for function, corners in CORNERS.items():
        ratios, gaps = [], []
        for name, keywords in corners.items():
            work = function.prepare(**keywords())
            estimate_s, (spent_s, gap_s, more_mb) = work.cost_ns / 1e9, watched(work)
            cut = " and was cut off" * (spent_s > LIMIT_S)
            priced = f"priced at {estimate_s:.3g} s, " * (estimate_s < math.inf)
            report(
                f"{function.__name__}, {name}",
                f"{priced}ran {spent_s:.3g} s{cut}; stops in {gap_s:.2f} s; {more_mb:.0f} MB more",
            )
            gaps.append(gap_s)
            if priced:
                # All that matters of work past the limit is that it was priced past the limit too.
                ratios.append((min(estimate_s, spent_s) if cut else estimate_s) / spent_s)
        if ratios:
            low, high = min(ratios), max(ratios)
            figure = f"{low:.2f} to {high:.2f}"
            report(f"{function.__name__}: estimate over time", figure, "within 3×", 1 / 3 <= low <= high <= 3)
        report(f"{function.__name__}: slowest stop", f"{max(gaps):.2f} s", "1 s", max(gaps) <= 1)
