"""The types of plain fields, and the base of every request body."""

from typing import Annotated, Any, TypeVar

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


def flat_or_in_rows(kind: Any) -> PlainValidator:
    """A list of `kind`, or of lists of it. The core names rows of unequal length."""
    flat, rows = (
        TypeAdapter(each, config=ConfigDict(strict=True)) for each in (Many[kind], Many[Many[kind]])
    )

    def validate(value: object) -> object:
        is_in_rows = isinstance(value, list) and any(isinstance(item, list) for item in value)
        return (rows if is_in_rows else flat).validate_python(value)

    return PlainValidator(validate, json_schema_input_type=list[kind] | list[list[kind]])


def one_or_many(kind: Any) -> PlainValidator:
    """`kind`, or a list of it. Pydantic's own union would put both their names in an error's place."""
    one, many = TypeAdapter(kind), TypeAdapter(Annotated[Many[kind], Field(max_length=limits.MAX_SURFACES)])
    return PlainValidator(
        lambda value: (many if isinstance(value, list) else one).validate_python(value),
        json_schema_input_type=kind | list[kind],
    )
