"""The fit of readings with no scene: a free path for each line."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rismask.base.arrays import Bits, Complexes, Reals
from rismask.base.checkpoints import checkpoint
from rismask.base.errors import InputError
from rismask.base.notes import Note
from rismask.calibration import lines
from rismask.calibration.answer import LinearForm, answer, as_channel, best_of
from rismask.calibration.findings import cells_request
from rismask.calibration.regression import Fitted, fit_lines
from rismask.calibration.results import Calibration
from rismask.calibration.trust import MIN_R2, NO_SCENE, Checked, pooled
from rismask.calibration.users import Users, user_levels
from rismask.channel.cells import Cells
from rismask.fitting.link import EXPLAINS_NOTHING
from rismask.readings.meter import DB, Meter, StatedMeter
from rismask.readings.record import Readings
from rismask.readings.signs import signs_of, smoothing_of

_EXACT_R2 = 0.9999


def fit_free(
    stated: Cells, users: Users, told: StatedMeter, readings: Readings, notes: list[Note], *, flat: bool
) -> Calibration:
    """`flat` says that the readings had no axis of columns."""
    meter, switched, fits, found = _with_best_meter(stated, told, readings)
    channel, cells = (
        np.hstack([each.channel * each.scale for each in fits]),
        lines.obeying_both(switched, stated),
    )
    axes: tuple[int, ...] = () if flat else (-1,)
    if stated.num_states == 2:
        cascaded, direct, states = lines.spread(switched, channel[1:]), channel[0], None
        plain = _unfolded(cascaded, direct, *lines.line_states(Cells(stated.count, stated.states))[1:])
    else:
        by_line, direct = _unfolded(channel[1:], channel[0], *lines.line_states(switched)[1:])
        cascaded, states = lines.spread(switched, by_line), stated.all_states[:, :, 0]
        plain = cascaded, direct

    def levels_db(masks: Bits) -> Reals:
        fields = (cells.coefficients(masks) @ plain[0] + plain[1]).reshape(len(masks), len(users), -1)
        return np.asarray(DB * np.log(np.hypot.reduce(np.abs(fields), axis=2) + 1e-300))

    linear = LinearForm.of(cascaded, direct, states, cells, axes)
    best = best_of(linear._asdict(), users)
    return answer(
        linear,
        {"channel": as_channel(*plain, axes), "cells": cells_request(cells)},
        best,
        _checked(fits, users, meter, notes + found),
        user_levels(levels_db, cells, best.mask.levels),
        stated.notes(readings.masks),
    )


def _with_best_meter(
    stated: Cells, told: StatedMeter, readings: Readings
) -> tuple[Meter, Cells, list[Fitted], list[Note]]:
    """Other meters are tried while the fit is poor, or if the readings suggest one by themselves."""
    users = [readings.of_user(user) for user in range(readings.num_users)]
    signs, meter = [signs_of(each, told) for each in users], told.plainest
    switched, fits = _by_line(stated, readings.through(meter))
    hinted = replace(
        signs[0].meter, ceiling=math.inf, smoothing=signs[0].meter.smoothing * (not readings.is_csi)
    )
    smoothing = (
        smoothing_of(users, len(readings))
        if told.smoothing is None and not readings.is_csi
        else meter.smoothing
    )
    has_effect = any(each.has_effect for each in signs)
    for other in dict.fromkeys([hinted, *(Meter(lag, smoothing) for lag in told.lags)]):
        if other != told.plainest and (other == hinted or _r2(fits) < MIN_R2):
            # The masks that are left may be too few, which is then no reason to refuse.
            with suppress(InputError):
                wired, rivals = _by_line(stated, readings.through(other))
                if _r2(rivals) > max(MIN_R2 - other.smoothing / 2, _r2(fits)) and len(rivals[0].errors):
                    meter, switched, fits = other, wired, rivals
    # Masks may also tie because some cells have no path.
    ceiling = math.inf if _r2(fits) > _EXACT_R2 else min(each.meter.ceiling for each in signs)
    is_dead = not has_effect and _r2(fits) < EXPLAINS_NOTHING
    return meter, switched, fits, told.notes(replace(meter, ceiling=ceiling)) + [Note("no_effect")] * is_dead


def _by_line(stated: Cells, readings: Readings) -> tuple[Cells, list[Fitted]]:
    users = [readings.of_user(user).unsmoothed() for user in range(readings.num_users)]
    read = np.any([each.arrived for each in users], axis=0)
    switched = (
        lines.as_switched(Cells(stated.count, stated.states), readings.masks[read]) if read.any() else None
    )
    if switched is None or not switched.num_lines:
        raise InputError("masks", "are all the same, so the readings say nothing of any cell")
    checkpoint()
    masks, states = readings.masks[:, lines.first_cells(switched)], lines.line_states(switched)[0]
    return switched, [fit_lines(replace(each, masks=masks)[each.arrived], states) for each in users]


def _r2(fits: list[Fitted]) -> float:
    return float(np.median([each.r2 for each in fits]))


def _checked(fits: list[Fitted], users: Users, meter: Meter, notes: list[Note]) -> Checked:
    """What each user's own best mask may lose stands for what that user may lose of a shared one."""
    served = [each for each, share in zip(fits, users.shares, strict=True) if share]
    regrets, doubts = zip(*(each.judged() for each in served), strict=True)
    readings, errors = pooled([(each.readings, each.errors) for each in served])
    mean = users.shares[users.shares > 0] @ regrets if users.kind == "fair" else np.max(regrets, axis=0)
    causes = {cause: facts for each in doubts for cause, facts in each.items()}
    return Checked(readings, errors, mean, causes, notes, meter, served[0].remedy, NO_SCENE)


def _unfolded(
    cascaded: Complexes, direct: Complexes, middle: Complexes, swing: Complexes
) -> tuple[Complexes, Complexes]:
    """The channel for states middle + swing·x, from that for x. States that are all alike get no path."""
    paths = cascaded * np.divide(1, swing, out=np.zeros_like(swing), where=np.abs(swing) > 1e-100)[:, None]
    return paths, direct - (middle[:, None] * paths).sum(axis=0)
