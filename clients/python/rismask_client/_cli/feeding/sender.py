"""Posting reports beside their reading, with a bounded backlog while the service is away."""

import threading
import time
from collections import deque
from collections.abc import Iterable
from itertools import islice

from rismask_client import Client, InvalidRequest, RismaskError
from rismask_client._cli.feeding.reporter import Report
from rismask_client._cli.notices import Notices

BACKLOG, _BATCH = 20_000, 1000
_PAUSE_S, _RETRY_S = 0.05, 0.5
_REFUSALS = {
    "from_the_future": "they lie ahead of the gateway's clock",
    "too_old": "they are too old",
    "out_of_range": "their levels cannot be right",
    "too_many_users": "the surface has as many users as it can serve",
}


class Sender:
    def __init__(self, client: Client, name: str, notices: Notices) -> None:
        self._client, self._name, self._notices = client, name, notices
        self._backlog, self._changed = deque[Report](), threading.Condition()
        self._num_gone = 0  # from the backlog's start, whether sent or dropped
        threading.Thread(target=self._run, daemon=True).start()

    def send(self, reports: Iterable[Report]) -> None:
        with self._changed:
            self._backlog.extend(reports)
            if len(self._backlog) > BACKLOG:
                self._forget(len(self._backlog) - BACKLOG)
                self._notices.trouble(
                    "backlog", f"over {BACKLOG:,} reports are waiting, so the oldest are dropped"
                )
            self._changed.notify_all()

    def wait(self, timeout_s: float) -> int:
        """Until all are sent. Gives how many are not."""
        with self._changed:
            self._changed.wait_for(lambda: not self._backlog, timeout_s)
            return len(self._backlog)

    def _forget(self, count: int) -> None:
        for _ in range(count):
            self._backlog.popleft()
            self._num_gone += 1

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._backlog)
                batch, first = list(islice(self._backlog, _BATCH)), self._num_gone
            if is_done := self._post(batch):
                with self._changed:
                    self._forget(first + len(batch) - self._num_gone)
                    self._changed.notify_all()
            time.sleep(_PAUSE_S if is_done else _RETRY_S)

    def _post(self, batch: list[Report]) -> bool:
        """Whether they need not be sent again."""
        try:
            receipt = self._client.report_to_surface(self._name, [each._asdict() for each in batch])
        except InvalidRequest as error:
            self._notices.trouble("invalid", f"{len(batch)} reports were refused: {error}")
            return True
        except (RismaskError, KeyError, TypeError) as error:
            self._notices.trouble("service", f"{error}. The reports wait, and are sent again")
            return False
        self._notices.over("service", "the service is back")
        for fault in receipt.counts.keys() & _REFUSALS.keys():
            self._notices.trouble(
                fault, f"the service left out {receipt.counts[fault]} reports: {_REFUSALS[fault]}"
            )
        return True
