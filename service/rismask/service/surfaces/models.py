"""A process's copies of the controllers. Each is a snapshot, and the entries of the journal after it."""

import json
import logging
import threading
import time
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
from rismask.control.timing import recalled_timing
from rismask.service.surfaces import records
from rismask.service.surfaces.clock import Clock
from rismask.service.surfaces.records import Json, Row

_log = logging.getLogger("rismask.surfaces")

_LEAST_CELLS = 256  # that a model counts as, since its users' reports take room too


@dataclass(frozen=True)
class Model:
    """One that is kept is never changed, so that a failed write leaves no trace."""

    row: Row  # as it was last seen
    behind_s: float  # by which this process's monotonic clock is behind the database's
    given: bytes  # its settings, as they are stored
    state: State
    seq: int  # of the last entry in it
    saved_seq: int  # and in its snapshot
    is_lost: bool = False  # it has no snapshot that fits, so it knows nothing of the room
    is_shared: bool = False  # another node had written last, and is likely to do so again
    is_outdated: bool = False  # a learner has written a newer snapshot

    @property
    def needs_no_reading(self) -> bool:
        """Whether a request may go by it alone. The write then shows if it was wrong to."""
        return self.row.is_calm and self.seq == self.row.seq and not (self.is_shared or self.is_outdated)

    def draft(self, row: Row | None = None) -> "Model":
        """A copy to change, with all that the row is the truth of."""
        row, state = row or self.row, self.state.copy()
        state.num_reports, state.counts = row.num_reports, Counts(**row.counts)
        set_mode(state, row)
        return replace(self, row=row, state=state)


def set_mode(state: State, row: Row) -> None:
    if row.mode != state.mode or row.mode == Mode.PINNED:
        pinned = replica.mask_of(state.settings, row.best) if row.mode == Mode.PINNED else None
        state.set_mode(Mode(row.mode), pinned)


def status_at(state: State, row: Row, time_s: float | None = None) -> Json:
    """By default now, on the surface's own clock. It changes the draft that it is given."""
    clock = Clock(**row.clock)
    time_s = clock.time_s(row.now) if time_s is None else time_s
    if row.judged_s is not None:
        for user in state.users.values():
            user.judged_s = max(user.judged_s, min(user.last_s, row.judged_s))
    return {"name": row.name, "time_s": time_s, "skew_s": clock.skew_s} | status_of(state, time_s).raw


class Models:
    def __init__(self, most_cells: int) -> None:
        self._lock = threading.Lock()
        self._kept: LRUCache[tuple[str, str], Model] = LRUCache(
            most_cells, lambda model: max(model.state.settings.cells.count, _LEAST_CELLS)
        )

    def keep(self, model: Model) -> None:
        # One that is larger than the whole cache is refused.
        with self._lock, suppress(ValueError):
            self._kept[model.row.owner, model.row.name] = model

    def kept(self, owner: str, name: str) -> Model | None:
        with self._lock:
            return self._kept.get((owner, name))

    def drop(self, owner: str, name: str) -> None:
        with self._lock:
            self._kept.pop((owner, name), None)

    def of_revision(self, connection: sa.Connection, row: Row) -> Model:
        """It may lack the newest entries."""
        behind_s, kept = row.now - time.monotonic(), self.kept(row.owner, row.name)
        kept = kept if kept is not None and kept.row.id == row.id else None
        is_shared = kept is not None and kept.seq < row.seq
        if kept is not None and kept.row.revision == row.revision and kept.seq <= row.seq:
            return replace(kept, row=row, behind_s=behind_s, is_shared=is_shared)
        given = records.read_part(connection, row.id, "settings")
        earlier = kept.state if kept is not None and kept.given == given else None
        settings = checked(json.loads(given))[1] if earlier is None else earlier.settings
        try:
            body = saving.unpacked(records.read_part(connection, row.id, "snapshot"))
            state, seq = saving.state_of(body, settings), body["seq"]
        except InputError as error:
            fields = {"surface": row.name, "key_name": row.owner or None, "cause": str(error)}
            _log.warning("a surface's model is rebuilt from its reports", extra={"fields": fields})
            return Model(row, behind_s, given, blank(connection, row, settings), 0, 0, is_lost=True)
        if earlier is not None:
            replica.inherit(state, earlier)
        return Model(row, behind_s, given, state, seq, seq, is_shared=is_shared)

    def current(self, connection: sa.Connection, row: Row) -> Model:
        """With all entries, but with nothing learned from those after its snapshot."""
        model = self.of_revision(connection, row)
        if model.seq < row.seq:
            state = model.state.copy()
            for entry in records.entries(connection, row.id, model.seq, row.seq):
                replica.follow(state, entry)
            model = replace(model, state=state, seq=row.seq)
        self.keep(model)
        return model


def blank(connection: sa.Connection, row: Row, settings: Settings) -> State:
    """It knows no user, but has the best mask and the feed's timing that the surface last showed."""
    state = State.first(settings)
    state.best = replica.mask_of(settings, row.best)
    with suppress(ValueError, KeyError, TypeError):
        status = json.loads(records.read_part(connection, row.id, "status"))
        told = (float(status[name]) for name in ("delay_s", "smoothing", "window_s"))
        state.timing = state.timing or recalled_timing(settings, *told)
        state.is_timed, state.stage = True, Stage.RUNNING
    return state
