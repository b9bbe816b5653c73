"""The requests of a plan and of a localization job, and a job's answer."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from rismask.base.errors import InputError
from rismask.sensing.simulation import DEFAULT_REFLECTION, MAX_SIMULATED_TARGETS
from rismask.sensing.split import DEFAULT_PROBES, MAX_PROBES
from rismask.service.api.shapes.answers import Answer, Map, Mask, Matrix, Note, Reals, in_sdk
from rismask.service.api.shapes.arrays import ComplexArray, ComplexScalar
from rismask.service.api.shapes.fields import Body, Many, Position, Seed, Whole, checked_by_core
from rismask.service.api.shapes.requests import Cells, Goal, MaskInputs, Scene, Tolerances
from rismask.service.jobs.job import Job, Status

_CELL = {"type": "integer", "minimum": 0}
_SPLIT, _SPLIT_SCHEMA = checked_by_core(_CELL, {"type": "array", "items": _CELL})


class PlanRequest(Body):
    scene: Scene
    cells: Cells | None = None
    communication_cells: Annotated[Any, _SPLIT, _SPLIT_SCHEMA] = Field(
        0, description="Cell numbers, or a count for the service to pick."
    )
    goal: Goal | None = Field(None, description="What the link's cells maximise: the power unless given.")
    probes: Whole = Field(DEFAULT_PROBES, ge=1, le=MAX_PROBES, description="How many masks to measure.")
    seed: Seed = 0


class Region(Body):
    """Equal bounds along an axis mean that this coordinate is known."""

    min: Position
    max: Position


class SimulatedTarget(Body):
    position: Position
    reflection: ComplexScalar = Field(DEFAULT_REFLECTION, description="α.")


class Simulation(Body):
    """`target` or `targets`."""

    targets: Many[SimulatedTarget] | None = Field(None, max_length=MAX_SIMULATED_TARGETS)
    errors: Tolerances | None = Field(None, description="Those to draw. The job's `tolerances` unless given.")
    background: bool | None = Field(None, description="Measure the empty room too. True if there are errors.")
    second_path: bool | None = Field(
        None, description="Add the echo by target, then surface. True if there are errors."
    )
    phase_jumps: bool | None = Field(None, description="Give each reading a random phase.")
    coupling: ComplexArray | None = Field(
        None, description="The cells' true stencil. The scene's unless given."
    )
    target: Position | None = Field(None, description="Null for an empty region.")
    reflection: ComplexScalar = Field(DEFAULT_REFLECTION, description="α.")
    snr_db: float | None = Field(None, description="Each CSI entry gets noise of variance 10^(−snr_db/10).")

    @model_validator(mode="after")
    def _has_targets_or_says_none(self) -> Self:
        if not self.model_fields_set & {"target", "targets"}:
            raise InputError("target", "is required, or targets; null is an empty region")
        return self


class Reading(Body):
    csi: ComplexArray = Field(description="[P, Nt·Nr], all paths included.")
    background: ComplexArray | None = Field(
        None, description="The same masks with no target. Without it, the scene's own paths are subtracted."
    )


class Measurements(Reading):
    masks: MaskInputs


class Live(Body):
    """The job asks for its measurements round by round."""


class JobRequest(PlanRequest):
    """Exactly one of `simulation`, `measurements` and `live`."""

    region: Region
    method: Literal["joint", "scan"] = "joint"
    tolerances: Tolerances | None = None
    max_targets: Whole | None = Field(None, description="1 unless given, and at most 4.")
    map: bool = Field(False, description="Add a map of the likelihood to the result.")
    simulation: Simulation | None = None
    measurements: Measurements | None = None
    live: Live | None = None


class RoundRequest(Reading):
    round: Whole = Field(ge=0, le=2**31 - 1)


class LikelihoodMap(Map):
    at_m: float = Field(description="Where the slice cuts the third axis.")
    envelope: bool = Field(
        description="The pixels are too coarse for the fringes, so their envelope is shown."
    )
    explained_db: list[list[float | None]] = Field(
        description="[v][u]: the share of the echo's energy that a target there explains."
    )


class Target(BaseModel):
    position: Reals
    std_m: Reals | None
    covariance_m2: Matrix | None = Field(
        None, description="[3, 3], whose diagonal is the square of `std_m`. Absent from older results."
    )
    error_m: float | None = Field(None, description="Simulation only: to the nearest true target.")


class Result(BaseModel):
    detected: bool
    position: Reals | None = Field(description="Null when nothing was detected.")
    std_m: Reals | None = Field(description="Along x, y and z. Null for `scan`.")
    targets: list[Target] | None = Field(None, description="The strongest first. Old results lack it.")
    ambiguous: bool = Field(description="The position is not to be relied on; see `candidates` and warnings.")
    candidates: Annotated[list[list[float]], in_sdk("Points")] = Field(
        description="If ambiguous: the estimate, then its rivals."
    )
    model_fits: bool = Field(description="What the fit leaves over looks like noise.")
    false_alarm_rate: float = Field(description="The design chance that noise alone is detected.")
    probes_used: int
    error_m: float | None = Field(None, description="Simulation only.")
    total_power_db: float | None = Field(None, description="Simulation only: the mean of ‖r_total‖².")
    communication_power_db: float | None = Field(None, description="Simulation only: the mean of ‖r_com‖².")
    map: Annotated[LikelihoodMap, in_sdk("Json")] | None = None
    notes: list[Note] | None = Field(None, description="One for each of the job's warnings, if it has any.")


class JobAnswer(Answer):
    id: str
    status: Status
    method: str
    source: str
    progress: float
    created_at: datetime
    started_at: datetime | None
    updated_at: datetime
    finished_at: datetime | None
    round: int | None = Field(description="Of a live job, from 1.")
    next_masks: list[Mask] | None = Field(description="While waiting: the masks to measure, in order.")
    error: str | None
    result: Result | None


class JobPage(Answer):
    jobs: list[JobAnswer] = Field(description="Newest first, without `next_masks` and `result.map`.")
    next_cursor: str | None


def job_answer(job: Job) -> dict[str, Any]:
    content = {name: value for name, value in vars(job).items() if name != "number"}
    for name in ("created_at", "started_at", "updated_at", "finished_at"):
        if content[name] is not None:
            content[name] = datetime.fromtimestamp(round(content[name], 3), UTC)
    return content
