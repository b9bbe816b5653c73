"""A meter that speaks SCPI, through PyVISA."""

import contextlib
import re
import socket
import time
import warnings
from collections.abc import Iterator
from typing import Any, Self

from rismask_client import DeviceError
from rismask_client._cli import common
from rismask_client._cli.meter import Value, parse_reading
from rismask_client._errors import import_extra

_GREETING_S = 3
# The rest of an answer that was not understood has come by then.
_STRAY_S = 0.2
# A command that starts one sweep, with the number of its channel. READ? has one inside.
_INIT = r"INIT[A-Z]*(\d*)(?::IMM\w*)?\s*(?=$|;)"
_ANY_INIT = re.compile(r"(?:^|;)\s*:?(?:INIT[A-Z]*|READ)(\d*)\b(?!:CONT)", re.IGNORECASE)
_OWN_INIT = re.compile(rf"(?:^|;)\s*:?{_INIT}", re.IGNORECASE)
_OWN_SWEEP = re.compile(rf"(?:^|;)\s*:?(?:{_INIT}|\*TRG|TRIG\w*:SING|READ|MEAS)", re.IGNORECASE)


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
        self._name, self._timeout_s = resource, timeout_s
        self._session: Any = None
        # A new connection gets no late answers of the old one. A serial line does.
        self._is_serial = "ASRL" in resource.upper()
        self._is_behind, self._num_owed = False, 0
        self._hold = self._identity = ""
        if self._is_serial and (identity := self._greeted("*IDN?")).count(",") > 1:
            self._identity = identity
        self._query, self._trigger, hold = self._sweeping(query, trigger)
        with self._talking() as session:
            if setup:
                self._ask(session, setup)
            if hold:
                session.write(hold)
        self._hold = hold

    def read(self, kind: str) -> Value:
        with self._talking() as session:
            if self._trigger:
                self._ask(session, self._trigger)
                if not _is_one(done := self._ask(session, "*OPC?")):
                    raise ValueError(f"it answered *OPC? with {done[:40]!r}")
            reply = self._ask(session, self._query)
        try:
            # SCPI has no decimal comma.
            return parse_reading(reply.replace(",", ", "), kind, f"{self._name} answered")
        except DeviceError:
            # A code for no reading is a whole answer.
            if not re.fullmatch(r"([-+.,\de ]|nan|inf)+", reply, re.IGNORECASE):
                self._lose_track()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def _sweeping(self, query: str, trigger: str | None) -> tuple[str, str, str]:
        """The query, the command that starts a sweep before it, and the one that holds the instrument."""
        is_needed = trigger is None and not _OWN_SWEEP.search(query)
        is_scpi = bool(trigger) or (
            (is_needed or bool(_ANY_INIT.search(query))) and _is_one(self._greeted("*OPC?"))
        )
        if is_needed and not is_scpi:
            common.warn(
                f"{self._name} does not answer *OPC?, so no sweep is started. If it lags, add --settle-ms."
            )
        trigger = "INIT:IMM" if is_needed and is_scpi else trigger or ""
        if is_scpi and not re.search(r"\*OPC\?|\*WAI", query, re.IGNORECASE):
            # INIT returns at once, and a marker would answer before the sweep has ended.
            query = _OWN_INIT.sub(r"\g<0>;*OPC?", query)
        # Several instruments ignore INIT while they sweep by themselves.
        init = _ANY_INIT.search(f"{trigger};{query}")
        return (
            query,
            trigger,
            f"INIT{init[1]}:CONT OFF" if init and (is_scpi or _OWN_INIT.search(query)) else "",
        )

    def _ask(self, session: Any, text: str) -> str:
        """The answer to its last query. Several come on one line, with semicolons, or on a line each."""
        count = sum("?" in part for part in re.sub(r"'[^']*'|\"[^\"]*\"", "", text).split(";"))
        session.write(text)
        self._num_owed += count
        answers: list[str] = []
        while count and self._num_owed > 0:
            if (line := self._line(session, must_come=len(answers) < count)) is None:
                # What it owed from before was never sent.
                self._num_owed = 0
            elif line != self._identity or not line or "*IDN?" in text.upper():
                parts = [line] if line.startswith("#") else line.split(";")
                answers += parts
                self._num_owed = max(self._num_owed - len(parts), 0)
        return answers[-1] if answers else ""

    def _line(self, session: Any, *, must_come: bool) -> str | None:
        try:
            return str(session.read().strip())
        except self._visa.VisaIOError as error:
            if must_come or not self._is_late(error):
                raise
            return None

    def _catch_up(self, session: Any) -> None:
        """Answers come in order, so all before that to *IDN? are late ones. Without it, they are counted."""
        if self._identity:
            session.write("*IDN?")
            give_up_at = time.monotonic() + 2 * self._timeout_s
            while not str(self._line(session, must_come=True)).endswith(self._identity):
                if time.monotonic() > give_up_at:
                    raise ValueError("it keeps sending, and does not answer *IDN?")
            self._num_owed = 0
        elif not self._num_owed:
            time.sleep(_STRAY_S)
            session.read_bytes(session.bytes_in_buffer)
        while self._num_owed > 0 and (line := self._line(session, must_come=False)) is not None:
            self._num_owed = max(self._num_owed - len(line.split(";")), 0)
        self._is_behind = False

    def _greeted(self, query: str) -> str:
        """The answer to a query that it may not know. It is empty if none comes soon."""
        with self._talking() as session:
            session.timeout = 1000 * min(self._timeout_s, _GREETING_S)
            session.write(query)
            answer = self._line(session, must_come=False)
            session.timeout = 1000 * self._timeout_s
        if answer is None:
            self._lose_track()
        return answer or ""

    @contextlib.contextmanager
    def _talking(self) -> Iterator[Any]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                session = self._session or self._opened()
                if self._is_behind:
                    self._catch_up(session)
                yield session
        # pyvisa-py raises plain exceptions too.
        except Exception as error:
            self._lose_track()
            if self._is_late(error):
                raise DeviceError(f"{self._name} gave no answer within {self._timeout_s:g} s") from None
            self._close()
            raise DeviceError(f"{self._name} failed: {error}") from None

    def _lose_track(self) -> None:
        """More may be on its way, which must not pass for the next answer."""
        self._is_behind = self._is_serial
        if not self._is_serial:
            self._num_owed = 0
            self._close()

    def _is_late(self, error: Exception) -> bool:
        return bool(getattr(error, "error_code", None) == self._visa.constants.StatusCode.error_timeout)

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
        if self._hold:
            # It may have been restarted.
            session.write(self._hold)
        return session

    def _close(self) -> None:
        if self._session is not None:
            with contextlib.suppress(Exception):
                self._session.close()
        self._session = None


def _is_one(answer: str) -> bool:
    return answer.lstrip("+") == "1"
