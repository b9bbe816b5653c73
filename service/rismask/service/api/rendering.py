"""A solution as JSON, as bytes and as text."""

import contextlib
import json
from collections.abc import Mapping

from fastapi import Response

from rismask.problem.solution import Solution
from rismask.service.api.bodies import json_response
from rismask.service.api.errors import Refusal
from rismask.service.runtime import metrics

JSON, BYTES, TEXT = "application/json", "application/octet-stream", "text/plain"
# Gateways and proxies have small header buffers.
_MAX_WARNING_HEADERS = 4


def negotiate(accept: str) -> str:
    """The best of the three media types. Among equals, a named one beats a wildcard, then JSON wins."""
    if accept in ("", "*/*", JSON):
        return JSON
    qualities = {}
    for entry in accept.lower().split(","):
        pattern, *parameters = (part.strip() for part in entry.split(";"))
        qualities[pattern] = 1.0
        for parameter in parameters:
            if parameter.startswith("q="):
                with contextlib.suppress(ValueError):
                    qualities[pattern] = float(parameter[2:])

    def rank(media_type: str) -> tuple[float, int]:
        patterns = (media_type, media_type.partition("/")[0] + "/*", "*/*")
        return next(((qualities[p], -place) for place, p in enumerate(patterns) if p in qualities), (0, 0))

    best = max((JSON, BYTES, TEXT), key=rank)
    if not rank(best)[0] > 0:
        raise Refusal(406, f"Accept: expected {JSON}, {BYTES} or {TEXT}")
    return best


def counted(solution: Solution) -> Solution:
    """Count a solve in the metrics."""
    metrics.count_solve(solution.method, solution.optimal, solution.gap_db)
    return solution


def render(solution: Solution, media_type: str) -> Response:
    content = solution.raw
    if media_type == JSON:
        return json_response(content)
    digits = content.get("frame", content["mask"]["hex"])
    figures = {
        "size": content["mask"]["size"],
        "power-db": content["objective"]["power_db"],
        "bits-per-cell": content["mask"].get("bits_per_cell"),
        "goal-value": content["goal"]["value"],
        "goal-upper-bound": content["goal"]["upper_bound"],
        "optimal": content["optimal"],
        "upper-bound-db": content["upper_bound_db"],
        "gap-db": content["gap_db"],
        "continuous-db": content.get("continuous_db"),
        "solve-ms": content["solve_ms"],
    }
    headers = figure_headers(figures, content["warnings"]) | {"x-rismask-method": content["method"]}
    return Response(bytes.fromhex(digits) if media_type == BYTES else digits + "\n", 200, headers, media_type)


def figure_headers(figures: Mapping[str, object], warnings: list[str]) -> dict[str, str]:
    """Each is JSON, and so ASCII on one line. Those that are None are left out."""
    shown = {**figures, "warnings": warnings[:_MAX_WARNING_HEADERS] or None}
    return {f"x-rismask-{name}": json.dumps(value) for name, value in shown.items() if value is not None} | {
        "vary": "Accept"
    }
