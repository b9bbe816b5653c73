"""The parts of answers that several resources share. They only describe: the library writes the JSON."""

from typing import Annotated, Any

from pydantic import BaseModel, Field


def in_sdk(kind: str) -> Any:
    """An annotation: the SDK gives the field as this type from its `_answer_parts.py`."""
    return Field(json_schema_extra={"x-sdk-type": kind})


Reals = Annotated[list[float], in_sdk("Reals")]
Matrix = Annotated[list[list[float]], in_sdk("Reals")]
Complexes = Annotated[dict[str, Any], Field(title="`re` and `im`"), in_sdk("Complexes")]


class Mask(BaseModel):
    size: int
    bits: str = Field(description="Character n is cell n. 0 is x = +1 and 1 is x = −1.")
    hex: str = Field(description="Cell 0 is the top bit of the first byte; zeros pad the last.")
    levels: list[int] | None = Field(None, description="With more than two states: the state of each cell.")
    bits_per_cell: int | None = Field(
        None, description="With more than two states: how many of `bits` each cell has."
    )


class GoalValue(BaseModel):
    kind: str
    value: float | None = Field(
        description="In dB, or for the two rates in bit/s/Hz. Null where the power is 0."
    )
    upper_bound: float | None = Field(description="No mask exceeds it. Null if none is known.")
    value_with_5_deg_errors: float | None = Field(
        None, description="For `sinr`: what is left if each cell's phase has a deviation of 5°."
    )


class Outcome(BaseModel):
    response: Complexes | None = Field(
        None, description="With `response`: H under the mask, [Nt, Nr] or [Nt, Nr, F]."
    )
    precoder: Complexes | None = Field(
        None,
        description="For `sum_rate`: W in that shape, of norm 1 on each subcarrier. W[:, j] serves user j.",
    )
    rates: list[float] | None = Field(None, description="For `sum_rate`: each user's rate in bit/s/Hz.")


class Objective(Outcome):
    norm: float
    power: float
    power_db: float | None = Field(description="Null where the power is 0.")
    goal: GoalValue | None = Field(None, description="Of an evaluation or a plan that was given a `goal`.")
    receivers_db: list[float | None] | None = Field(None, description="Comes with `goal`.")


class Note(BaseModel):
    """A warning as data, for a client that acts on it or words it in its own way."""

    code: str = Field(description="A fixed word. Later releases may add more.")
    field: str | None = Field(description="The field of the request that it is about, if one is.")
    facts: dict[str, Any]


class Answer(BaseModel):
    warnings: list[str] = Field(description="About input that is legal and probably not meant.")
    notes: list[Note] | None = Field(
        None, description="One for each warning, if there are any. A job's JSON has them in `result`."
    )


class Map(BaseModel):
    axes: list[str] = Field(description="The names of u and v.")
    u_m: Reals
    v_m: Reals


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
