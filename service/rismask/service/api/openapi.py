"""The OpenAPI document, with the bodies that routes read for themselves."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from rismask.service.api.errors import PROBLEM_JSON, ProblemDetails

_REFERENCE = "#/components/schemas/{model}"
_models: list[type[BaseModel]] = [ProblemDetails]


def takes(
    model: type[BaseModel],
    examples: Mapping[str, Any],
    raw_query: list[dict[str, Any]] | None = None,
    *,
    required: bool = True,
) -> dict[str, Any]:
    """`openapi_extra` for a route that reads `model` with `read_body`, or raw bytes with this query."""
    _models.append(model)
    content = {
        "schema": {"$ref": _REFERENCE.format(model=model.__name__)},
        "examples": {name: {"summary": name, "value": value} for name, value in examples.items()},
    }
    forms: dict[str, Any] = {"application/json": content}
    if raw_query is None:
        return {"requestBody": {"required": required, "content": forms}}
    forms["application/octet-stream"] = {"schema": {"type": "string", "format": "binary"}}
    return {"requestBody": {"required": True, "content": forms}, "parameters": raw_query}


def build_document(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        tags=app.openapi_tags,
        routes=app.routes,
    )
    _, bodies = models_json_schema([(model, "validation") for model in _models], ref_template=_REFERENCE)
    schemas = document["components"]["schemas"] | bodies["$defs"]
    for schema in schemas.values():
        _state_defaults_in_words(schema)
    document["components"] = {
        "schemas": {name: schemas[name] for name in sorted(schemas) if not name.endswith("ValidationError")},
        "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
    }
    problem = {PROBLEM_JSON: {"schema": {"$ref": _REFERENCE.format(model=ProblemDetails.__name__)}}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            responses = operation["responses"]
            responses.pop("422", None)
            responses["503"] = {"description": "Busy, or without its database.", "content": problem}
            if path.startswith("/v1"):
                responses["4XX"] = {"description": "Refused; `detail` says why.", "content": problem}
                # A key is needed only where the service has keys.
                operation["security"] = [{"key": []}, {}]
    return document


def _state_defaults_in_words(schema: dict[str, Any]) -> None:
    """Type generators take a property that has a `default` for one that is always present."""
    for member in schema.get("properties", {}).values():
        if (default := member.pop("default", None)) is not None:
            member["description"] = f"{member.get('description', '')} Default: {json.dumps(default)}.".strip()
