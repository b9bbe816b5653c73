"""The DBOS queue on which the legs of jobs wait for a worker."""

import time

import sqlalchemy as sa
from dbos import DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions, WorkflowSerializationFormat

from rismask.service.jobs.database import Database

APPLICATION = "rismask"
# DBOS runs a workflow only on the version that it was queued for, so this stays the same across releases.
APPLICATION_VERSION = "1"
QUEUE = "localization"
WORKFLOW = "run_leg"
# Keeps priorities, which are seconds, within 32 bits until the 2090s.
_EPOCH = 1_700_000_000
_BATCH = 500


def workflow_id(job_id: str, leg_number: int) -> str:
    return f"{job_id}.{leg_number}"


class JobLegQueue:
    def __init__(self, database: Database) -> None:
        self.client = DBOSClient(
            system_database_engine=database.engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            retry_connection_errors=False,
        )

    def add(self, connection: sa.Connection, job_id: str, leg_number: int, *, backlog: int = 0) -> None:
        """Queue a leg in the transaction that writes its job, so that neither exists without the other.

        A leg goes back one second for each job that its owner has waiting, which lets other owners through.
        """
        options: EnqueueOptions = {
            "queue_name": QUEUE,
            "workflow_name": WORKFLOW,
            "workflow_id": workflow_id(job_id, leg_number),
            "app_version": APPLICATION_VERSION,
            "serialization_type": WorkflowSerializationFormat.PORTABLE,
            "priority": max(1, int(time.time()) - _EPOCH) + backlog,
        }
        self.client.enqueue_in_transaction(connection, options, job_id, leg_number)

    def unfinished(self, workflow_ids: list[str]) -> set[str]:
        found = self.client.list_workflows(
            workflow_ids=workflow_ids, status=["ENQUEUED", "PENDING"], load_input=False, load_output=False
        )
        return {workflow.workflow_id for workflow in found}

    def busy_executors(self) -> set[str]:
        running = self.client.list_workflows(
            name=WORKFLOW, status="PENDING", load_input=False, load_output=False
        )
        return {workflow.executor_id for workflow in running if workflow.executor_id}

    def forget_finished(self) -> None:
        """Outcomes live in the job's row, so DBOS need not keep a leg that has ended."""
        ended = self.client.list_workflows(
            name=WORKFLOW,
            status=["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"],
            completed_before=time.strftime("%Y-%m-%dT%H:%M:%S+00:00", time.gmtime(time.time() - 60)),
            limit=_BATCH,
            load_input=False,
            load_output=False,
        )
        if ended:
            self.client.delete_workflows([workflow.workflow_id for workflow in ended])
