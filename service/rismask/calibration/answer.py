"""The answer that a fit gives, with a scene or without."""

from dataclasses import replace
from typing import Any, NamedTuple

from rismask.base.arrays import Complexes
from rismask.base.notes import Note
from rismask.base.wording import worded
from rismask.calibration import lines
from rismask.calibration.findings import cells_request
from rismask.calibration.results import Calibration
from rismask.calibration.trust import Checked, judge
from rismask.calibration.users import UserLevel, Users
from rismask.channel.cells import Cells
from rismask.optimizing.optimizer import optimize
from rismask.problem.solution import Solution


class LinearForm(NamedTuple):
    channel: dict[str, Complexes]  # `cascaded` and `direct`, with the axes that a caller gets
    cells: dict[str, Any] | None  # that go with it

    @classmethod
    def of(
        cls,
        cascaded: Complexes,
        direct: Complexes,
        states: Complexes | None,
        cells: Cells,
        axes: tuple[int, ...],
    ) -> "LinearForm":
        """`states` are None for two, which the channel has folded in."""
        obeyed = (
            lines.as_request(cells)
            if states is None
            else cells_request(replace(cells, states=states[..., None]))
        )
        return cls(as_channel(cascaded, direct, axes), obeyed)


def as_channel(cascaded: Complexes, direct: Complexes, axes: tuple[int, ...]) -> dict[str, Complexes]:
    return {"cascaded": cascaded.reshape(len(cascaded), *axes), "direct": direct.reshape(axes)}


def best_of(request: dict[str, Any], users: Users) -> Solution:
    best = optimize(**request, goal=users.request)
    # A fitted channel's phases and shape are ours, so warnings about a caller's slips do not apply to it.
    kept = [note for note in best.notes if note.code not in ("small_phases", "transposed", "active_coupling")]
    return replace(best, warnings=worded(kept), notes=kept)


def answer(
    linear: LinearForm,
    model: dict[str, Any],
    best: Solution,
    checked: Checked,
    levels: list[UserLevel],
    notes: list[Note],
) -> Calibration:
    quality, verdict = judge(checked)
    return Calibration(
        cascaded=linear.channel["cascaded"],
        direct=linear.channel["direct"],
        fit=quality,
        best=best,
        warnings=worded(verdict + notes),
        notes=verdict + notes,
        cells=linear.cells,
        model=model,
        users=levels,
    )
