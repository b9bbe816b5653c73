"""Learning from a surface's journal. It may be cut off, or run twice at once, with no harm."""

import logging
import time
from dataclasses import replace

import sqlalchemy as sa

from rismask.control import replica, saving
from rismask.service.runtime.settings import Settings
from rismask.service.store.database import Database
from rismask.service.store.schema import surfaces
from rismask.service.surfaces import records
from rismask.service.surfaces.models import Model, Models, blank, set_mode, status_at
from rismask.service.surfaces.records import Json, Row

_log = logging.getLogger("rismask.surfaces")

# A turn goes on for so long while new steps come. Then other surfaces get theirs.
_TURN_S = 1.0
# After so many a snapshot is written anyway, so that a node that has no copy need not follow more.
_SAVED_ENTRIES = 256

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
        looks = []
        for surface_id in surface_ids:
            started = ended = time.monotonic()
            while outcome := self._look(surface_id, is_calm, is_first=ended == started):
                looks.append((outcome, time.monotonic() - ended))
                if is_calm or (ended := time.monotonic()) > started + _TURN_S:
                    break
        return looks

    def _look(self, surface_id: int, is_calm: bool, *, is_first: bool) -> str | None:
        with self._database.reading() as connection:
            row = connection.execute(self._row, {"of": surface_id}).first()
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
        if not (is_same and model.seq - model.saved_seq < _SAVED_ENTRIES):
            model = replace(model, revision=row.revision + 1, saved_seq=model.seq)
        if not self._publish(row, model):
            return "overtaken"
        self._models.keep(row.id, model)
        return "unchanged" if is_same else outcome

    def _publish(self, row: Row, model: Model) -> bool:
        """Whether it could. It cannot if the surface has changed under it."""
        state, status = model.state, status_at(model.draft(row).state, row)
        snapshot = saving.packed(state, seq=model.seq) if model.revision > row.revision else None
        is_calm = replica.is_calm(state) or (status["health"] == "no_gateway" and row.num_steps > 0)
        columns = {
            "revision": model.revision,
            "health": status["health"],
            "best": status["best"]["hex"],
            "is_calm": is_calm,
            "learned_seq": row.seq,
            "learned_at": row.now,
            "judged_s": state.stepped_s,
            "due_steps": row.num_steps + (replica.CALM_STEPS if is_calm else 1),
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
