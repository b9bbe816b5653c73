"""The options of a solve, and what it will cost."""

import math
from typing import Literal, get_args

from rismask.base import checks, limits
from rismask.base.errors import InputError
from rismask.base.notes import Note
from rismask.base.records import record

Method = Literal["auto", "exact", "informed", "refined", "random"]
Certificate = Literal["none", "fast", "tight"]

SAMPLERS = ("informed", "random")
# The most that `exact` sets out to spend with no time limit.
EXACT_NS = 4e10
_METHODS, _CERTIFICATES = get_args(Method), get_args(Certificate)


class Unprovable(InputError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            "method",
            f"exact cannot prove this problem: {cause}; use auto, whose bound says how far from optimal the "
            "mask can be",
        )

    def __reduce__(self) -> tuple[type[InputError], tuple[str, str]]:
        return InputError, (self.field, self.reason)


@record
class Options:
    method: Method = "auto"
    samples: int = 1000
    seed: int = 0
    time_limit_ms: float | None = None
    certificate: Certificate = "fast"
    continuous: bool = False

    @classmethod
    def parse(
        cls,
        method: Method,
        samples: int,
        seed: int,
        time_limit_ms: float | None,
        certificate: Certificate,
        continuous: bool,
    ) -> "Options":
        checks.choice("method", method, _METHODS)
        checks.choice("certificate", certificate, _CERTIFICATES)
        if time_limit_ms is not None:
            time_limit_ms = checks.number("time_limit_ms", time_limit_ms, 0.001, limits.MAX_TIME_LIMIT_MS)
        return cls(
            method,
            checks.whole("samples", samples, 1, limits.MAX_SAMPLES),
            checks.whole("seed", seed, 0, limits.MAX_SEED),
            time_limit_ms,
            certificate,
            checks.flag("continuous", continuous),
        )

    def deadline(self, started: float) -> float:
        return math.inf if self.time_limit_ms is None else started + self.time_limit_ms / 1000

    def notes(self) -> list[Note]:
        """Warnings about options that this method does not read."""
        notes = []
        if self.time_limit_ms is not None and self.method in SAMPLERS:
            notes.append(Note("unused_option", "time_limit_ms", method=self.method))
        if self.samples != Options.samples and self.method not in SAMPLERS:
            notes.append(Note("unused_option", "samples", method=self.method))
        return notes

    def work_ns(self, num_cells: int, num_columns: int) -> float:
        """A rough cost of a signed sum in nanoseconds of one core, without a long search for a proof."""
        rows, width = num_cells + 1, 2 * num_columns
        rank = min(rows, width)
        planar = num_columns == 1
        eigen = 0.0 if planar else 0.03 * rows * width * rank + 0.2 * rank**3 + 1e5
        work = rows * (30.0 + 5 * width)
        if self.method in SAMPLERS:
            work += self.samples * (rows * (5 + 0.2 * width) + 10 * width + 200)
        elif self.method == "refined" or not planar:
            work += eigen + max(24 * rows, min(128 * rows, 2**13)) * (12 + 1.2 * rank)
            # Rows that do not fit the processor's cache are slower to copy and to walk.
            work += 80 * max(rows * width - 2**20, 0)
            work += 1e6 * (self.time_limit_ms or 0) * (self.method != "exact")
            if self.method != "refined" and num_cells <= 29:
                work += 3 * 2.0 ** min(num_cells, 24 if self.method == "auto" else 28)
        if self.certificate != "none":
            work += eigen
        if self.certificate == "tight" and not planar:
            work += 3 * eigen + 2000 * rows * (2 + 0.06 * rank)
        if self.continuous and not planar:
            work += 900 * rows * (10 + 0.4 * width)
        return work

    def may_search_long(self, num_entries: int) -> bool:
        """Whether a proof by search may run, whose cost only shows as it goes."""
        return num_entries > 1 and (self.method == "exact" or self.certificate == "tight")
