"""A meter that speaks SCPI, through PyVISA."""

import contextlib
import re
import socket
import warnings
from collections.abc import Iterator
from typing import Any, Self

from rismask_client import DeviceError
from rismask_client._cli import common
from rismask_client._cli.meter import Value, parse_reading
from rismask_client._errors import import_extra

_GREETING_S = 3
_OWN_SWEEP = re.compile(r"(^|;)\s*:?(INIT\w*(:IMM\w*)?\s*($|;)|\*TRG|TRIG\w*:SING|READ|MEAS)", re.IGNORECASE)


class Instrument:
    """One that sweeps by itself answers with its last sweep, which belongs to the mask before.

    So it is put on hold, and each reading starts a sweep and waits for its end, unless the query does that.
    """

    def __init__(
        self, resource: str, query: str, *, setup: str | None, trigger: str | None, timeout_s: float
    ) -> None:
        """With no `trigger`, that is the standard's. An empty one turns it off."""
        self._visa = import_extra("pyvisa", "visa")
        import_extra("pyvisa_py", "visa")
        self._name, self._query, self._timeout_s = resource, query, timeout_s
        self._session: Any = None
        self._trigger = trigger
        if trigger is None:
            self._trigger = "INIT:IMM" if not _OWN_SWEEP.search(query) and self._can_wait() else ""
        with self._talking() as session:
            if setup:
                self._ask(session, setup)
            if self._trigger and trigger is None:
                session.write("INIT:CONT OFF")

    def read(self, kind: str) -> Value:
        with self._talking() as session:
            if self._trigger:
                session.write(self._trigger)
                session.query("*OPC?")
            reply = self._ask(session, self._query)
        # SCPI has no decimal comma. An analyser's marker gives a second number, which for a level is 0.
        fields = reply.split(",")
        if (
            kind == "dbm"
            and len(fields) == 2
            and re.fullmatch(r"\s*[+-]?[0.]+(e[+-]?\d+)?\s*", fields[1], re.IGNORECASE)
        ):
            fields.pop()
        return parse_reading(", ".join(fields), kind, f"{self._name} answered")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def _ask(self, session: Any, text: str) -> str:
        """The answer to its last query. Several come on one line, with semicolons, or on a line each."""
        session.write(text)
        answers: list[str] = []
        while len(answers) < sum("?" in part for part in re.sub(r"'[^']*'|\"[^\"]*\"", "", text).split(";")):
            answers += session.read().strip().split(";")
        return answers[-1] if answers else ""

    def _can_wait(self) -> bool:
        with self._talking() as session:
            session.timeout = 1000 * min(self._timeout_s, _GREETING_S)
            with contextlib.suppress(self._visa.VisaIOError):
                if session.query("*OPC?").strip().lstrip("+") == "1":
                    session.timeout = 1000 * self._timeout_s
                    return True
        self._close()
        common.warn(
            f"{self._name} does not answer *OPC?, so no sweep is started. If it lags, add --settle-ms."
        )
        return False

    @contextlib.contextmanager
    def _talking(self) -> Iterator[Any]:
        """A failure ends the connection, or a late answer would pass for the next one."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield self._session or self._opened()
        # pyvisa-py raises plain exceptions too.
        except Exception as error:
            self._close()
            is_late = getattr(error, "error_code", None) == self._visa.constants.StatusCode.error_timeout
            cause = f"gave no answer within {self._timeout_s:g} s" if is_late else f"failed: {error}"
            raise DeviceError(f"{self._name} {cause}") from None

    def _opened(self) -> Any:
        limit_ms = max(round(1000 * self._timeout_s), 1)
        self._visa.rname.parse_resource_name(self._name)
        self._session = session = self._visa.ResourceManager("@py").open_resource(
            self._name, open_timeout=limit_ms
        )
        session.timeout, session.read_termination, session.write_termination = limit_ms, "\n", "\n"
        session.encoding = "latin-1"
        # Or each command that follows another would wait 40 ms for an acknowledgement.
        with contextlib.suppress(Exception):
            link = session.visalib.sessions[session.session].interface
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return session

    def _close(self) -> None:
        if self._session is not None:
            with contextlib.suppress(Exception):
                self._session.close()
        self._session = None
