"""A process's copies of the controllers. Each is a snapshot, and the entries of the journal after it."""

import json
import logging
import threading
from contextlib import suppress
from dataclasses import dataclass, replace

import sqlalchemy as sa
from cachetools import LRUCache

from rismask.base.errors import InputError
from rismask.control import replica, saving
from rismask.control.answers import status_of
from rismask.control.controller import checked
from rismask.control.settings import Settings
from rismask.control.state import Counts, Mode, Stage, State
from rismask.control.timeline import Timing
from rismask.service.surfaces import records
from rismask.service.surfaces.clock import Clock
from rismask.service.surfaces.records import Json, Row

_log = logging.getLogger("rismask.surfaces")

_LEAST_CELLS = 256  # that a model counts as, since its users' reports take room too


@dataclass(frozen=True)
class Model:
    """One that is kept is never changed, so that a failed write leaves no trace."""

    given: bytes  # its settings, as they are stored
    state: State
    revision: int
    seq: int  # of the last entry in it
    saved_seq: int  # and in its snapshot
    is_lost: bool = False  # it has no snapshot that fits, so it knows nothing of the room

    def draft(self, row: Row) -> "Model":
        """A copy to change, with all that the row is the truth of."""
        state = self.state.copy()
        state.num_reports, state.counts = row.num_reports, Counts(**row.counts)
        set_mode(state, row)
        return replace(self, state=state)


def set_mode(state: State, row: Row) -> None:
    if row.mode != state.mode or row.mode == Mode.PINNED:
        target = state.target if row.mode == state.mode else None
        pinned = replica.mask_of(state.settings, row.best) if row.mode == Mode.PINNED else None
        state.set_mode(Mode(row.mode), pinned)
        state.target = target
    else:
        state.pinned = None


def status_at(state: State, row: Row, time_s: float | None = None) -> Json:
    """By default now, on the surface's own clock. It changes the draft that it is given."""
    clock = Clock(**row.clock)
    time_s = clock.time_s(row.now) if time_s is None else time_s
    for user in state.users.values() if row.judged_s is not None else ():
        user.judged_s = max(user.judged_s, min(user.last_s, row.judged_s))
    return {"name": row.name, "time_s": time_s, "skew_s": clock.skew_s} | status_of(state, time_s).raw


class Models:
    def __init__(self, most_cells: int) -> None:
        self._lock = threading.Lock()
        self._kept: LRUCache[int, Model] = LRUCache(
            most_cells, lambda model: max(model.state.settings.cells.count, _LEAST_CELLS)
        )

    def keep(self, surface_id: int, model: Model) -> None:
        # One that is larger than the whole cache is refused.
        with self._lock, suppress(ValueError):
            self._kept[surface_id] = model

    def drop(self, surface_id: int) -> None:
        with self._lock:
            self._kept.pop(surface_id, None)

    def of_revision(self, connection: sa.Connection, row: Row) -> Model:
        """It may lack the newest entries."""
        with self._lock:
            kept = self._kept.get(row.id)
        if kept is not None and kept.revision == row.revision and kept.seq <= row.seq:
            return kept
        given = records.read_part(connection, row.id, "settings")
        if kept is not None and kept.given == given:
            model = _loaded(connection, row, given, kept.state.settings)
            model.state.untested = kept.state.untested
            return model
        return _loaded(connection, row, given, checked(json.loads(given))[1])

    def current(self, connection: sa.Connection, row: Row) -> Model:
        """With all entries, but with nothing learned from those after its snapshot."""
        model = self.of_revision(connection, row)
        if model.seq < row.seq:
            state = model.state.copy()
            for entry in records.entries(connection, row.id, model.seq, row.seq):
                replica.follow(state, entry)
            model = replace(model, state=state, seq=row.seq)
        self.keep(row.id, model)
        return model


def _loaded(connection: sa.Connection, row: Row, given: bytes, settings: Settings) -> Model:
    try:
        body = saving.unpacked(records.read_part(connection, row.id, "snapshot"))
        return Model(given, saving.state_of(body, settings), row.revision, body["seq"], body["seq"])
    except InputError as error:
        fields = {"surface": row.name, "key_name": row.owner or None, "cause": str(error)}
        _log.warning("a surface's model is rebuilt from its reports", extra={"fields": fields})
        return Model(given, blank(connection, row, settings), row.revision, 0, 0, is_lost=True)


def blank(connection: sa.Connection, row: Row, settings: Settings) -> State:
    """It knows no user, but has the best mask and the feed's timing that the surface last showed."""
    state = State.first(settings)
    state.best = replica.mask_of(settings, row.best)
    with suppress(ValueError, KeyError, TypeError):
        status = json.loads(records.read_part(connection, row.id, "status"))
        delay_s, smoothing, window_s = (
            float(status[name] if getattr(settings, name) is None else getattr(settings, name))
            for name in ("delay_s", "smoothing", "window_s")
        )
        state.timing = state.timing or Timing(delay_s, smoothing, window_s, settings.interval_s / 20, 0.1)
        state.is_timed, state.stage = True, Stage.RUNNING
    return state
