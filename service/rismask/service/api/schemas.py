"""Schemas that several resources share. They check types; the core checks meaning."""

from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from rismask.base import limits
from rismask.base.checks import as_int
from rismask.base.errors import brief, unknown_field
from rismask.channel.geometry import MAX_GAIN_DBI, MIN_GAIN_DBI
from rismask.channel.scene import ONE_SURFACE
from rismask.service.api.arrays import ComplexArray

Item = TypeVar("Item")
# Without fail_fast, a million bad items would make a million errors.
Many = Annotated[list[Item], Field(fail_fast=True)]
# It goes after a number's bounds, or Pydantic leaves them out of the schema.
WHOLE = BeforeValidator(as_int)
Whole = Annotated[int, WHOLE]
Count = Annotated[int, Field(ge=1), WHOLE]
Position = Annotated[Many[float], Field(min_length=3, max_length=3, description="[x, y, z] in metres.")]
Seed = Annotated[
    int, Field(ge=0, le=limits.MAX_SEED, description="The same seed gives the same answer."), WHOLE
]


def _unless_array(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    return value if isinstance(value, np.ndarray) else validate(value)


# A large body's positions arrive as NumPy, which the core checks.
Positions = Annotated[Many[Position], Field(min_length=1), WrapValidator(_unless_array)]


def checked_by_core(*forms: dict[str, Any]) -> Any:
    """Annotations for a field of several forms, which the core tells apart with a clearer error."""
    return PlainValidator(_no_booleans), WithJsonSchema({"anyOf": list(forms)})


def _no_booleans(value: object) -> object:
    if isinstance(value, list) and not all(type(item) in (int, float) for item in value):
        raise ValueError(f"got {brief(value)}; expected a flat list of numbers")
    return value


_LENGTH = {"type": "number", "exclusiveMinimum": 0}
_SPACING, _SPACING_SCHEMA = checked_by_core(
    _LENGTH, {"type": "array", "items": _LENGTH, "minItems": 2, "maxItems": 2}
)
_FREQUENCY, _FREQUENCY_SCHEMA = checked_by_core(_LENGTH, {"type": "array", "items": _LENGTH, "minItems": 1})
_LEVEL = {"type": "integer", "minimum": 0, "maximum": limits.MAX_STATES - 1}
_FIXED, _FIXED_SCHEMA = checked_by_core({"type": "object", "additionalProperties": _LEVEL}, {"type": "null"})


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, value: object) -> object:
        known = cls.__pydantic_fields__
        if isinstance(value, dict) and not value.keys() <= known.keys():
            raise unknown_field(value, known)
        return value

    def as_keywords(self) -> dict[str, Any]:
        """The fields that were given, as the library takes them."""
        values = vars(self)
        return {name: _as_keyword(values[name]) for name in self.model_fields_set}


def _as_keyword(value: object) -> object:
    if isinstance(value, list) and any(isinstance(item, Body) for item in value[: limits.MAX_SURFACES]):
        return [_as_keyword(item) for item in value]
    return value.as_keywords() if isinstance(value, Body) else value


class Surface(Body):
    """Cell i·N2 + j is i steps against the tangent and j steps against normal × tangent."""

    shape: Many[Count] = Field(min_length=2, max_length=2, description="[N1, N2].")
    spacing_m: Annotated[Any, _SPACING, _SPACING_SCHEMA] = Field(description="One length, or [s1, s2].")
    center: Position
    normal: Position = Field(description="Points to the side that the antennas are on. Any length.")
    tangent: Position = Field(description="Along N1, perpendicular to the normal. Any length.")
    pattern: Literal["isotropic", "aperture"] | None = Field(
        None,
        description="`isotropic` unless given. `aperture` gives each cell the gain of its area.",
    )
    coupling: ComplexArray | None = Field(
        None, description="A stencil [R1, R2]: entry [p, q] is S between cells p rows and q columns apart."
    )


class Antenna(Body):
    """A horn whose gain is G·cos^(G/2 − 1) of the angle off its aim."""

    gain_dbi: float = Field(ge=MIN_GAIN_DBI, le=MAX_GAIN_DBI)
    aim: Position | None = Field(
        None, description="The point that it faces: the surface's centre unless given."
    )


def _no_list(value: object) -> object:
    if isinstance(value, list):
        raise ValueError(ONE_SURFACE)
    return value


def one_or_many(kind: Any) -> PlainValidator:
    """`kind`, or a list of it. Pydantic's own union would put both their names in an error's place."""
    one, many = TypeAdapter(kind), TypeAdapter(Annotated[Many[kind], Field(max_length=limits.MAX_SURFACES)])
    return PlainValidator(
        lambda value: (many if isinstance(value, list) else one).validate_python(value),
        json_schema_input_type=kind | list[kind],
    )


class Scene(Body):
    frequency_hz: Annotated[Any, _FREQUENCY, _FREQUENCY_SCHEMA] = Field(
        description="The carrier, or a list of subcarriers."
    )
    tx: Positions
    rx: Positions
    ris: Annotated[Surface, BeforeValidator(_no_list)]
    direct_path: bool = Field(True, description="Whether the transmitters reach the receivers directly.")
    propagation: Literal["normalized", "friis"] = Field(
        "normalized", description="A link is exp(−j2πd/λ)/d, and λ/4π times that with `friis`."
    )
    tx_antenna: Antenna | None = None
    rx_antenna: Antenna | None = None
    between_surfaces: bool = Field(False, description="Whether waves pass between several. It needs `friis`.")


class Site(Scene):
    """A scene that may have several surfaces. Their cells are numbered one surface after another."""

    ris: Annotated[Any, one_or_many(Surface)]


class Channel(Body):
    """`cascaded`, or `tx_ris` with `ris_rx`. Nothing is conjugated. A further last axis is subcarriers."""

    cascaded: ComplexArray | None = Field(None, description="[N] or [N, M].")
    tx_ris: ComplexArray | None = Field(None, description="[N] or [N, Nt].")
    ris_rx: ComplexArray | None = Field(None, description="[N] or [N, Nr].")
    direct: ComplexArray | None = Field(None, description="A scalar for M = 1, [M], or [Nt, Nr].")
    coupling: ComplexArray | None = Field(
        None, description="[N, N]: the scattering matrix between the cells' ports."
    )
    surfaces: Many[Count] | None = Field(
        None, description="For several surfaces: the number of cells of each."
    )


class Goal(Body):
    kind: Literal["power", "max_min", "sinr", "rate", "sum_rate"]
    interference: Many[Whole] | None = Field(None, description="For `sinr`: the columns that are not wanted.")
    noise_db: float | None = Field(None, description="For `sinr`: the noise, on the scale of `power_db`.")
    snr_db: float | None = Field(
        None, description="For `rate` and `sum_rate`: the transmitted power over the receiver's noise."
    )
    priorities: Many[float] | None = Field(
        None, description="For `sum_rate`: [Nr] factors on the users' rates."
    )


class Cells(Body):
    states: ComplexArray | None = Field(
        None, description="[Q], [N, Q] or [1 or N, Q, F]: the reflection in each of up to 16 states."
    )
    fixed: Annotated[Any, _FIXED, _FIXED_SCHEMA] = Field(
        None, description='Stuck or reserved cells: {"3": 1}.'
    )
    groups: Many[Whole] | None = Field(None, description="N labels. Cells with one label share one state.")


class Tolerances(Body):
    """How well the scene is known, as standard deviations."""

    antenna_m: float | None = Field(None, description="Of each stated coordinate of an antenna.")
    cell_deg: float | None = Field(None, description="Of each cell's phase.")


class MaskInput(Body):
    """`bits`, `hex` or `levels` alone will do."""

    size: Count | None = None
    bits: str | None = None
    hex: str | None = None
    levels: Many[Whole] | None = None
    bits_per_cell: Count | None = None


def _objects(value: object) -> object:
    if not isinstance(value, list) or not all(type(item) is dict for item in value):
        raise ValueError(
            f'got {brief(value)}; expected a list of masks, each as {{"hex": …}} or {{"bits": …}}'
        )
    return value


# A model for each of many masks would take a hundred times their bytes, so the core checks them.
MaskInputs = Annotated[Any, PlainValidator(_objects, json_schema_input_type=list[MaskInput])]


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
    response: dict[str, Any] | None = Field(
        None, description="With `response`: H under the mask, [Nt, Nr] or [Nt, Nr, F], as `re` and `im`."
    )
    precoder: dict[str, Any] | None = Field(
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
        None, description="One for each warning, if there are any. A job has them in its `result`."
    )


class Map(BaseModel):
    axes: list[str] = Field(description="The names of u and v.")
    u_m: list[float]
    v_m: list[float]
