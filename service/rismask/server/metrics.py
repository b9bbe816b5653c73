"""The Prometheus metrics of one process."""

from prometheus_client import Counter, Gauge, Histogram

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
SOLVES_RUNNING = Gauge("rismask_solves_running", "Solves on a thread.", ["lane"])
SOLVE_QUEUE_DEPTH = Gauge("rismask_solve_queue_depth", "Solves waiting for a thread.", ["lane"])
JOB_QUEUE_DEPTH = Gauge("rismask_job_queue_depth", "Unfinished jobs of all nodes.", ["status"])
JOB_OUTCOMES = Counter("rismask_job_outcomes", "Jobs that this process ended.", ["status"])


def forget_requests() -> None:
    for metric in (REQUEST_SECONDS, SOLVES, GAP_DB):
        metric.clear()
