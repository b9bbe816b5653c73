"""Whom a mask is to serve, and what it gives them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Bits, Complexes, Reals
from rismask.base.errors import InputError
from rismask.channel.cells import Cells
from rismask.channel.layout import Layout
from rismask.problem.goals import goal_kind, parse_priorities
from rismask.readings.record import Readings
from rismask.solvers.general.goals import Fair, Goal, MaxMin, Power

# No surface makes up for so much, and one network's users are seldom so far apart.
_ONE_REFERENCE_DB = 50
# So many random masks give a user's mean level to within about 0.25 dB.
_RANDOM_MASKS, _RANDOM_BITS = 512, 2**19


@dataclass(frozen=True)
class UserLevel:
    level_db: float
    """Under the best mask, at the user's own reference."""
    gain_db: float
    """That level, less the mean in dB under masks that are drawn at random."""


@dataclass(frozen=True)
class Users:
    kind: str  # fair or max_min
    shares: Reals  # [U], which add to 1

    @classmethod
    def of(cls, goal: object, readings: Complexes | Reals, count: int | None = None) -> "Users":
        """From a request's `goal` and its readings, which may be too few to show the `count`."""
        is_by_user = readings.ndim == 2 and not np.iscomplexobj(readings)
        count = count or (readings.shape[1] if is_by_user else 1)
        kind = "fair" if goal is None else goal_kind(goal)
        if kind not in ("fair", "max_min") and (kind != "power" or count > 1):
            raise InputError("goal.kind", f"is {kind}; readings of powers serve the goal fair or max_min")
        given = checks.fields("goal", goal or {}, optional=("kind", *["priorities"] * (kind == "fair")))
        if kind == "max_min" and is_by_user:
            _check_reference(readings.real)
        # A first call with no `num_users` cannot tell how many priorities there should be.
        is_open = count == 1 and not len(readings)
        priorities = parse_priorities({} if is_open else given, count)
        return cls("max_min" if kind == "max_min" else "fair", priorities / priorities.sum())

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def request(self) -> dict[str, Any] | None:
        """The `goal` of `optimize`."""
        if len(self) == 1:
            return None
        return {"kind": self.kind} | ({"priorities": self.shares} if self.kind == "fair" else {})

    def goal(self, num_columns: int) -> Goal:
        """For a channel in which each user has as many columns, one user after another."""
        layout, served = Layout(1, len(self), num_columns // len(self)), np.flatnonzero(self.shares)
        if len(self) == 1:
            return Power(layout)
        return Fair(layout, served, self.shares[served]) if self.kind == "fair" else MaxMin(layout, served)

    def value_db(self, levels_db: Reals) -> Reals:
        """The goal's, of levels [..., U]."""
        return np.asarray(levels_db @ self.shares if self.kind == "fair" else levels_db.min(axis=-1))

    def as_one(self, readings: Readings) -> Readings:
        """The goal's value as the readings of one user. A lost one counts as between its neighbours."""
        if readings.num_users == 1:
            return readings.as_powers()
        nepers, arrived = np.log(readings.values.real + 1e-300), ~np.isnan(readings.values)
        for column, known in zip(nepers.T, arrived.T, strict=True):
            column[:] = np.interp(readings.times, readings.times[known], column[known]) if known.any() else 0
        values = np.where(arrived.any(axis=1), np.exp(self.value_db(nepers)), np.nan)
        return replace(readings, values=values[:, None])


def _check_reference(powers_db: Reals) -> None:
    heard = np.flatnonzero(~np.isnan(powers_db).all(axis=0))
    medians_db = np.nanmedian(powers_db[:, heard], axis=0) if len(heard) else np.zeros(1)
    if np.ptp(medians_db) > _ONE_REFERENCE_DB:
        raise InputError(
            "goal",
            f"is max_min, which needs all users at one reference, and user {heard[medians_db.argmax()]} "
            f"reads {np.ptp(medians_db):.0f} dB above user {heard[medians_db.argmin()]}; the limit is "
            f"{_ONE_REFERENCE_DB}. Bring them to one reference, or use the goal fair",
        )


def user_levels(levels_db: Callable[[Bits], Reals], cells: Cells, best: Bits) -> list[UserLevel]:
    """`levels_db` predicts [P, U] for masks [P, N]."""
    count = int(np.clip(_RANDOM_BITS // cells.count, 32, _RANDOM_MASKS))
    random = np.random.default_rng(0).integers(
        cells.num_states, size=(count, cells.num_lines), dtype=np.uint8
    )
    predicted = levels_db(np.vstack([best, cells.mask(random)]))
    gains_db = predicted[0] - predicted[1:].mean(axis=0)
    return list(map(UserLevel, predicted[0].tolist(), gains_db.tolist()))
