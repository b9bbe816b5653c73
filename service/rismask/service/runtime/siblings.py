"""What the API processes of one `rismask serve` count together, so that its limits hold for all of them."""

from collections.abc import MutableSequence
from dataclasses import dataclass
from multiprocessing.sharedctypes import RawArray
from typing import Self, cast

from rismask.service.runtime.settings import Settings, parse_keys

AWAY = 2**62  # a process that takes no connections yet


@dataclass(frozen=True)
class SharedCounts:
    """There is no lock, because a process that was killed would keep it.

    Each process writes its own entries of `body_bytes` and `connections`. Two that update a key at the same
    instant count one request for two.
    """

    paid_until: MutableSequence[float]  # by key: when its requests so far will have been paid for
    body_bytes: MutableSequence[int]  # by process: of the bodies that it is reading
    connections: MutableSequence[int]  # by process: those that are open, or AWAY
    process: int = 0

    @classmethod
    def alone(cls, settings: Settings) -> Self:
        return cls([0.0] * _num_keys(settings), [0], [0])

    @classmethod
    def among(cls, settings: Settings, num_processes: int) -> Self:
        return cls(
            cast(MutableSequence[float], RawArray("d", _num_keys(settings) or 1)),
            cast(MutableSequence[int], RawArray("q", num_processes)),
            cast(MutableSequence[int], RawArray("q", [AWAY] * num_processes)),
        )

    def add_body_bytes(self, size: int) -> None:
        self.body_bytes[self.process] += size


def share_of(settings: Settings, process: int, num_processes: int) -> Settings:
    """Solve threads and queues are dealt out. Jobs run in the first, since all workers have one setting."""

    def share(total: int, least: int) -> int:
        return max(total // num_processes + (process < total % num_processes), min(least, total))

    return settings.model_copy(
        update={
            "solve_threads": share(settings.solve_threads, 1),
            "max_queued_solves": share(settings.max_queued_solves, 2),
            "job_threads": 0 if process else settings.job_threads,
        }
    )


def _num_keys(settings: Settings) -> int:
    return len(parse_keys(settings.api_keys.get_secret_value())) if settings.api_keys else 0
