"""The Prometheus metrics of one process, or of all that `serve --workers` started."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, generate_latest, values
from prometheus_client.multiprocess import MultiProcessCollector

from rismask.service.runtime.metrics_folder import SHARED_FOLDER, Tenancy

_tenancy = Tenancy(os.environ[SHARED_FOLDER]) if SHARED_FOLDER in os.environ else None
if _tenancy is not None and _tenancy.is_kept():
    values.ValueClass = values.MultiProcessValue(_tenancy.name)  # type: ignore[no-untyped-call]
else:
    values.ValueClass, _tenancy = values.MutexValue, None
_counting = True

REQUEST_SECONDS = Histogram(
    "rismask_request_seconds",
    "Time to answer a request.",
    ["method", "route", "status"],
    buckets=(0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30),
)
SOLVES = Counter("rismask_solves", "Masks found, by solver and by proof.", ["method", "optimal"])
GAP_DB = Histogram(
    "rismask_gap_db",
    "Distance from a mask to its bound.",
    ["method"],
    buckets=(0, 0.01, 0.05, 0.1, 0.25, 0.5, 1, 2, 4),
)
SOLVES_ABANDONED = Counter("rismask_solves_abandoned", "Solves stopped because their client had gone.")
SOLVES_RUNNING = Gauge("rismask_solves_running", "Solves on a thread.", ["lane"], multiprocess_mode="livesum")
SOLVE_QUEUE_DEPTH = Gauge(
    "rismask_solve_queue_depth", "Solves waiting for a thread.", ["lane"], multiprocess_mode="livesum"
)
JOB_QUEUE_DEPTH = Gauge(
    "rismask_job_queue_depth", "Unfinished jobs of all nodes.", ["status"], multiprocess_mode="livemostrecent"
)
JOB_OUTCOMES = Counter("rismask_job_outcomes", "Jobs that this process ended.", ["status"])
SURFACES = Gauge("rismask_surfaces", "Surfaces of all nodes.", ["health"], multiprocess_mode="livemostrecent")
SURFACE_LAG = Gauge(
    "rismask_surface_lag_seconds",
    "The longest that a surface in use has gone without a learner.",
    multiprocess_mode="livemostrecent",
)
SURFACE_REPORTS = Counter("rismask_surface_reports", "Reports, by what became of them.", ["outcome"])
SURFACE_TURNS = Histogram(
    "rismask_surface_turn_seconds",
    "Time that a learner spent on a surface.",
    ["outcome"],
    buckets=(0.005, 0.02, 0.1, 0.5, 2, 10, 60),
)


@cache
def _series(metric: Any, *labels: object) -> Any:
    """Looking one up takes longer than counting in it. Labels come from closed sets."""
    return metric.labels(*labels)


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    if _counting:
        # Where the folder is lost for good, a count is dropped and the answer is not.
        with suppress(OSError):
            _series(REQUEST_SECONDS, method, route, status).observe(seconds)


def count_solve(method: str, optimal: bool, gap_db: float | None) -> None:
    if _counting:
        with suppress(OSError):
            _series(SOLVES, method, "true" if optimal else "false").inc()
            if gap_db is not None:
                _series(GAP_DB, method).observe(gap_db)


def count_reports(outcomes: dict[str, int]) -> None:
    with suppress(OSError):
        for outcome, count in outcomes.items():
            _series(SURFACE_REPORTS, outcome).inc(count)


@contextmanager
def uncounted() -> Iterator[None]:
    """For the requests that a process sends to itself before it serves."""
    global _counting
    _counting = False
    try:
        yield
    finally:
        _counting = True


def exposition() -> bytes:
    registry = REGISTRY
    if _tenancy is not None and _tenancy.is_kept():
        MultiProcessCollector(registry := CollectorRegistry())  # type: ignore[no-untyped-call]
    return generate_latest(registry)
