from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from rismask.calibration.probes import MAX_CELLS, MAX_MASKS
from rismask.service.api.arrays import ComplexArray
from rismask.service.api.optimize.schemas import OptimizeAnswer
from rismask.service.api.schemas import (
    WHOLE,
    Answer,
    Body,
    Cells,
    Channel,
    Count,
    Many,
    Mask,
    MaskInput,
    MaskInputs,
    Positions,
    Scene,
    Seed,
    Tolerances,
    Whole,
)

Powers = Annotated[
    Many[float | None] | None, Field(description="[P], at any reference level. Null is a lost reading.")
]


class RoughScene(Scene):
    """A scene whose receiver's place may be unknown. A stated `ris.coupling` is taken as nearly known."""

    rx: Positions | None = Field(None, description="Leave it out for one receiver that is unknown or hidden.")  # type: ignore[assignment]


class FitTolerances(Tolerances):
    tx_m: float | None = Field(
        None, description="In place of `antenna_m`, for the transmitters. 0 pins them."
    )
    rx_m: float | None = Field(None, description="The same for the receivers.")


class ProbesRequest(Body):
    num_cells: Whole = Field(ge=1, le=max(MAX_CELLS.values()))
    mode: Literal["csi", "power"]
    count: Annotated[int, Field(ge=1, le=MAX_MASKS), WHOLE] | None = Field(
        None, description="2N for `csi`, 8N for `power`, 4N with `around`."
    )
    seed: Seed = 0
    around: Channel | None = Field(None, description="The `channel` of a first fit, for a second round.")
    cells: Cells | None = Field(None, description="The masks use all its states, and obey the rest.")


class ProbesAnswer(Answer):
    masks: list[Mask]


class FitRequest(Body):
    """Exactly one of `csi` and `power_db`."""

    masks: MaskInputs
    csi: ComplexArray | None = Field(None, description="[P] or [P, M].")
    power_db: Powers = None
    num_cells: Count | None = Field(None, description="Needed only where `hex` alone leaves it open.")
    scene: RoughScene | None = Field(
        None, description="Fit positions, paths by way of walls and coupling, in place of N cells."
    )
    cells: Cells | None = None
    tolerances: FitTolerances | None = None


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


Model = Annotated[
    dict[str, Any] | None,
    Field(description="`channel` and `cells`: a request for /v1/optimize that predicts the readings."),
]
FittedScene = Annotated[
    dict[str, Any] | None,
    Field(description="With the fitted positions, and any `ris.coupling` that the readings show."),
]
Deviations = Annotated[
    dict[str, list[list[float]]] | None, Field(description="Of those positions, as `tx` and `rx`.")
]


class FitAnswer(Answer):
    channel: dict[str, Any] = Field(
        description="`cascaded` and `direct`. Where `model` couples, they are exact only at `best` and its "
        "single flips."
    )
    fit: FitQuality
    best: OptimizeAnswer
    cells: dict[str, Any] | None = Field(
        None,
        description="The `groups` and `fixed` that the masks show, and the `states` if there are over two.",
    )
    model: Model = None
    scene: FittedScene = None
    std_m: Deviations = None


class TuneRequest(Body):
    """Send all readings so far each time, in the order taken: at first none."""

    num_cells: Count | None = Field(None, description="A scene also says it.")
    budget: Count | None = Field(None, description="Readings in all: 8 for each free cell unless given.")
    seed: Seed = 0
    scene: RoughScene | None = Field(None, description="With it, the surface and the room are learned.")
    cells: Cells | None = None
    masks: MaskInputs | None = None
    power_db: Powers = None
    csi: ComplexArray | None = Field(None, description="[P] or [P, M]. Its phase may drift.")
    tolerances: FitTolerances | None = None
    start: MaskInput | None = Field(
        None, description="The mask to start from: the scene's best unless given."
    )
    state: str | None = Field(None, description="The last answer's `state`. It only saves time.")


class TuneProgress(BaseModel):
    readings: list[int] = Field(description="Taken by the end of each whole round.")
    power_db: list[float] = Field(description="The mean of that round.")


class TuneAnswer(Answer):
    masks: list[Mask] = Field(description="To measure next. Empty once the budget is spent.")
    best: Mask
    progress: TuneProgress
    state: str | None = Field(None, description="For the next request.")
    fit: FitQuality | None = Field(
        None, description="With a scene, once the budget is spent: how far to trust `best`."
    )
    model: Model = None
    scene: FittedScene = None
    std_m: Deviations = None
