"""Schemas that several resources share. They check types; the core checks meaning."""

from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from rismask import limits
from rismask.api.arrays import ComplexArray
from rismask.checks import as_int
from rismask.errors import brief, unknown_field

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
_FIXED, _FIXED_SCHEMA = checked_by_core(
    {"type": "object", "additionalProperties": {"enum": [0, 1]}}, {"type": "null"}
)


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
        return {
            name: values[name].as_keywords() if isinstance(values[name], Body) else values[name]
            for name in self.model_fields_set
        }


class Surface(Body):
    """Cell i·N2 + j is i steps against the tangent and j steps against normal × tangent."""

    shape: Many[Count] = Field(min_length=2, max_length=2, description="[N1, N2].")
    spacing_m: Annotated[Any, _SPACING, _SPACING_SCHEMA] = Field(description="One length, or [s1, s2].")
    center: Position
    normal: Position = Field(description="Points to the side that the antennas are on. Any length.")
    tangent: Position = Field(description="Along N1, perpendicular to the normal. Any length.")


class Scene(Body):
    frequency_hz: float = Field(gt=0)
    tx: Positions
    rx: Positions
    ris: Surface
    direct_path: bool = Field(True, description="Whether the transmitters reach the receivers directly.")
    propagation: Literal["normalized", "friis"] = Field(
        "normalized", description="A link is exp(−j2πd/λ)/d, and λ/4π times that with `friis`."
    )


class Channel(Body):
    """`cascaded`, or `tx_ris` with `ris_rx`. Nothing is conjugated."""

    cascaded: ComplexArray | None = Field(None, description="[N] or [N, M].")
    tx_ris: ComplexArray | None = Field(None, description="[N] or [N, Nt].")
    ris_rx: ComplexArray | None = Field(None, description="[N] or [N, Nr].")
    direct: ComplexArray | None = Field(None, description="A scalar for M = 1, [M], or [Nt, Nr].")


class Cells(Body):
    states: ComplexArray | None = Field(None, description="[2] or [N, 2]: reflection for bit 0 and bit 1.")
    fixed: Annotated[Any, _FIXED, _FIXED_SCHEMA] = Field(
        None, description='Stuck or reserved cells: {"3": 1}.'
    )
    groups: Many[Whole] | None = Field(None, description="N labels. Cells with one label share one bit.")


class MaskInput(Body):
    """`bits` or `hex` alone will do."""

    size: Count | None = None
    bits: str | None = None
    hex: str | None = None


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


class Objective(BaseModel):
    norm: float
    power: float
    power_db: float | None = Field(description="Null where the power is 0.")


class Answer(BaseModel):
    warnings: list[str] = Field(description="About input that is legal and probably not meant.")


class Map(BaseModel):
    axes: list[str] = Field(description="The names of u and v.")
    u_m: list[float]
    v_m: list[float]
