"""The queue on which the legs of jobs wait for a worker."""

import time

import sqlalchemy as sa

from rismask.service.store.queues import Queues, options_for

QUEUE = "localization"
WORKFLOW = "run_leg"
# Keeps priorities, which are seconds, within 32 bits until the 2090s.
_EPOCH = 1_700_000_000


def workflow_id(job_id: str, leg_number: int) -> str:
    return f"{job_id}.{leg_number}"


class JobLegQueue:
    def __init__(self, queues: Queues) -> None:
        self._queues = queues

    def add(self, connection: sa.Connection, job_id: str, leg_number: int, *, backlog: int = 0) -> None:
        """Queue a leg in the transaction that writes its job, so that neither exists without the other.

        A leg goes back one second for each job that its owner has waiting, which lets other owners through.
        """
        options = options_for(QUEUE, WORKFLOW)
        options["workflow_id"] = workflow_id(job_id, leg_number)
        options["priority"] = max(1, int(time.time()) - _EPOCH) + backlog
        self._queues.client.enqueue_in_transaction(connection, options, job_id, leg_number)

    def unfinished(self, workflow_ids: list[str]) -> set[str]:
        return {workflow.workflow_id for workflow in self._queues.unfinished(workflow_ids=workflow_ids)}
