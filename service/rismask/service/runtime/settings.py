"""The service's settings, read from RISMASK_* variables. docs/operations.md describes them."""

import os
import re
from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from rismask.base import limits
from rismask.service.runtime.postgres_url import parse_postgres_url

# A prefix goes into a Location header, where "//host" or a backslash would name another site.
PATH_PREFIX = re.compile(r"(/[\w~%.@+=:-]+){1,16}/?|/?", re.ASCII)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")) / "rismask"


def parse_keys(text: str) -> list[tuple[str, str]]:
    """`name:key,name:key` as pairs. A name may have several keys. No error quotes a key."""
    pairs: list[tuple[str, str]] = []
    for place, entry in enumerate(text.split(","), 1):
        name, _, key = (part.strip() for part in entry.partition(":"))
        if not re.fullmatch(r"[\w.@-]{1,64}", name, re.ASCII) or not re.fullmatch("[!-~]+", key):
            raise ValueError(f"entry {place} is not name:key, in ASCII with no spaces")
        if key in (known for _, known in pairs):
            raise ValueError(f"entry {place} repeats an earlier key")
        pairs.append((name, key))
    return pairs


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="RISMASK_", env_ignore_empty=True, allow_inf_nan=False)

    data_dir: Path = Field(default_factory=_default_data_dir)
    database_url: SecretStr | None = None
    api_keys: SecretStr | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    root_path: str = ""

    max_body_bytes: int = Field(64 * 2**20, ge=1024)
    max_json_values: int = Field(5_000_000, ge=100)
    max_json_depth: int = Field(16, ge=8, le=128)
    max_cells: int = Field(limits.MAX_CELLS, ge=1, le=limits.MAX_CELLS)
    max_work_s: float = Field(90, gt=0)
    rate_limit_per_s: float = Field(2000, gt=0)
    solve_threads: int = Field(default_factory=usable_cores, ge=1)
    max_queued_solves: int = Field(64, ge=0)

    job_threads: int = Field(2, ge=0)
    max_queued_jobs: int = Field(1000, ge=1)
    live_timeout_s: float = Field(600, gt=0)
    job_retention_s: float = Field(7 * 86400, gt=0)
    max_surfaces: int = Field(1000, ge=0)
    max_reports_per_s: float = Field(5000, ge=1)
    report_retention_s: float = Field(6 * 3600, gt=0)
    history_retention_s: float = Field(7 * 86400, gt=0)
    cached_cells: int = Field(2**18, ge=0)
    worker_timeout_s: float = Field(8, ge=2)
    drain_s: int = Field(20, ge=0)

    @field_validator("api_keys")
    @classmethod
    def _check_keys(cls, keys: SecretStr) -> SecretStr:
        if keys is not None:
            parse_keys(keys.get_secret_value())
        return keys

    @field_validator("database_url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        if url is not None:
            parse_postgres_url(url.get_secret_value())
        return url

    @field_validator("root_path")
    @classmethod
    def _check_root_path(cls, path: str) -> str:
        if not PATH_PREFIX.fullmatch(path):
            raise ValueError("expected a path such as /ris")
        return path.rstrip("/")

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: str) -> str:
        return level.lower()
