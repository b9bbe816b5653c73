"""The requests and the answers of installed surfaces."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, PlainValidator

from rismask.control.answers import Health
from rismask.control.intake import MAX_BATCH
from rismask.control.settings import MAX_DIP_DB
from rismask.service.api.shapes.answers import Answer, Mask, Reals
from rismask.service.api.shapes.fields import Body, Count, Many, Seed, Whole
from rismask.service.api.shapes.requests import Cells, MaskInput, MaskInputs, RoughScene, Tolerances, Wiring

Mode = Literal["auto", "hold", "pinned"]
_LEARNED = "It is learned unless it is given."


class SurfaceGoal(Body):
    kind: Literal["fair", "max_min"]
    priorities: dict[str, float] | None = Field(None, description="For `fair`: users' names with weights.")


class SurfaceRequest(Body):
    scene: RoughScene = Field(description="One transmitter and no `rx`, since users come and go.")
    interval_s: float = Field(description="About how often each user reports.")
    cells: Cells | None = None
    wiring: Wiring | None = Field(None, description="Adds a `frame` to each mask of a step.")
    tolerances: Tolerances | None = None
    goal: SurfaceGoal | None = Field(None, description="`fair` unless given.")
    delay_s: float | None = Field(None, description=f"From a measurement to its `time_s`. {_LEARNED}")
    smoothing: float | None = Field(None, description=f"The share of the report before in each. {_LEARNED}")
    window_s: float | None = Field(None, description=f"The time that a report averages over. {_LEARNED}")
    max_dip_db: float = Field(
        MAX_DIP_DB, description="The most that a probe is expected to cost a served user."
    )
    min_hold_s: float = Field(0.0, description="The shortest time that the board can show a mask.")
    max_changes: Count | None = Field(None, description="The most cells that may switch at once.")
    codebook: MaskInputs | None = Field(
        None, description="The masks that the board stores. Only these are shown."
    )
    seed: Seed = 0


class ShownMask(Body):
    id: Whole = Field(ge=-(2**53), le=2**53)
    time_s: float = Field(description="When the board began to show it.")


class StepRequest(Body):
    time_s: float | None = Field(
        None, description="Now, in Unix seconds. It is the service's clock unless given."
    )
    shown: Annotated[Many[ShownMask], Field(max_length=MAX_BATCH)] | None = Field(
        None,
        description="The masks shown since the last step. Unless given, they count as shown by its plan.",
    )


class UserReport(Body):
    user: str | int
    time_s: float | None = Field(None, description="In Unix seconds. It is the service's clock unless given.")
    power_db: float | None = Field(description="At the user's own reference.")


class ReportsRequest(Body):
    # A model for each report would cost more than all else, so the core checks them.
    reports: Annotated[Any, PlainValidator(lambda value: value, json_schema_input_type=list[UserReport])] = (
        Field(description=f"At most {MAX_BATCH:,}. One with the same user and time counts once.")
    )


class ModeRequest(Body):
    mode: Mode = Field(description="`hold` shows the best mask with no probes, and `pinned` shows `mask`.")
    mask: MaskInput | None = None


class Showing(BaseModel):
    id: int = Field(description="For `shown`.")
    mask: Mask
    hold_s: float
    frame: str | None = Field(None, description="With `wiring`: its bytes for the board, in hex.")
    index: int | None = Field(None, description="Its place in the `codebook`.")


class SurfaceStep(Answer):
    masks: list[Showing] = Field(description="To show in this order, each for its `hold_s`.")
    best: Mask = Field(description="To show if the next step cannot be asked for.")
    best_frame: str | None = None
    best_index: int | None = None


class SurfaceReceipt(Answer):
    num_new: int = Field(description="The reports that it has taken.")
    counts: dict[str, int] = Field(
        description="Those of this request that were not as they should be, by fault."
    )


class SurfaceUser(BaseModel):
    user: str
    standing: str = Field(description="searched, served or unreached.")
    level_db: float | None = Field(description="To expect under the best mask, at the user's own reference.")
    gain_db: float | None = Field(
        description="That level, less the mean under masks that are drawn at random."
    )
    direction: Reals | None = Field(description="A unit vector along the user's strongest path.")
    last_report_s: float
    moving: bool


class SurfaceStatus(Answer):
    name: str
    time_s: float = Field(description="Of this status, on the surface's clock.")
    skew_s: float = Field(
        description="By how much the gateway's clock was found to be ahead, and is corrected."
    )
    health: Health
    mode: Mode
    best: Mask = Field(description="The mask that it would leave on the board.")
    gain_db: float | None = Field(
        description="What the users gain from `best` in the mean, over random masks."
    )
    gain_std_db: float | None
    users: list[SurfaceUser]
    delay_s: float | None
    smoothing: float | None
    window_s: float | None
    num_reports: int = Field(description="All that it has taken.")
    counts: dict[str, int] = Field(description="Of all input that was not as it should be, by fault.")
    settings: dict[str, Any] | None = Field(None, description="As it was registered. A page leaves them out.")


class SurfacePage(Answer):
    surfaces: list[SurfaceStatus]
    next_cursor: str | None


class SurfaceChange(BaseModel):
    """With how the surface stood after it."""

    time_s: float = Field(description="On the service's clock.")
    change: Literal["best", "mode", "health", "settings"]
    health: Health
    mode: Mode
    best: Mask
    gain_db: float | None
    settings: dict[str, Any] | None = Field(None, description="Those that changed. A large one is null.")


class SurfaceHistory(Answer):
    changes: list[SurfaceChange]
    next_cursor: str | None


class TakenReport(BaseModel):
    user: str
    time_s: float
    power_db: float


class SurfaceReports(Answer):
    reports: list[TakenReport]
    next_cursor: str | None
