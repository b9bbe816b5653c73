"""What a fit and a tuning answer with."""

from dataclasses import dataclass
from typing import Any

from rismask.base.answers import Answered
from rismask.base.arrays import Complexes, Reals
from rismask.base.masks import Mask
from rismask.calibration.trust import Quality
from rismask.calibration.users import UserLevel
from rismask.problem.solution import Solution


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration(Answered):
    """A fitted channel and its best mask. Two states are folded into `cascaded`, and more are in `cells`."""

    cascaded: Complexes
    direct: Complexes
    fit: Quality
    best: Solution
    cells: dict[str, Any] | None = None
    """The `groups` and `fixed` that `best` obeys, if any, and the `states` if there are over two."""
    scene: dict[str, Any] | None = None
    """The scene that was fitted, with its antennas where the readings put them, and any `ris.coupling`."""
    std_m: dict[str, Reals] | None = None
    """The deviations of those positions: `tx` [Nt, 3] and `rx` [Nr, 3]."""
    model: dict[str, Any] | None = None
    """The `channel` and `cells` that predict the readings, as keywords of `optimize` and `evaluate`."""
    users: list[UserLevel] | None = None
    """What the model predicts for each user under `best`."""

    @property
    def channel(self) -> dict[str, Complexes]:
        """As `optimize` takes it."""
        return {"cascaded": self.cascaded, "direct": self.direct}

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        content = super().raw
        return {"channel": {role: content.pop(role) for role in self.channel}, **content}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Tuning(Answered):
    masks: list[Mask]
    """To measure next, in this order. It is empty once the budget is spent."""
    best: Mask
    progress: dict[str, list[float]]
    """For each whole round: the `readings` taken by its end, and the `power_db` of their mean."""
    state: str | None = None
    """For the next call, which it makes quicker."""
    fit: Quality | None = None
    """With a scene, once the budget is spent: how far to trust `best`. The rest are then those of a fit."""
    model: dict[str, Any] | None = None
    scene: dict[str, Any] | None = None
    std_m: dict[str, Reals] | None = None
    users: list[UserLevel] | None = None

    _nullable = ("state",)
