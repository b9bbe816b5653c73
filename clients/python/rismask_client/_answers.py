"""The service's answers as objects. `raw` is the JSON, with any field that a newer service has added."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Json = dict[str, Any]
Record = TypeVar("Record")


@dataclass(frozen=True, kw_only=True)
class Mask:
    size: int
    bits: str
    hex: str
    bits_per_cell: int = 1
    """With more than two states, each cell has so many bits, the most significant first."""

    @property
    def array(self) -> NDArray[np.uint8]:
        """uint8 [N]: the state of each cell. With no `cells.states`, 0 reflects with +1 and 1 with −1."""
        bits = np.frombuffer(self.bits.encode(), np.uint8) - np.uint8(ord("0"))
        if self.bits_per_cell == 1:
            return bits
        return np.packbits(bits.reshape(-1, self.bits_per_cell), axis=1)[:, 0] >> np.uint8(
            8 - self.bits_per_cell
        )

    @property
    def levels(self) -> NDArray[np.uint8]:
        return self.array

    def __repr__(self) -> str:
        return f"Mask({self.size} cells, {self.hex if len(self.hex) <= 24 else self.hex[:20] + '…'})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self.array if dtype is None else self.array.astype(dtype)


@dataclass(frozen=True, kw_only=True)
class GoalValue:
    """In dB or, for the goals `rate` and `sum_rate`, in bit/s/Hz."""

    kind: str
    value: float | None
    upper_bound: float | None
    value_with_5_deg_errors: float | None = None


@dataclass(frozen=True, kw_only=True)
class SurfaceMask:
    """One surface's part of a mask, with its own cells numbered from 0."""

    mask: Mask
    frame: str | None


@dataclass(frozen=True, kw_only=True)
class _Outcome:
    response: NDArray[np.complex128] | None = field(default=None, compare=False, repr=False)
    """If asked for: H under the mask, [Nt, Nr] or [Nt, Nr, F]."""
    precoder: NDArray[np.complex128] | None = field(default=None, compare=False, repr=False)
    """For `sum_rate`: W in that shape, of norm 1 on each subcarrier. W[:, j] serves user j."""
    rates: list[float] | None = field(default=None, compare=False, repr=False)
    """For `sum_rate`: each user's rate in bit/s/Hz."""


@dataclass(frozen=True, kw_only=True)
class Objective(_Outcome):
    norm: float
    power: float
    power_db: float | None
    goal: GoalValue | None = field(default=None, compare=False)
    receivers_db: list[float | None] | None = field(default=None, compare=False)
    """These two come from `evaluate` and `plan` when they are given a goal."""


@dataclass(frozen=True, kw_only=True)
class Answer(_Outcome):
    mask: Mask
    objective: Objective
    method: str
    optimal: bool
    upper_bound_db: float | None
    gap_db: float | None
    continuous_db: float | None
    frame: str | None
    solve_ms: float
    warnings: list[str]
    receivers_db: list[float | None] = field(default_factory=list)
    goal: GoalValue | None = None
    changes: int | None = None
    """With a `start`: how many cells differ from it."""
    surfaces: list[SurfaceMask] | None = None
    """With a list of surfaces: the `mask` and the `frame` of each."""
    raw: Json = field(repr=False)

    def __repr__(self) -> str:
        goal, power_db = self.goal, self.objective.power_db
        return _brief(
            self,
            self.mask,
            "no power" if power_db is None else f"{power_db:.2f} dB",
            goal and goal.kind != "power" and goal.value is not None and f"{goal.kind} {goal.value:.2f}",
            "optimal" if self.optimal else self.gap_db is not None and f"gap {self.gap_db:.3f} dB",
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class FieldMap:
    axes: list[str]
    u_m: NDArray[np.float64]
    v_m: NDArray[np.float64]
    power_db: NDArray[np.float64]
    """[len(v_m), len(u_m)], and −inf where no power arrives."""
    warnings: list[str]
    at_m: float | None = None
    """The third coordinate."""
    raw: Json = field(repr=False)

    def __repr__(self) -> str:
        return _brief(self, f"{len(self.u_m)} × {len(self.v_m)} points over {' and '.join(self.axes)}")


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    communication_cells: NDArray[np.int64]
    communication: Objective
    masks: list[Mask]
    warnings: list[str]
    raw: Json = field(repr=False)

    def __repr__(self) -> str:
        return _brief(self, f"{len(self.masks)} masks", f"{len(self.communication_cells)} cells communicate")


@dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    position: NDArray[np.float64]
    std_m: NDArray[np.float64] | None
    covariance_m2: NDArray[np.float64] | None = None
    """[3, 3]. None for `scan`, and in results that an older service stored."""
    error_m: float | None = None
    """In a simulation: the distance to the nearest true target."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Location:
    detected: bool
    position: NDArray[np.float64] | None
    std_m: NDArray[np.float64] | None
    ambiguous: bool
    candidates: NDArray[np.float64]
    model_fits: bool
    false_alarm_rate: float
    probes_used: int
    error_m: float | None
    total_power_db: float | None
    communication_power_db: float | None
    targets: list[Target] = field(default_factory=list)
    """The strongest first. `position` and `std_m` are those of the first."""
    raw: Json = field(default_factory=dict, repr=False)

    def __repr__(self) -> str:
        found = "; ".join(
            str(target.position.round(4).tolist())
            + (" m" if target.std_m is None else f" ± {np.linalg.norm(target.std_m):.2g} m")
            for target in self.targets
        )
        return _brief(
            self,
            found or "nothing detected",
            self.ambiguous and "AMBIGUOUS",
            not self.model_fits and "model does not fit",
        )


class _OfResult(Generic[Record]):
    """A field of a job's result, read from the job."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, job: "Job | None", owner: type) -> Record:
        if job is None:
            return cast(Record, self)
        # An empty list or a None would read as "nothing is there".
        if job.result is None:
            raise AttributeError(f"{self._name}: job {job.id} is {job.status}, and has no result")
        return cast(Record, getattr(job.result, self._name))


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """Once it has succeeded, it also has the fields of its `result`, as the library's `locate` gives them."""

    id: str
    status: str
    method: str
    source: str
    progress: float
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    round: int | None
    next_masks: list[Mask] = field(repr=False)
    error: str | None
    result: Location | None
    warnings: list[str]
    raw: Json = field(repr=False)

    targets = _OfResult[list[Target]]()
    detected = _OfResult[bool]()
    position = _OfResult[NDArray[np.float64] | None]()
    std_m = _OfResult[NDArray[np.float64] | None]()
    ambiguous = _OfResult[bool]()
    candidates = _OfResult[NDArray[np.float64]]()
    model_fits = _OfResult[bool]()
    false_alarm_rate = _OfResult[float]()
    probes_used = _OfResult[int]()
    error_m = _OfResult[float | None]()
    total_power_db = _OfResult[float | None]()
    communication_power_db = _OfResult[float | None]()

    def __repr__(self) -> str:
        return _brief(self, self.id, self.status, self.error, self.result)


@dataclass(frozen=True, kw_only=True)
class JobPage:
    jobs: list[Job]
    next_cursor: str | None


@dataclass(frozen=True, kw_only=True)
class FitQuality:
    r2: float | None
    error_db: float | None
    left_out: int
    expected_loss_db: float | None
    trusted: bool
    causes: list[str] = field(default_factory=list, hash=False)
    """Why it is not trusted, as fixed words."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    cascaded: NDArray[np.complex128]
    direct: NDArray[np.complex128]
    fit: FitQuality
    best: Answer
    warnings: list[str]
    cells: Json | None = None
    """The `groups` and `fixed` that `best` obeys, if any, and the `states` if there are over two."""
    scene: Json | None = None
    std_m: dict[str, NDArray[np.float64]] | None = None
    """With a scene: it has the fitted positions and coupling, and these are the positions' deviations."""
    model: Json | None = None
    """The `channel` and `cells` that predict the readings, as keywords of `optimize` and `evaluate`."""
    raw: Json = field(repr=False)

    @property
    def channel(self) -> dict[str, NDArray[np.complex128]]:
        """As `optimize` takes it."""
        return {"cascaded": self.cascaded, "direct": self.direct}

    def __repr__(self) -> str:
        return _brief(self, "trusted" if self.fit.trusted else "NOT TRUSTED", f"best={self.best}")


@dataclass(frozen=True, kw_only=True, eq=False)
class Tuning:
    masks: list[Mask]
    """To measure next, in this order. It is empty once the budget is spent."""
    best: Mask
    progress: dict[str, list[float]]
    """For each whole round: the `readings` taken by its end, and the `power_db` of their mean."""
    warnings: list[str]
    state: str | None = None
    """For the next call, which it makes quicker."""
    fit: FitQuality | None = None
    """With a scene, once the budget is spent: how far to trust `best`. The rest are then those of a fit."""
    model: Json | None = None
    scene: Json | None = None
    std_m: dict[str, NDArray[np.float64]] | None = None
    raw: Json = field(repr=False)

    def __repr__(self) -> str:
        return _brief(
            self, f"{len(self.masks)} masks to measure" if self.masks else "done", f"best={self.best}"
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Following:
    masks: list[Mask]
    """To show next, in this order, with one reading for each."""
    frames: list[str] | None
    """The same in hex, as `wiring` asked for them."""
    state: str = field(repr=False)
    """For the next call."""
    direction: NDArray[np.float64] | None
    """A unit vector from the surface's centre along the beam's path, or None while there is none."""
    locked: bool
    warnings: list[str]
    raw: Json = field(repr=False)

    def __repr__(self) -> str:
        towards = self.direction is not None and f"towards {self.direction.round(3).tolist()}"
        return _brief(self, "locked" if self.locked else "NOT LOCKED", towards, self.masks[0])


class Listing(list[Record]):
    """A list that also has the answer's `warnings`."""

    def __init__(self, items: Iterable[Record], warnings: list[str]) -> None:
        super().__init__(items)
        self.warnings = warnings


class Reading(NamedTuple):
    """What a `measure` callback gives back when it has a background as well as the CSI."""

    csi: ArrayLike
    background: ArrayLike | None = None


def _brief(answer: object, *parts: object) -> str:
    """One line for a notebook. Parts that are false are left out, and warnings are not."""
    warnings = getattr(answer, "warnings", None)
    shown = [*parts, warnings and f"warnings={warnings}"]
    return f"{type(answer).__name__}({', '.join(str(part) for part in shown if part)})"
