"""Learning from a surface's journal. It may be cut off, or run twice at once, with no harm."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace

import sqlalchemy as sa

from rismask.control import replica, saving
from rismask.service.runtime.settings import Settings
from rismask.service.store.database import Database
from rismask.service.store.errors import StoreUnavailable
from rismask.service.store.schema import surfaces
from rismask.service.surfaces import records
from rismask.service.surfaces.models import Model, Models, blank, set_mode, status_at
from rismask.service.surfaces.records import Json, Row

_log = logging.getLogger("rismask.surfaces")

# A turn goes on for so long while new steps come. Then other surfaces get theirs.
_TURN_S = 1.0
# After so many a snapshot is written anyway, so that a node that has no copy need not follow more. The
# number differs among surfaces, since those that started together would otherwise all be reloaded at once.
_SAVED_ENTRIES = range(131, 383, 4)

_LEARNED = surfaces.update().where(
    surfaces.c.id == sa.bindparam("of"),
    surfaces.c.revision == sa.bindparam("under"),
    surfaces.c.learned_seq <= sa.bindparam("until"),
)


class Learner:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._models = database, Models(settings.cached_cells)
        self._row = records.rows(self._database).where(surfaces.c.id == sa.bindparam("of"))

    def take_turns(self, surface_ids: list[int], is_calm: bool) -> list[tuple[str, float]]:
        """Gives each look's outcome and its time."""
        looks: list[tuple[str, float]] = []
        for surface_id in surface_ids:
            try:
                looks += self._turn(surface_id, is_calm)
            except StoreUnavailable:
                break
            except Exception:
                _log.exception("a learner failed", extra={"fields": {"surface_id": surface_id}})
                looks.append(("failed", 0))
        return looks

    def _turn(self, surface_id: int, is_calm: bool) -> Iterator[tuple[str, float]]:
        started = ended = time.monotonic()
        while outcome := self._look(surface_id, is_calm, is_first=ended == started):
            yield outcome, time.monotonic() - ended
            if is_calm or (ended := time.monotonic()) > started + _TURN_S:
                return

    def _look(self, surface_id: int, is_calm: bool, *, is_first: bool) -> str | None:
        with self._database.reading() as connection:
            row = records.first_row(connection, self._row, of=surface_id)
            if row is None or not (is_first or row.num_steps >= row.due_steps):
                return None
            model = self._models.of_revision(connection, row)
            entries = records.entries(connection, row.id, model.seq, row.seq)
        if is_calm and model.is_lost:
            # Rebuilding takes long, and calm surfaces share one learner.
            with self._database.writing() as connection:
                connection.execute(surfaces.update().where(surfaces.c.id == row.id).values(is_calm=False))
            return None
        state, outcome = model.state.copy(), "rebuilt" if model.is_lost else "changed"
        try:
            replica.learn_from(state, entries)
        except Exception:
            # The same entries would fail again, for good.
            _log.exception("a surface starts anew", extra={"fields": {"surface": row.name}})
            with self._database.reading() as connection:
                state, outcome = blank(connection, row, state.settings), "failed"
        set_mode(state, row)
        is_same = outcome == "changed" and replica.outline(state) == replica.outline(model.state)
        model = replace(model, state=state, seq=max(row.seq, model.seq), is_lost=False)
        if not (is_same and model.seq - model.saved_seq < _SAVED_ENTRIES[row.id % len(_SAVED_ENTRIES)]):
            model = replace(model, row=row._replace(revision=row.revision + 1), saved_seq=model.seq)
        if not self._publish(row, model):
            return "overtaken"
        self._models.keep(model)
        return "unchanged" if is_same else outcome

    def _publish(self, row: Row, model: Model) -> bool:
        """Whether it could. It cannot if the surface has changed under it."""
        state, status = model.state, status_at(model.draft(row).state, row)
        snapshot = saving.packed(state, seq=model.seq) if model.row.revision > row.revision else None
        is_calm = replica.is_calm(state) or (status["health"] == "no_gateway" and row.num_steps > 0)
        columns = {
            "revision": model.row.revision,
            "health": status["health"],
            "best": status["best"]["hex"],
            "is_calm": is_calm,
            "learned_seq": row.seq,
            "learned_at": row.now,
            "judged_s": state.stepped_s,
            "due_steps": row.num_steps + (replica.calm_steps(state.settings) if is_calm else 1),
        }
        with self._database.writing() as connection:
            seen = {"of": row.id, "under": row.revision, "until": row.learned_seq}
            if not connection.execute(_LEARNED, seen | columns).rowcount:
                return False
            records.write_part(connection, row.id, "status", records.encoded(status))
            if snapshot is not None:
                records.write_part(connection, row.id, "snapshot", snapshot)
            for change in (name for name in ("best", "health") if columns[name] != getattr(row, name)):
                records.record(connection, row, change, status)
        _tell_health(row, status)
        return True


def _tell_health(row: Row, status: Json) -> None:
    if status["health"] != row.health:
        fields = {"surface": row.name, "key_name": row.owner or None, "health": status["health"]}
        _log.info("a surface's health has changed", extra={"fields": fields})
