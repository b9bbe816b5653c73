from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, PlainValidator

from rismask.base import limits
from rismask.base.errors import brief
from rismask.channel.field import DEFAULT_RESOLUTION, MAX_RESOLUTION
from rismask.service.api.schemas import (
    WHOLE,
    Answer,
    Body,
    Cells,
    Channel,
    Goal,
    GoalValue,
    Many,
    Map,
    Mask,
    MaskInput,
    MaskInputs,
    Objective,
    Outcome,
    Seed,
    Site,
    Whole,
    one_or_many,
)
from rismask.solvers.options import Certificate, Method, Options

MAX_BATCH = 10_000


def _flat_or_rows(value: object) -> object:
    rows = value if isinstance(value, list) and value and isinstance(value[0], list) else [value]
    if not all(isinstance(row, list) and set(map(type, row)) <= {int, float} for row in rows):
        raise ValueError(f"got {brief(value)}; expected a list of numbers, or of rows of them")
    return value


Weights = Annotated[
    Any, PlainValidator(_flat_or_rows, json_schema_input_type=list[float] | list[list[float]])
]
MaxChanges = Annotated[int, Field(ge=0), WHOLE] | None
Pair = Annotated[Many[float], Field(min_length=2, max_length=2)]


class Wiring(Body):
    order: Many[Whole] | None = Field(None, description="N cell numbers, the first sent first.")
    invert: bool = False
    lsb_first: bool = False


class ProblemBody(Body):
    """Exactly one of `scene` and `channel`."""

    scene: Site | None = None
    channel: Channel | None = None
    goal: Goal | None = Field(None, description="What to maximise: the power unless given.")
    weights: Weights | None = Field(None, description="[M] or [M, F], not negative.")
    cells: Cells | None = None
    response: bool = Field(False, description="Also report `response`: H under the mask.")


class SolverOptions(Body):
    method: Method = Field(
        Options.method, description="`auto` is `exact` where that is quick, else `refined`."
    )
    samples: Whole = Field(
        Options.samples,
        ge=1,
        le=limits.MAX_SAMPLES,
        description="Directions for `informed`, masks for `random`.",
    )
    seed: Seed = 0
    time_limit_ms: float | None = Field(
        None,
        gt=0,
        le=limits.MAX_TIME_LIMIT_MS,
        description="`refined` searches this long, and `exact` at most this long.",
    )
    certificate: Certificate = Field(Options.certificate, description="The effort spent on the upper bound.")
    continuous: bool = Field(False, description="Also report `continuous_db`.")


class OptimizeRequest(SolverOptions, ProblemBody):
    """Maximise `goal`, by default Σₘ wₘ·|directₘ + Σₙ xₙ·cascadedₙₘ|², for a `scene` or a `channel`."""

    wiring: Annotated[Any, one_or_many(Wiring | None)] = Field(
        None, description="Adds `frame` to the answer. Several surfaces may have a list, with one for each."
    )
    start: MaskInput | None = Field(
        None, description="The mask that is shown now. Adds `changes` to the answer."
    )
    max_changes: MaxChanges = Field(
        None,
        description="The most cells that may differ from `start`. Bounds and `optimal` speak of those.",
    )


class SurfaceMask(BaseModel):
    mask: Mask
    frame: str | None = Field(None, description="With `wiring`: the bytes for its controller, in hex.")


class OptimizeAnswer(Outcome, Answer):
    mask: Mask
    objective: Objective
    receivers_db: list[float | None] = Field(description="Each receiver's power, weighted. Null for none.")
    goal: GoalValue
    method: str = Field(description="The solver that ran.")
    optimal: bool = Field(description="True only with a proof.")
    upper_bound_db: float | None = Field(description="No mask exceeds it.")
    gap_db: float | None
    continuous_db: float | None = Field(None, description="With `continuous`: the power of ideal phases.")
    frame: str | None = Field(None, description="With `wiring`: the bytes for the controller, in hex.")
    changes: int | None = Field(None, description="With `start`: how many cells differ from it.")
    surfaces: list[SurfaceMask] | None = Field(None, description="With a list of surfaces: each one's part.")
    solve_ms: float


class BatchRequest(Body):
    problems: Many[OptimizeRequest] = Field(min_length=1, max_length=MAX_BATCH)


class BatchAnswer(Answer):
    results: list[OptimizeAnswer]


class EvaluateRequest(ProblemBody):
    masks: MaskInputs


class EvaluateAnswer(Answer):
    objectives: list[Objective]


class Plane(Body):
    """A rectangle across one axis. Its coordinates (u, v) are the other two, in the order x, y, z."""

    axis: Literal["x", "y", "z"] = "z"
    at_m: float = Field(description="Where the plane cuts the axis.")
    min: Pair = Field(description="[u, v] of one corner, in metres.")
    max: Pair
    resolution: Many[Annotated[int, Field(ge=2, le=MAX_RESOLUTION), WHOLE]] = Field(
        DEFAULT_RESOLUTION, min_length=2, max_length=2, description="Points along u and v, edges included."
    )


class FieldRequest(Body):
    scene: Site
    mask: MaskInput
    cells: Cells | None = None
    plane: Plane


class FieldAnswer(Answer, Map):
    at_m: float | None = Field(None, description="The third coordinate, as it was asked for.")
    power_db: list[list[float | None]] = Field(
        description="[v][u]: what one receiver there would get from all transmitters. Null where it is 0."
    )
