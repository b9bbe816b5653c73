"""The fit of a log with no scene: a free path for each line."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rismask.base.arrays import Complexes
from rismask.base.checkpoints import checkpoint
from rismask.base.errors import InputError
from rismask.calibration import lines
from rismask.calibration.answer import answer, as_channel
from rismask.calibration.findings import cells_request
from rismask.calibration.meter import Meter
from rismask.calibration.readings import Log
from rismask.calibration.regression import Fitted, fit_lines
from rismask.calibration.results import Calibration
from rismask.calibration.trust import MIN_R2, Causes
from rismask.channel.cells import Cells

_EXACT_R2 = 0.9999


def fit_free(stated: Cells, log: Log, doubts: Causes, *, flat: bool) -> Calibration:
    """`flat` says that the readings had no axis of columns."""
    meter = Meter.of(log)
    switched, fitted = _by_line(stated, log)
    if fitted.r2 < MIN_R2 or meter.lag:
        # The masks that are left may be too few, which is then no reason to refuse.
        with suppress(InputError):
            wired, later = _by_line(stated, log.realigned(meter.lag or 1))
            if later.r2 > max(MIN_R2, fitted.r2) and len(later.errors):
                meter, switched, fitted = replace(meter, lag=meter.lag or 1), wired, later
            elif fitted.r2 > later.r2 and fitted.r2 > MIN_R2:
                meter = replace(meter, lag=0)
    if fitted.r2 > _EXACT_R2:
        # Masks may also tie because some cells have no path.
        meter = replace(meter, ceiling=math.inf)
    channel, cells = fitted.channel * fitted.scale, lines.obeying_both(switched, stated)
    linear = channel[1:], channel[0]
    if stated.num_states == 2:
        cascaded, direct, states = lines.spread(switched, linear[0]), linear[1], None
        plain = _unfolded(cascaded, direct, *lines.line_states(Cells(stated.count, stated.states))[1:])
    else:
        by_line, direct = _unfolded(*linear, *lines.line_states(switched)[1:])
        cascaded, states = lines.spread(switched, by_line), stated.all_states[:, :, 0]
        plain = cascaded, direct
    model = {"channel": as_channel(*plain, flat=flat), "cells": cells_request(cells)}
    checked = fitted.checked(meter.faults() | doubts)
    return answer(
        cascaded, direct, states, cells, None, model, lambda _: checked, stated.notes(log.masks), flat=flat
    )


def _by_line(stated: Cells, log: Log) -> tuple[Cells, Fitted]:
    log = log if log.arrived.all() else log[log.arrived]
    switched = lines.as_switched(Cells(stated.count, stated.states), log.masks)
    if not switched.num_lines:
        raise InputError("masks", "are all the same, so the readings say nothing of any cell")
    checkpoint()
    return switched, fit_lines(
        replace(log, masks=log.masks[:, lines.first_cells(switched)]), lines.line_states(switched)[0]
    )


def _unfolded(
    cascaded: Complexes, direct: Complexes, middle: Complexes, swing: Complexes
) -> tuple[Complexes, Complexes]:
    """The channel for states middle + swing·x, from that for x. States that are all alike get no path."""
    paths = cascaded * np.divide(1, swing, out=np.zeros_like(swing), where=np.abs(swing) > 1e-100)[:, None]
    return paths, direct - (middle[:, None] * paths).sum(axis=0)
