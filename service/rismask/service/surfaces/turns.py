"""Whose turn it is to learn.

A surface that is learning waits in a queue by itself, after each step. Calm ones wait in another, in groups,
since a workflow costs more than their judging. DBOS admits each surface or group only once at a time.
"""

import logging
import time
from collections import defaultdict
from contextlib import suppress

import sqlalchemy as sa
from dbos import DBOS, WorkflowSerializationFormat
from dbos import error as dbos_errors

from rismask.service.runtime import metrics
from rismask.service.runtime.settings import Settings
from rismask.service.store.database import Database
from rismask.service.store.queues import Queues, options_for
from rismask.service.store.schema import surfaces
from rismask.service.surfaces import records
from rismask.service.surfaces.processes import LearnerPool

_log = logging.getLogger("rismask.surfaces")

DISPATCH_S = 0.2
_WORKFLOW = "take_turns"
# By whether they are calm.
_QUEUES, _POLL_S = {False: "learning", True: "judging"}, {False: 0.1, True: 0.5}
_GROUP, _CALM_DISPATCH_S = 256, 1.0


def register(queues: Queues, settings: Settings) -> None:
    """With DBOS, before it is launched. Calm surfaces have their own learner, which keeps their models."""
    pools = {is_calm: LearnerPool(settings) for is_calm in _QUEUES}
    for is_calm, name in _QUEUES.items():
        at_once = 1 if is_calm else settings.job_threads
        queues.client.register_queue(name, worker_concurrency=at_once, polling_interval_sec=_POLL_S[is_calm])

    @DBOS.workflow(name=_WORKFLOW, serialization_type=WorkflowSerializationFormat.PORTABLE)
    def take_turns(surface_ids: list[int], is_calm: bool) -> None:
        for outcome, seconds in pools[is_calm].take_turns(surface_ids, is_calm):
            metrics.SURFACE_TURNS.labels(outcome).observe(seconds)
            if outcome == "died":
                _log.warning("a learner died; another will start")


def due(database: Database) -> sa.Select[int, bool]:
    """The surfaces that a learner should look at, and whether each is calm. Silence is news too."""
    is_late = (records.unseen_s(database) > records.LOOK_S) & records.is_in_use()
    oldest_first = sa.select(surfaces.c.id, surfaces.c.is_calm).order_by(surfaces.c.learned_at)
    return oldest_first.where((surfaces.c.num_steps >= surfaces.c.due_steps) | is_late)


class Dispatcher:
    """Every worker has one."""

    def __init__(self, database: Database, queues: Queues) -> None:
        self._database, self._queues, self._calm_due = database, queues, 0.0
        self._all = due(database)
        self._learning = self._all.where(~surfaces.c.is_calm)

    def dispatch(self) -> None:
        if with_calm := time.monotonic() > self._calm_due:
            self._calm_due = time.monotonic() + _CALM_DISPATCH_S
        turns = defaultdict[tuple[bool, str], list[int]](list)
        with self._database.reading() as connection:
            for surface_id, is_calm in connection.execute(self._all if with_calm else self._learning):
                turns[is_calm, f"group {surface_id // _GROUP}" if is_calm else str(surface_id)].append(
                    surface_id
                )
        waiting = {each.deduplication_id for each in self._queues.unfinished(name=_WORKFLOW)} if turns else ()
        for (is_calm, name), surface_ids in turns.items():
            if name not in waiting:
                options = options_for(_QUEUES[is_calm], _WORKFLOW)
                options["deduplication_id"] = name
                with suppress(dbos_errors.DBOSQueueDeduplicatedError), self._database.writing() as connection:
                    self._queues.client.enqueue_in_transaction(connection, options, surface_ids, is_calm)
