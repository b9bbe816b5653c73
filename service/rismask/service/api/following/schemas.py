from pydantic import Field

from rismask.following.follow import INTERVAL_S, MAX_INTERVAL_S, MAX_SPEED_M_S, SPEED_M_S
from rismask.service.api.calibration.schemas import RoughScene
from rismask.service.api.optimize.schemas import MaxChanges, Wiring
from rismask.service.api.schemas import Answer, Body, Cells, Count, Many, Mask, Seed


class FollowRequest(Body):
    """At first only the scene. Then also the last answer's `state`, and the readings of its masks."""

    scene: RoughScene = Field(
        description="One transmitter. `rx` is where the receiver starts, if that is known."
    )
    state: str | None = Field(None, description="The last answer's `state`.")
    power_db: Many[float | None] | None = Field(
        None,
        description="One for each mask of the last answer, at any fixed reference. Null is a lost reading.",
    )
    count: Count = Field(1, description="How many masks to give.")
    interval_s: float = Field(
        INTERVAL_S, ge=0, le=MAX_INTERVAL_S, description="From one reading to the next."
    )
    speed_m_s: float = Field(
        SPEED_M_S, ge=0, le=MAX_SPEED_M_S, description="About how fast the receiver moves."
    )
    max_changes: MaxChanges = Field(None, description="The most cells that switch from one mask to the next.")
    cells: Cells | None = None
    wiring: Wiring | None = Field(None, description="Adds `frames` to the answer.")
    seed: Seed = 0


class FollowAnswer(Answer):
    masks: list[Mask] = Field(description="To show next, in this order, with one reading for each.")
    frames: list[str] | None = Field(
        None, description="With `wiring`: their bytes for the controller, in hex."
    )
    state: str = Field(description="For the next request, to any node.")
    direction: list[float] | None = Field(
        description="A unit vector from the surface's centre along the beam's path. Null while there is none."
    )
    locked: bool = Field(description="The readings show that the beam is on a path to the receiver.")
