"""List, show, cancel or delete localization jobs."""

import argparse
from functools import partial

from rismask_client import InvalidRequest
from rismask_client._cli import common, connection
from rismask_client._cli.locate import show_job


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", nargs="?", default="list", choices=("list", "show", "cancel", "delete"))
    parser.add_argument("id", nargs="?", help="the job")
    parser.add_argument("--status", help="list only jobs with this status")
    parser.add_argument("--limit", type=int, default=50, help="list at most so many (50)")
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    if (arguments.id is None) != (arguments.action == "list"):
        raise InvalidRequest("show, cancel and delete take a job's id, and list takes none")
    with connection.connect(arguments, needs_store=True) as client:
        if arguments.action == "delete":
            client.delete_job(arguments.id)
            return
        if arguments.action != "list":
            act = client.get_job if arguments.action == "show" else client.cancel_job
            show_job(act(arguments.id), as_json=arguments.json)
            return
        jobs, cursor = common.paged(
            partial(client.list_jobs, status=arguments.status), "jobs", arguments.limit
        )
    if arguments.json:
        common.show_json({"jobs": [job.raw for job in jobs], "next_cursor": cursor})
        return
    print(f"{'id':<32}  {'created (UTC)':<19}  {'status':<9}  done  method  source")
    for job in jobs:
        created = f"{job.created_at:%Y-%m-%d %H:%M:%S}"
        print(
            common.printable(
                f"{job.id}  {created}  {job.status:<9}  {job.progress:4.0%}  {job.method:<6}  {job.source}"
            )
        )
