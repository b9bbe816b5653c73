from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from rismask.api.arrays import ComplexArray
from rismask.api.optimize.schemas import OptimizeAnswer
from rismask.api.schemas import (
    WHOLE,
    Answer,
    Body,
    Cells,
    Channel,
    Count,
    Many,
    Mask,
    MaskInputs,
    Scene,
    Seed,
    Tolerances,
    Whole,
)
from rismask.calibration.probes import MAX_CELLS, MAX_MASKS


class ProbesRequest(Body):
    num_cells: Whole = Field(ge=1, le=max(MAX_CELLS.values()))
    mode: Literal["csi", "power"]
    count: Annotated[int, Field(ge=1, le=MAX_MASKS), WHOLE] | None = Field(
        None, description="2N for `csi`, 8N for `power`, 4N with `around`."
    )
    seed: Seed = 0
    around: Channel | None = Field(None, description="The `channel` of a first fit, for a second round.")


class ProbesAnswer(Answer):
    masks: list[Mask]


class FitRequest(Body):
    """Exactly one of `csi` and `power_db`."""

    masks: MaskInputs
    csi: ComplexArray | None = Field(None, description="[P] or [P, M].")
    power_db: Many[float] | None = Field(None, description="[P], at any reference level.")
    num_cells: Count | None = Field(None, description="Needed only where `hex` alone leaves it open.")
    scene: Scene | None = Field(
        None, description="Fit its antennas, a gain and a constant, in place of N cells."
    )
    cells: Cells | None = None
    tolerances: Tolerances | None = None


class FitQuality(BaseModel):
    r2: float | None = Field(description="The share of the variation in left-out readings that is predicted.")
    error_db: float | None = Field(
        description="The power of that prediction's error, over the readings' power."
    )
    left_out: int
    expected_loss_db: float | None = Field(description="What noise costs the best mask, if the fit is right.")
    trusted: bool = Field(description="If false, a warning says why and what to do.")
    causes: list[str] = Field(
        description="Why it is not trusted, as fixed words such as `noise` and `coupling`."
    )


class FitAnswer(Answer):
    channel: dict[str, Any] = Field(description="`cascaded` and `direct`, as /v1/optimize takes them.")
    fit: FitQuality
    best: OptimizeAnswer
    cells: dict[str, Any] | None = Field(
        None, description="The `groups` and `fixed` that the masks show, if any."
    )
    scene: dict[str, Any] | None = Field(None, description="With the fitted positions.")
    std_m: dict[str, list[list[float]]] | None = Field(
        None, description="Their deviations, as `tx` and `rx`."
    )


class TuneRequest(Body):
    """Send all readings so far each time, in the order taken: at first none."""

    num_cells: Count | None = Field(None, description="A scene also says it.")
    budget: Count | None = Field(None, description="Readings in all: 8 for each free cell unless given.")
    seed: Seed = 0
    scene: Scene | None = Field(None, description="Its best mask is the start.")
    cells: Cells | None = None
    masks: MaskInputs | None = None
    power_db: Many[float] | None = Field(None, description="[P], at any reference level.")
    csi: ComplexArray | None = Field(None, description="[P] or [P, M]. Only its power is used.")


class TuneProgress(BaseModel):
    readings: list[int] = Field(description="Taken by the end of each whole round.")
    power_db: list[float] = Field(description="The mean of that round.")


class TuneAnswer(Answer):
    masks: list[Mask] = Field(description="To measure next. Empty once the budget is spent.")
    best: Mask
    progress: TuneProgress
