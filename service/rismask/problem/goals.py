"""A request's `goal`, checked, and the warnings that go with each kind."""

import math

import numpy as np
from numpy.typing import NDArray

from rismask import checks
from rismask.arrays import Bits, Complexes
from rismask.channel.layout import Layout
from rismask.errors import InputError
from rismask.notes import Note
from rismask.problem.statement import Problem
from rismask.solution import GoalValue
from rismask.solvers.general.goals import Goal, MaxMin, Power, Rate, Sinr
from rismask.solvers.general.linear import reach_of

_FIELDS = {"power": (), "max_min": (), "sinr": ("interference", "noise_db"), "rate": ("snr_db",)}
MAX_LEVEL_DB = 1000
PHASE_ERROR_DEG = 5
# A receiver is starved if it is this far below the strongest, and its channel does not explain that.
_STARVED_DB = 10
_FRAGILE_DB = 1
_TINY_RATE = 0.01


def goal_kind(value: object) -> str:
    if value is None:
        return "power"
    given = checks.fields("goal", value, required=("kind",), optional=("interference", "noise_db", "snr_db"))
    return checks.choice("goal.kind", given["kind"], _FIELDS)


def parse_goal(value: object, problem: Problem) -> Goal:
    kind, layout = goal_kind(value), problem.source.layout
    if value is None:
        return Power(layout)
    given = checks.fields(
        "goal", value, required=("kind", *_FIELDS[kind]), optional=("interference", "noise_db", "snr_db")
    )
    for name in given.keys() - {"kind", *_FIELDS[kind]}:
        raise InputError(f"goal.{name}", f"does not belong to the goal {kind}")
    weighted = np.ones(layout.size, bool) if problem.amplitudes is None else problem.amplitudes > 0
    if kind == "max_min":
        return MaxMin(layout, np.unique(layout.receivers()[weighted]))
    if kind == "sinr":
        unwanted = np.repeat(_interference(given["interference"], layout), layout.num_subcarriers)
        if not weighted[~unwanted].any():
            raise InputError("weights", "are zero for every column that is not in goal.interference")
        return Sinr(
            layout, unwanted, checks.number("goal.noise_db", given["noise_db"], -MAX_LEVEL_DB, MAX_LEVEL_DB)
        )
    if kind == "rate":
        return Rate(layout, checks.number("goal.snr_db", given["snr_db"], -MAX_LEVEL_DB, MAX_LEVEL_DB))
    return Power(layout)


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
    value, perturbed = goal.value(received), None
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
    return GoalValue(kind=goal.kind, value=value, upper_bound=upper_bound, value_with_5_deg_errors=perturbed)


def goal_notes(judged: GoalValue) -> list[Note]:
    value, perturbed = judged.value, judged.value_with_5_deg_errors
    if value is not None and perturbed is not None and value - perturbed > _FRAGILE_DB:
        return [Note("fragile_null", error_deg=PHASE_ERROR_DEG, left_db=perturbed, sinr_db=value)]
    if judged.kind == "rate" and value is not None and value < _TINY_RATE:
        return [Note("no_rate", rate=value)]
    return []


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
