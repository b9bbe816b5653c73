# Written by `make contract`. Do not edit.
"""The service's answers."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from rismask_client._answer_parts import (
    CalibrationMethods,
    Complexes,
    Decibels,
    Integers,
    JobMethods,
    Json,
    LocationMethods,
    Model,
    OfResult,
    Points,
    Progress,
    Reals,
)
from rismask_client._generated.masks import Mask
from rismask_client._generated.printing import OneLine


@dataclass(frozen=True, kw_only=True)
class Note:
    code: str
    """A fixed word. Later releases may add more."""
    field: str | None
    """The field of the request that it is about, if one is."""
    facts: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class GoalValue:
    kind: str
    value: float | None
    """In dB, or for the two rates in bit/s/Hz. None where the power is 0."""
    upper_bound: float | None
    """No mask exceeds it. None if none is known."""
    value_with_5_deg_errors: float | None = None
    """For `sinr`: what is left if each cell's phase has a deviation of 5°."""


@dataclass(frozen=True, kw_only=True)
class Objective:
    norm: float
    power: float
    power_db: float | None
    """None where the power is 0."""
    response: Complexes | None = field(compare=False, repr=False, default=None)
    """With `response`: H under the mask, [Nt, Nr] or [Nt, Nr, F]."""
    precoder: Complexes | None = field(compare=False, repr=False, default=None)
    """For `sum_rate`: W in that shape, of norm 1 on each subcarrier. W[:, j] serves user j."""
    rates: list[float] | None = field(compare=False, repr=False, default=None)
    """For `sum_rate`: each user's rate in bit/s/Hz."""
    goal: GoalValue | None = field(compare=False, default=None)
    """Of an evaluation or a plan that was given a `goal`."""
    receivers_db: list[float | None] | None = field(compare=False, default=None)
    """Comes with `goal`."""


@dataclass(frozen=True, kw_only=True)
class SurfaceMask:
    mask: Mask
    frame: str | None = None
    """With `wiring`: the bytes for its controller, in hex."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Answer(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    mask: Mask
    objective: Objective
    method: str
    """The solver that ran."""
    optimal: bool
    """True only with a proof."""
    upper_bound_db: float | None
    """No mask exceeds it."""
    gap_db: float | None
    solve_ms: float
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    response: Complexes | None = field(compare=False, repr=False, default=None)
    """With `response`: H under the mask, [Nt, Nr] or [Nt, Nr, F]."""
    precoder: Complexes | None = field(compare=False, repr=False, default=None)
    """For `sum_rate`: W in that shape, of norm 1 on each subcarrier. W[:, j] serves user j."""
    rates: list[float] | None = field(compare=False, repr=False, default=None)
    """For `sum_rate`: each user's rate in bit/s/Hz."""
    receivers_db: list[float | None] = field(default_factory=list)
    """Each receiver's power, weighted. None for none."""
    goal: GoalValue | None = None
    continuous_db: float | None = None
    """With `continuous`: the power of ideal phases."""
    frame: str | None = None
    """With `wiring`: the bytes for the controller, in hex."""
    changes: int | None = None
    """With `start`: how many cells differ from it."""
    surfaces: list[SurfaceMask] | None = None
    """With a list of surfaces: each one's part."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BatchAnswer(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    results: list[Answer]
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProbesAnswer(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    masks: list[Mask]
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True)
class FittedMeter:
    lag: int
    smoothing: float


@dataclass(frozen=True, kw_only=True)
class FitQuality:
    r2: float | None
    """The share of the variation in left-out readings that is predicted."""
    error_db: float | None
    """The power of that prediction's error, over the readings' power."""
    left_out: int
    expected_loss_db: float | None
    """What noise costs the best mask, if the fit is right."""
    trusted: bool
    """If false, a warning says why and what to do."""
    causes: list[str] = field(default_factory=list, hash=False)
    """Why it is not trusted, as fixed words such as `noise` and `coupling`."""
    meter: FittedMeter | None = None
    """The lag and the smoothing that were used."""


@dataclass(frozen=True, kw_only=True)
class UserLevel:
    level_db: float
    """Under the best mask, at the user's own reference."""
    gain_db: float
    """That level, less the mean in dB under masks that are drawn at random."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration(CalibrationMethods):
    cascaded: Complexes
    direct: Complexes
    warnings: list[str]
    """About input that is legal and probably not meant."""
    fit: FitQuality
    best: Answer
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    cells: dict[str, Any] | None = None
    """The `groups` and `fixed` that the masks show, and the `states` if there are over two."""
    model: Model | None = None
    """`channel` and `cells`: a request for /v1/optimize that predicts the readings."""
    scene: dict[str, Any] | None = None
    """With the fitted positions, and any `ris.coupling` that the readings show."""
    std_m: dict[str, Reals] | None = None
    """Of those positions, as `tx` and `rx`."""
    users: list[UserLevel] | None = None
    """What `model` predicts for each user."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Tuning(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    masks: list[Mask]
    """To measure next. Empty once the budget is spent."""
    best: Mask
    progress: Progress
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    state: str | None = None
    """For the next request."""
    fit: FitQuality | None = None
    """With a scene, once the budget is spent: how far to trust `best`."""
    model: Model | None = None
    """`channel` and `cells`: a request for /v1/optimize that predicts the readings."""
    scene: dict[str, Any] | None = None
    """With the fitted positions, and any `ris.coupling` that the readings show."""
    std_m: dict[str, Reals] | None = None
    """Of those positions, as `tx` and `rx`."""
    users: list[UserLevel] | None = None
    """What `model` predicts for each user."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EvaluateAnswer(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    objectives: list[Objective]
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FieldMap(OneLine):
    axes: list[str]
    """The names of u and v."""
    u_m: Reals
    v_m: Reals
    warnings: list[str]
    """About input that is legal and probably not meant."""
    power_db: Decibels
    """[v][u]: what a receiver there gets from all transmitters. No power is null (−inf)."""
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    at_m: float | None = None
    """The third coordinate, as it was asked for."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Following(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    masks: list[Mask]
    """To show next, in this order, with one reading for each."""
    state: str
    """For the next request, to any node."""
    direction: Reals | None
    """A unit vector from the surface's centre along the beam's path. None while there is none."""
    locked: bool
    """The readings show that the beam is on a path to the receiver."""
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    frames: list[str] | None = None
    """With `wiring`: their bytes for the controller, in hex."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    position: Reals
    std_m: Reals | None
    covariance_m2: Reals | None = None
    """[3, 3], whose diagonal is the square of `std_m`. Absent from older results."""
    error_m: float | None = None
    """Simulation only: to the nearest true target."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Location(LocationMethods):
    detected: bool
    position: Reals | None
    """None when nothing was detected."""
    std_m: Reals | None
    """Along x, y and z. None for `scan`."""
    ambiguous: bool
    """The position is not to be relied on; see `candidates` and warnings."""
    candidates: Points
    """If ambiguous: the estimate, then its rivals."""
    model_fits: bool
    """What the fit leaves over looks like noise."""
    false_alarm_rate: float
    """The design chance that noise alone is detected."""
    probes_used: int
    targets: list[Target] = field(default_factory=list)
    """The strongest first. Old results lack it."""
    error_m: float | None = None
    """Simulation only."""
    total_power_db: float | None = None
    """Simulation only: the mean of ‖r_total‖²."""
    communication_power_db: float | None = None
    """Simulation only: the mean of ‖r_com‖²."""
    map: Json | None = None
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each of the job's warnings, if it has any."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Job(JobMethods):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    id: str
    status: str
    method: str
    source: str
    progress: float
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    round: int | None
    """Of a live job, from 1."""
    error: str | None
    result: Location | None
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    updated_at: datetime | None = None
    next_masks: list[Mask] = field(default_factory=list)
    """While waiting: the masks to measure, in order."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""

    detected = OfResult[bool]()
    position = OfResult[Reals | None]()
    std_m = OfResult[Reals | None]()
    ambiguous = OfResult[bool]()
    candidates = OfResult[Points]()
    model_fits = OfResult[bool]()
    false_alarm_rate = OfResult[float]()
    probes_used = OfResult[int]()
    targets = OfResult[list[Target]]()
    error_m = OfResult[float | None]()
    total_power_db = OfResult[float | None]()
    communication_power_db = OfResult[float | None]()
    map = OfResult[Json | None]()


@dataclass(frozen=True, kw_only=True, repr=False)
class JobPage(OneLine):
    jobs: list[Job]
    """Newest first, without `next_masks` and `result.map`."""
    next_cursor: str | None
    warnings: list[str] = field(default_factory=list)
    """About input that is legal and probably not meant."""
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    communication_cells: Integers
    communication: Objective
    """Of the direct path plus the communication cells."""
    masks: list[Mask]
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Showing:
    id: int
    """For `shown`."""
    mask: Mask
    hold_s: float
    frame: str | None = None
    """With `wiring`: its bytes for the board, in hex."""
    index: int | None = None
    """Its place in the `codebook`."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurfaceStep(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    masks: list[Showing]
    """To show in this order, each for its `hold_s`."""
    best: Mask
    """To show if the next step cannot be asked for."""
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    best_frame: str | None = None
    best_index: int | None = None
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurfaceReceipt(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    num_new: int
    """The reports that it has taken."""
    counts: dict[str, int]
    """Those of this request that were not as they should be, by fault."""
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False)
class TakenReport:
    user: str
    time_s: float
    power_db: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurfaceReports(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    reports: list[TakenReport]
    next_cursor: str | None
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SurfaceUser:
    user: str
    standing: str
    """searched, served or unreached."""
    level_db: float | None
    """To expect under the best mask, at the user's own reference."""
    gain_db: float | None
    """That level, less the mean under masks that are drawn at random."""
    direction: Reals | None
    """A unit vector along the user's strongest path."""
    last_report_s: float
    moving: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurfaceStatus(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    name: str
    time_s: float
    """Of this status, on the surface's clock."""
    skew_s: float
    """By how much the gateway's clock was found to be ahead, and is corrected."""
    health: str
    mode: str
    best: Mask
    """The mask that it would leave on the board."""
    gain_db: float | None
    """What the users gain from `best` in the mean, over random masks."""
    gain_std_db: float | None
    users: list[SurfaceUser]
    delay_s: float | None
    smoothing: float | None
    window_s: float | None
    num_reports: int
    """All that it has taken."""
    counts: dict[str, int]
    """Of all input that was not as it should be, by fault."""
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    settings: dict[str, Any] | None = None
    """As it was registered. A page leaves them out."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurfacePage(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    surfaces: list[SurfaceStatus]
    next_cursor: str | None
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SurfaceChange:
    time_s: float
    """On the service's clock."""
    change: str
    health: str
    mode: str
    best: Mask
    gain_db: float | None
    settings: dict[str, Any] | None = None
    """Those that changed. A large one is null."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurfaceHistory(OneLine):
    warnings: list[str]
    """About input that is legal and probably not meant."""
    changes: list[SurfaceChange]
    next_cursor: str | None
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)
    """One for each warning, if there are any. A job's JSON has them in `result`."""
    raw: Json = field(default_factory=dict, repr=False)
    """With any field that a newer service has added."""
