"""The answer that a fit gives, with a scene or without."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rismask.base.arrays import Bits, Complexes
from rismask.base.notes import Note
from rismask.base.wording import worded
from rismask.calibration import lines
from rismask.calibration.findings import cells_request
from rismask.calibration.results import Calibration
from rismask.calibration.trust import Checked, judge
from rismask.channel.cells import Cells
from rismask.optimizing.optimizer import optimize
from rismask.problem.solution import Solution


def as_channel(cascaded: Complexes, direct: Complexes, *, flat: bool) -> dict[str, Complexes]:
    return {
        "cascaded": cascaded[:, 0] if flat else cascaded,
        "direct": direct.reshape(()) if flat else direct,
    }


def best_of(request: dict[str, Any]) -> Solution:
    best = optimize(**request)
    # A fitted channel's phases and shape are ours, so warnings about a caller's slips do not apply to it.
    kept = [note for note in best.notes if note.code not in ("small_phases", "transposed", "active_coupling")]
    return replace(best, warnings=worded(kept), notes=kept)


def answer(
    cascaded: Complexes,
    direct: Complexes,
    states: Complexes | None,
    cells: Cells,
    best: Solution | None,
    model: dict[str, Any],
    check: Callable[[Bits], Checked],
    notes: list[Note],
    *,
    flat: bool,
) -> Calibration:
    """The first three are the linear form, whose best mask is the answer unless `best` is given."""
    obeyed = (
        lines.as_request(cells) if states is None else cells_request(replace(cells, states=states[..., None]))
    )
    best = best or best_of({"cascaded": cascaded, "direct": direct, "cells": obeyed})
    quality, verdict = judge(check(best.mask.levels))
    linear = as_channel(cascaded, direct, flat=flat)
    return Calibration(
        cascaded=linear["cascaded"],
        direct=linear["direct"],
        fit=quality,
        best=best,
        warnings=worded(verdict + notes),
        notes=verdict + notes,
        cells=obeyed,
        model=model,
    )
