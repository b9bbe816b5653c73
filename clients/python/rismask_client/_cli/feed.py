"""Turn a network's output into a surface's reports, for good."""

import argparse
import contextlib
import time
from collections.abc import Iterator
from datetime import UTC, datetime

from rismask_client import InvalidRequest, TransportError, Unavailable
from rismask_client._cli import common, connection, file_flags
from rismask_client._cli.feeding import sources
from rismask_client._cli.feeding.format import Format, Told
from rismask_client._cli.feeding.loop import Feed, beside
from rismask_client._cli.feeding.records import Csv, JsonLines
from rismask_client._cli.feeding.reporter import Report, Reporter
from rismask_client._cli.feeding.sender import Sender
from rismask_client._cli.feeding.sources import Piece
from rismask_client._cli.feeding.stations import Iw, Oai, Ocudu, Srsran
from rismask_client._cli.feeding.times import SourceClock
from rismask_client._cli.notices import Notices
from rismask_client._cli.service_clock import ServiceClock
from rismask_client._cli.stopping import Interrupts

FORMATS: dict[str, type[Format]] = {
    "ocudu": Ocudu,
    "srsran": Srsran,
    "oai": Oai,
    "iw": Iw,
    "jsonl": JsonLines,
    "csv": Csv,
}

_ANSWER_S, _LAST_S = 5, 30  # the waits for one answer, and for the last reports of a pipe that has ended


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the surface, as given to risctl surfaces add")
    parser.add_argument(
        "--from", dest="kind", required=True, choices=FORMATS, metavar="KIND", help=", ".join(FORMATS)
    )
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="a file that grows or is rewritten, ws://HOST:PORT, udp://ADDRESS:PORT, or - for a pipe",
    )
    parser.add_argument("--metric", metavar="NAME", help="the figure to take as the level")
    parser.add_argument("--user-field", metavar="NAME", help="for jsonl and csv; '' if there is one user")
    parser.add_argument(
        "--time-field", metavar="NAME", help="for jsonl and csv; '' to go by each record's arrival"
    )
    parser.add_argument(
        "--columns",
        type=file_flags.column_names,
        help="for csv with no header, as in time_s,user,power_db; - skips one",
    )
    parser.add_argument("--trust-times", action="store_true", help="send the source's times as they are")
    parser.add_argument("--dry-run", action="store_true", help="print the reports, and send nothing")
    connection.add_flags(parser, json_flag=False, local_flag=False)


def run(arguments: argparse.Namespace) -> None:
    for flag, kinds in (("user_field", "jsonl or csv"), ("time_field", "jsonl or csv"), ("columns", "csv")):
        if getattr(arguments, flag) is not None and arguments.kind not in kinds.split():
            raise InvalidRequest(f"--{flag.replace('_', '-')} goes with --from {kinds}")
    columns = arguments.columns and tuple(arguments.columns)
    reader = FORMATS[arguments.kind](
        Told(arguments.metric, arguments.user_field, arguments.time_field, columns)
    )
    notices = Notices()
    reporter = Reporter(None if arguments.trust_times else SourceClock(reader.prompt_s, notices), notices)
    with contextlib.suppress(KeyboardInterrupt), Interrupts().caught():
        pieces = beside(sources.pieces(arguments.source, reader.greeting, notices))
        feed = Feed(reader, reporter, notices)
        if arguments.dry_run:
            feed.run(pieces, lambda at_s: at_s + time.time() - time.monotonic(), _print)
        else:
            _serve(feed, pieces, arguments)


def _serve(feed: Feed, pieces: Iterator[Piece | None], arguments: argparse.Namespace) -> None:
    with connection.connect(arguments, needs_store=True, timeout_s=_ANSWER_S, retries=0) as client:
        clock = ServiceClock(client)
        # A wrong name or key ends it here, and a service that is away does not.
        with contextlib.suppress(TransportError, Unavailable):
            feed.stated_s = (client.get_surface(arguments.name).settings or {}).get("interval_s")
        sender, last_s = Sender(client, arguments.name, feed.notices), 1
        try:
            feed.run(pieces, clock.time_s, sender.send)
            last_s = _LAST_S
        finally:
            num_unsent = sender.wait(last_s)
        if num_unsent:
            raise TransportError(f"the source has ended, and {num_unsent:,} reports could not be sent")


def _print(reports: list[Report]) -> None:
    for user, time_s, power_db in reports:
        moment = datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")
        print(f"{moment}  {common.printable(user)}  {power_db:g} dB", flush=True)
