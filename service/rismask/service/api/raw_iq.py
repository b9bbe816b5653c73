"""A request as a gateway sends it: the channel's I and Q as the body, and the options in the query."""

import re
from typing import Any, Literal

import numpy as np
from pydantic import Field, ValidationError
from starlette.datastructures import QueryParams

from rismask.base import limits
from rismask.base.errors import InputError, brief
from rismask.service.api.errors import input_error
from rismask.service.api.shapes.requests import SolverOptions

_PARTS: dict[str, np.dtype[Any]] = {
    "int16": np.dtype("<i2"),
    "complex64": np.dtype("<f4"),
    "complex128": np.dtype("<f8"),
}
_WIRING = ("invert", "lsb_first")
_WHOLE = re.compile(r"-?\d{1,20}", re.ASCII)
_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


class RawQuery(SolverOptions):
    dtype: Literal["int16", "complex64", "complex128"] = Field(description="Of one I/Q pair.")
    columns: int = Field(1, ge=1, le=limits.MAX_COLUMNS, description="I/Q pairs in a row. A row is a cell.")
    direct: bool = Field(False, description="The last row is the direct path.")
    invert: bool = Field(False, description="As in `wiring`.")
    lsb_first: bool = Field(False, description="As in `wiring`.")


def parse_query(parameters: QueryParams) -> RawQuery:
    values: dict[str, object] = {}
    for name, text in parameters.multi_items():
        if name in values:
            raise InputError("query", f"has {brief(name)} twice")
        values[name] = _typed(text)
    try:
        return RawQuery.model_validate(values)
    except ValidationError as invalid:
        error = input_error(invalid.errors(include_url=False)[0])
        if "dtype" not in values and error.field == "dtype":
            raise InputError(
                "dtype",
                f"is required in the query of a raw body, as one of {', '.join(_PARTS)}; "
                "send JSON as application/json",
            ) from None
        raise error from None


def keywords_of(query: RawQuery, data: bytes) -> dict[str, Any]:
    """As `rismask.optimize` takes them."""
    part = _PARTS[query.dtype]
    row_bytes = 2 * part.itemsize * query.columns
    num_rows, extra = divmod(len(data), row_bytes)
    if extra:
        raise InputError(
            "body",
            f"has {len(data):,} bytes, which is no whole number of rows: {query.columns} × {query.dtype} "
            f"takes {row_bytes:,} bytes",
        )
    num_cells = num_rows - query.direct
    if num_cells < 1:
        raise InputError("body", "has no cells" + " before the direct path's row" * query.direct)
    limits.check_size("body", num_cells, query.columns)
    with np.errstate(invalid="ignore"):
        rows = np.frombuffer(data, part).astype(np.float64).view(np.complex128).reshape(num_rows, -1)
    given = query.as_keywords()
    keywords = {name: given[name] for name in given.keys() & SolverOptions.model_fields.keys()}
    keywords["channel"] = {"cascaded": rows[:num_cells]} | ({"direct": rows[-1]} if query.direct else {})
    if wiring := {name: given[name] for name in _WIRING if name in given}:
        keywords["wiring"] = wiring
    return keywords


def describe() -> list[dict[str, Any]]:
    """The query's parameters, for the OpenAPI document."""
    return [
        {"name": name, "in": "query", "description": "With a raw body only.", "schema": schema}
        for name, schema in RawQuery.model_json_schema()["properties"].items()
    ]


def _typed(text: str) -> object:
    """The JSON value that a query's text stands for."""
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _NUMBER.fullmatch(text) else {"true": True, "false": False}.get(text.lower(), text)
