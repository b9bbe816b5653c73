"""The DBOS queues on which work waits for a worker. Outcomes live in our own tables."""

import time
from typing import Any

from dbos import DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions, WorkflowSerializationFormat

from rismask.service.store.database import Database

APPLICATION = "rismask"
# DBOS runs a workflow only on the version that it was queued for, so this stays the same across releases.
APPLICATION_VERSION = "1"
_BATCH = 500


def options_for(queue: str, workflow: str) -> EnqueueOptions:
    return {
        "queue_name": queue,
        "workflow_name": workflow,
        "app_version": APPLICATION_VERSION,
        "serialization_type": WorkflowSerializationFormat.PORTABLE,
    }


class Queues:
    def __init__(self, database: Database) -> None:
        self.client = DBOSClient(
            system_database_engine=database.engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            retry_connection_errors=False,
        )

    def unfinished(self, **filters: Any) -> list[Any]:
        return self._listed(status=["ENQUEUED", "PENDING"], **filters)

    def busy_executors(self) -> set[str]:
        return {each.executor_id for each in self._listed(status="PENDING") if each.executor_id}

    def forget_finished(self) -> None:
        ended = self._listed(
            status=["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"],
            completed_before=time.strftime("%Y-%m-%dT%H:%M:%S+00:00", time.gmtime(time.time() - 60)),
            limit=_BATCH,
        )
        if ended:
            self.client.delete_workflows([workflow.workflow_id for workflow in ended])

    def _listed(self, **filters: Any) -> list[Any]:
        return self.client.list_workflows(**filters, load_input=False, load_output=False)
