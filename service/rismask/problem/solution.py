"""What solving and evaluating give back."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from rismask.base.answers import Answered, as_json, warnings_json
from rismask.base.arrays import Bits, Complexes
from rismask.base.complex_arrays import encode_complex
from rismask.base.masks import Mask, levels_of
from rismask.base.notes import Note
from rismask.base.wording import worded


class Precoding(NamedTuple):
    precoder: Complexes
    rates: list[float]


@dataclass(frozen=True, kw_only=True)
class GoalValue:
    """What a mask achieves, in dB or, for `rate` and `sum_rate`, in bit/s/Hz. None is a power of 0."""

    kind: str
    value: float | None
    upper_bound: float | None
    """What no mask exceeds, if that is known."""
    value_with_5_deg_errors: float | None = None
    """For `sinr`: the ratio of the mean powers if each cell's phase has a deviation of 5°."""
    _precoding: Precoding | None = field(default=None, compare=False, repr=False)

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        content = {"kind": self.kind, "value": self.value, "upper_bound": self.upper_bound}
        return content | (
            {"value_with_5_deg_errors": self.value_with_5_deg_errors} if self.kind == "sinr" else {}
        )


class _Outcome:
    """What a solution and an objective share."""

    goal: GoalValue | None
    response: Complexes | None

    @property
    def precoder(self) -> Complexes | None:
        """For `sum_rate`: W [Nt, Nr] or [Nt, Nr, F], of norm 1 on each subcarrier. W[:, j] serves user j."""
        return None if self.goal is None or self.goal._precoding is None else self.goal._precoding.precoder

    @property
    def rates(self) -> list[float] | None:
        """For `sum_rate`: each user's rate under `precoder`, in bit/s/Hz."""
        return None if self.goal is None or self.goal._precoding is None else self.goal._precoding.rates

    def _arrays_json(self) -> dict[str, Any]:
        content = {} if self.response is None else {"response": encode_complex(self.response)}
        if (precoder := self.precoder) is None:
            return content
        return content | {"precoder": encode_complex(precoder), "rates": self.rates}


@dataclass(frozen=True, kw_only=True)
class SurfaceMask:
    """One surface's part of a mask, with its own cells numbered from 0."""

    mask: Mask
    frame: bytes | None
    """As `wiring` asked for it."""

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        return dict(as_json(vars(self)))


@dataclass(frozen=True, kw_only=True)
class Objective(_Outcome):
    """A mask's power, summed over all columns."""

    norm: float
    goal: GoalValue | None = field(default=None, compare=False)
    receivers_db: list[float | None] | None = field(default=None, compare=False)
    """These two come from `evaluate` when it is given a goal."""
    response: Complexes | None = field(default=None, compare=False, repr=False)
    """If asked for: H under the mask, [Nt, Nr] or [Nt, Nr, F], with no weights."""

    @property
    def power(self) -> float:
        return self.norm**2

    @property
    def power_db(self) -> float | None:
        """None where the power is 0."""
        return norm_db(self.norm)

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        content = {"norm": self.norm, "power": self.power, "power_db": self.power_db, **self._arrays_json()}
        return (
            content
            if self.goal is None
            else content | {"goal": self.goal.raw, "receivers_db": self.receivers_db}
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(_Outcome, Answered):
    """A mask with its power and its certificate. Figures in dB are None where the power is 0."""

    bits: Bits
    """uint8 [N·bits_per_cell]. With no `cells.states`, bit 0 is x = +1 and bit 1 is x = −1."""
    norm: float
    method: str
    """The solver that ran."""
    optimal: bool
    """Proved: no mask does better under the goal, to within one part in 10¹¹."""
    upper_bound_db: float | None
    gap_db: float | None
    continuous_db: float | None
    frame: bytes | None
    """The mask as `wiring` asked for it."""
    solve_ms: float
    receivers_db: list[float | None] = field(default_factory=list)
    """Each receiver's power, weighted."""
    goal: GoalValue | None = None
    bits_per_cell: int = 1
    changes: int | None = None
    """With a `start`: how many cells differ from it."""
    response: Complexes | None = None
    """If asked for: H under the mask, [Nt, Nr] or [Nt, Nr, F], with no weights."""
    surfaces: list[SurfaceMask] | None = None
    """With a list of surfaces: the `mask` and the `frame` of each."""
    _continuous_asked: bool = field(default=False, repr=False)

    @property
    def power(self) -> float:
        return self.norm**2

    @property
    def power_db(self) -> float | None:
        return norm_db(self.norm)

    @property
    def hex(self) -> str:
        return self.mask.hex

    @property
    def levels(self) -> Bits:
        """uint8 [N]: the state of each cell."""
        return levels_of(self.bits, self.bits_per_cell)

    @property
    def mask(self) -> Mask:
        return Mask.of(self.levels, self.bits_per_cell)

    @property
    def objective(self) -> Objective:
        return Objective(norm=self.norm)

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        content = {
            "mask": self.mask.raw,
            "objective": self.objective.raw,
            "receivers_db": self.receivers_db,
            "goal": self.goal and self.goal.raw,
            "method": self.method,
            "optimal": self.optimal,
            "upper_bound_db": self.upper_bound_db,
            "gap_db": self.gap_db,
            "solve_ms": round(self.solve_ms, 3),
            **warnings_json(self.warnings, self.notes),
            **self._arrays_json(),
        }
        for name in ("surfaces", "frame", "changes"):
            if (value := getattr(self, name)) is not None:
                content[name] = as_json(value)
        if self._continuous_asked:
            content["continuous_db"] = self.continuous_db
        return content


Item = TypeVar("Item")


class Listing(list[Item]):
    """A list that also has the call's `warnings`."""

    def __init__(self, name: str, items: Iterable[Item], notes: list[Note]) -> None:
        super().__init__(items)
        self._name = name
        self.notes, self.warnings = notes, worded(notes)

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        return {self._name: as_json(self), **warnings_json(self.warnings, self.notes)}


def norm_db(norm: float) -> float | None:
    return 20 * math.log10(norm) if norm**2 > 0 else None
