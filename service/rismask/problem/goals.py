"""A request's `goal`, checked, and the warnings that go with each kind."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rismask.base import checks
from rismask.base.arrays import Bits, Complexes, Reals
from rismask.base.errors import InputError
from rismask.base.notes import Note
from rismask.channel.layout import Layout
from rismask.channel.model import RawChannel
from rismask.problem.solution import GoalValue, Precoding
from rismask.problem.statement import Problem, Source
from rismask.solvers.general.goals import RATES, Fair, Goal, MaxMin, Power, Rate, Sinr
from rismask.solvers.general.linear import reach_of
from rismask.solvers.general.sum_rate import SumRate

_FIELDS = {
    "power": (),
    "max_min": (),
    "fair": (),
    "sinr": ("interference", "noise_db"),
    "rate": ("snr_db",),
    "sum_rate": ("snr_db",),
}
_ANY = ("interference", "noise_db", "snr_db", "priorities")
_MOST_PRIORITY = 1e100
MAX_LEVEL_DB = 1000
PHASE_ERROR_DEG = 5
# A receiver is starved if it is this far below the strongest, and its channel does not explain that.
_STARVED_DB = 10
_FRAGILE_DB = 1
_TINY_RATE = 0.01


def goal_kind(value: object) -> str:
    if value is None:
        return "power"
    given = checks.fields("goal", value, required=("kind",), optional=_ANY)
    return checks.choice("goal.kind", given["kind"], _FIELDS)


def parse_goal(value: object, problem: Problem) -> Goal:
    kind, layout = goal_kind(value), problem.source.layout
    if value is None:
        return Power(layout)
    given = checks.fields("goal", value, required=("kind", *_FIELDS[kind]), optional=_ANY)
    for name in given.keys() - {"kind", *_FIELDS[kind], *["priorities"] * (kind in ("sum_rate", "fair"))}:
        raise InputError(f"goal.{name}", f"does not belong to the goal {kind}")
    weighted = np.ones(layout.size, bool) if problem.amplitudes is None else problem.amplitudes > 0
    if kind == "max_min":
        return MaxMin(layout, np.unique(layout.receivers()[weighted]))
    if kind == "fair":
        return _fair(given, layout, weighted)
    if kind == "sinr":
        unwanted = np.repeat(_interference(given["interference"], layout), layout.num_subcarriers)
        if not weighted[~unwanted].any():
            raise InputError("weights", "are zero for every column that is not in goal.interference")
        return Sinr(
            layout, unwanted, checks.number("goal.noise_db", given["noise_db"], -MAX_LEVEL_DB, MAX_LEVEL_DB)
        )
    if kind == "power":
        return Power(layout)
    snr_db = checks.number("goal.snr_db", given["snr_db"], -MAX_LEVEL_DB, MAX_LEVEL_DB)
    if kind == "rate":
        return Rate(layout, snr_db)
    return SumRate(layout, snr_db, parse_priorities(given, layout.num_rx))


def _fair(given: Mapping[str, object], layout: Layout, weighted: NDArray[np.bool_]) -> Fair:
    priorities = parse_priorities(given, layout.num_rx) * (layout.by_receiver(weighted.astype(float)) > 0)
    if not priorities.any():
        raise InputError("goal.priorities", "are zero for every receiver that has a weight")
    shares = priorities / priorities.sum()
    return Fair(layout, np.flatnonzero(shares), shares[shares > 0])


def parse_priorities(goal: Mapping[str, object], count: int) -> Reals:
    field = "goal.priorities"
    priorities = checks.reals(field, goal.get("priorities", np.ones(count)))
    if priorities.shape != (count,):
        raise InputError(
            field, f"has shape {list(priorities.shape)}; expected [{count}], one for each receiver"
        )
    if priorities.min() < 0:
        raise InputError(
            field, f"holds {priorities.min():g} at [{priorities.argmin()}]; none may be negative"
        )
    if not priorities.any():
        raise InputError(field, "are all zero; expected at least one that is positive")
    if not 1 / _MOST_PRIORITY <= priorities.max() <= _MOST_PRIORITY:
        raise InputError(
            field, f"are at most {priorities.max():g}; expected a largest one from 1e-100 to 1e100"
        )
    return priorities


def _interference(value: object, layout: Layout) -> NDArray[np.bool_]:
    field, count = "goal.interference", layout.num_columns
    columns = checks.integers(field, value)
    if len(outside := columns[(columns < 0) | (columns >= count)]):
        raise InputError(
            field, f"holds {outside[0]}, which is out of range: the columns are 0 to {count - 1}"
        )
    times = np.bincount(columns, minlength=count)
    if times.max() > 1:
        raise InputError(field, f"has column {times.argmax()} repeated")
    if times.all():
        raise InputError(field, "lists all columns, so none is left to be wanted")
    return times > 0


def judge(
    goal: Goal, problem: Problem, levels: Bits, received: Complexes, upper_bound: float | None = None
) -> GoalValue:
    """A mask's value, and what is left of a null with imperfect cells. A bound is raised to the value."""
    perturbed = precoding = None
    if isinstance(goal, SumRate):
        precoder, rates = goal.precoded(received)
        value: float | None = float(goal.priorities @ rates)
        precoding = Precoding(goal.layout.as_matrix(precoder), rates.tolist())
    else:
        value = goal.value(received)
    if isinstance(goal, Sinr):
        # Independent Gaussian errors shrink the mean of each part, and add their variances.
        kept = math.exp(-(math.radians(PHASE_ERROR_DEG) ** 2))
        parts = problem.contributions(levels)
        mean = received - (1 - math.sqrt(kept)) * parts.sum(axis=0)
        perturbed = goal.value(
            np.sqrt(np.abs(mean) ** 2 + (1 - kept) * (np.abs(parts) ** 2).sum(axis=0)) + 0j
        )
    if upper_bound is not None:
        upper_bound = None if value is None else max(upper_bound, value)
    return GoalValue(
        kind=goal.kind,
        value=value,
        upper_bound=upper_bound,
        value_with_5_deg_errors=perturbed,
        _precoding=precoding,
    )


def goal_notes(judged: GoalValue, source: Source) -> list[Note]:
    value, perturbed = judged.value, judged.value_with_5_deg_errors
    if value is not None and perturbed is not None and value - perturbed > _FRAGILE_DB:
        return [Note("fragile_null", error_deg=PHASE_ERROR_DEG, left_db=perturbed, sinr_db=value)]
    notes, rate = [], value if judged._precoding is None else sum(judged._precoding.rates)
    if judged.kind in RATES and rate is not None and rate < _TINY_RATE:
        notes.append(Note("no_rate", rate=rate))
    is_cascaded = isinstance(source, RawChannel) and source.second is None
    if judged.kind == "sum_rate" and is_cascaded and source.layout.num_rx > 1:
        notes.append(Note("one_transmitter", "channel.cascaded", users=source.layout.num_rx))
    return notes


def starvation_notes(problem: Problem, receivers: list[float]) -> list[Note]:
    """A warning if the sum was raised by giving up a receiver that the surface could have served."""
    margin = 10 ** (-_STARVED_DB / 20)
    if min(receivers) >= margin * max(receivers):
        return []
    channel, layout = problem.source.channel, problem.source.layout
    table, offset = problem.cells.tabulate(channel.cascaded)
    reach = reach_of(table, offset + channel.direct)
    reach *= 1 if problem.amplitudes is None else problem.amplitudes
    reach = np.hypot.reduce(np.hypot.reduce(reach.reshape(layout), axis=2), axis=0)
    shares = np.divide(receivers, reach, out=np.full(len(reach), np.inf), where=reach > 0)
    starved = np.flatnonzero(
        (shares < margin * shares[np.argmax(receivers)]) & (np.array(receivers) < margin * max(receivers))
    )
    if not len(starved):
        return []
    worst = starved[shares[starved].argmin()]
    lost_db = -20 * math.log10(max(shares[worst], 1e-15))
    return [Note("starved_receiver", receiver=int(worst), others=len(starved) - 1, loss_db=lost_db)]
