"""Running one leg of a job: all of it, or a live one up to its next round."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import rismask
from rismask.base.checkpoints import Stopped, watched_by
from rismask.base.errors import InputError
from rismask.base.masks import Mask
from rismask.sensing.localization import Localization, RoundState
from rismask.sensing.task import Reading, Task
from rismask.service.jobs import codec
from rismask.service.jobs.claim import Claim
from rismask.service.runtime.priorities import yield_to_requests
from rismask.service.store.errors import StoreUnavailable

Result = TypeVar("Result")

_log = logging.getLogger("rismask.jobs")

MAX_ATTEMPTS = 4
_REPORT_INTERVAL_S = 0.2


class Runner:
    def __init__(self) -> None:
        self.stopping = threading.Event()
        self._suspect = threading.Lock()

    def run(self, claim: Claim) -> None:
        try:
            attempts = self._patiently(claim.earlier_attempts)
            if attempts is None:
                return
            # Jobs that saw a worker die run one at a time, so that a harmless one is not blamed again.
            with self._suspect if attempts else contextlib.nullcontext():
                documents = self._patiently(claim.take)
                if documents is None:
                    return
                if attempts >= MAX_ATTEMPTS:
                    error = f"its worker died {attempts} times while running it; it may need too much memory"
                    self._patiently(partial(claim.fail, error))
                else:
                    self._patiently(self._compute(claim, documents))
        except Stopped:
            # Where this fails or the claim is lost, the job is not ours to save: another worker recovers it.
            with contextlib.suppress(StoreUnavailable):
                claim.hand_back()

    def _compute(self, claim: Claim, documents: dict[str, bytes]) -> Callable[[], None]:
        """Do the work, and give the write that records its outcome."""
        try:
            with watched_by(self._watcher(claim)):
                return _advance(claim, documents)
        except Stopped:
            raise
        except InputError as error:
            return partial(claim.fail, str(error))
        except MemoryError:
            return partial(claim.fail, "the worker ran out of memory")
        except Exception as error:
            _log.exception("a job failed", extra={"fields": {"job_id": claim.job_id}})
            return partial(
                claim.fail,
                f"the worker met a {type(error).__name__}; its log has the cause under this job's id",
            )

    def _watcher(self, claim: Claim) -> Callable[[float | None], None]:
        reported, latest = time.monotonic(), 0.0

        def watch(progress: float | None) -> None:
            nonlocal reported, latest
            latest = max(latest, progress or 0)
            yield_to_requests()
            if self.stopping.is_set():
                raise Stopped
            if time.monotonic() - reported > _REPORT_INTERVAL_S:
                # The work goes on while the database is away.
                with contextlib.suppress(StoreUnavailable):
                    if not claim.report(latest):
                        raise Stopped
                reported = time.monotonic()

        return watch

    def _patiently(self, operation: Callable[[], Result]) -> Result:
        while True:
            try:
                return operation()
            except StoreUnavailable:
                if self.stopping.wait(0.5):
                    raise Stopped from None


def _advance(claim: Claim, documents: dict[str, bytes]) -> Callable[[], None]:
    request = codec.unpack(documents["request"])
    if "live" not in request:
        return partial(claim.succeed, rismask.locate(**request))
    # A live job outlasts its worker, so it takes the rounds of `rismask.locate` one at a time.
    localization = Localization(Task.parse(request))
    if "state" in documents:
        stored = codec.unpack(documents["reading"])
        reading = Reading(stored["csi"], stored.get("background"))
        state = localization.advance(RoundState(**codec.unpack(documents["state"])), reading)
        if not len(state.next_masks):
            return partial(claim.succeed, localization.finish(state, reading))
    else:
        state = localization.start()
    masks = [Mask.of(bits).raw for bits in state.next_masks]
    return partial(claim.wait_for, state.rounds_done + 1, masks, vars(state), localization.progress(state))
