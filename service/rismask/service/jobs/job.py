"""A job as its owner sees it."""

from dataclasses import dataclass, fields
from typing import Any, Literal

import sqlalchemy as sa

from rismask.service.store.schema import jobs

Status = Literal["queued", "running", "waiting", "succeeded", "failed", "cancelled"]

WORKING = ("queued", "running")
UNFINISHED = (*WORKING, "waiting")


@dataclass(frozen=True)
class Job:
    number: int
    id: str
    status: Status
    method: str
    source: str
    progress: float
    created_at: float
    started_at: float | None
    updated_at: float
    finished_at: float | None
    round: int | None
    warnings: list[str]
    result: dict[str, Any] | None
    error: str | None
    next_masks: list[dict[str, Any]] | None = None

    @classmethod
    def of(cls, row: sa.Row[Any]) -> "Job":
        return cls(**{name: value for name, value in row._mapping.items() if name in _NAMES})


_NAMES = {field.name for field in fields(Job)}
SUMMARY = [column for column in jobs.c if column.name in _NAMES - {"next_masks"}]
