"""Answers as a notebook prints them, in the library and in the SDK."""

import math
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any


class OneLine:
    """Prints as its type, its headline and its warnings."""

    def __repr__(self) -> str:
        known = (_HEADLINES[kind.__name__] for kind in type(self).__mro__ if kind.__name__ in _HEADLINES)
        listed = [str(part) for part in next(known, _all_fields)(self) if part]
        if warnings := getattr(self, "warnings", None):
            listed.append(f"warnings={warnings}")
        return f"{type(self).__name__}({', '.join(listed)})"


def _all_fields(answer: Any) -> Iterable[object]:
    shown = (item.name for item in fields(answer) if item.repr and item.name != "warnings")
    return (f"{name}={getattr(answer, name)!r}" for name in shown)


def _solution(best: Any) -> Iterable[object]:
    goal, power_db = best.goal, best.objective.power_db
    yield from (best.mask, "no power" if power_db is None else f"{power_db:.2f} dB")
    yield goal and goal.kind != "power" and goal.value is not None and f"{goal.kind} {goal.value:.2f}"
    yield "optimal" if best.optimal else best.gap_db is not None and f"gap {best.gap_db:.3f} dB"


def _place(target: Any) -> str:
    spread = "" if target.std_m is None else f" ± {math.hypot(*target.std_m):.2g}"
    return f"{target.position.round(4).tolist()}{spread} m"


def _location(found: Any) -> Iterable[object]:
    yield "; ".join(map(_place, found.targets)) or "nothing detected"
    yield from (found.ambiguous and "AMBIGUOUS", not found.model_fits and "model does not fit")


def _step(step: Any) -> Iterable[object]:
    return f"{len(step.masks)} masks to show", f"best={step.best}"


def _status(status: Any) -> Iterable[object]:
    yield hasattr(status, "name") and repr(status.name)
    yield from (status.health, status.mode != "auto" and status.mode, f"{len(status.users)} users")
    yield status.gain_db is not None and f"gain {status.gain_db:.1f} ± {status.gain_std_db:.1f} dB"


# By the name of the class. Parts that are false are left out.
_HEADLINES: dict[str, Callable[[Any], Iterable[object]]] = {
    "Mask": lambda mask: (f"{mask.size} cells", mask.hex[:20] + "…" if len(mask.hex) > 24 else mask.hex),
    "Solution": _solution,
    "Answer": _solution,
    "FieldMap": lambda grid: [f"{len(grid.u_m)} × {len(grid.v_m)} points over {' and '.join(grid.axes)}"],
    "Plan": lambda plan: (f"{len(plan.masks)} masks", f"{len(plan.communication_cells)} cells communicate"),
    "Location": _location,
    "Job": lambda job: (job.id, job.status, job.error, job.result),
    "Calibration": lambda fitted: ("trusted" if fitted.fit.trusted else "NOT TRUSTED", f"best={fitted.best}"),
    "Tuning": lambda step: (
        f"{len(step.masks)} masks to measure" if step.masks else "done",
        f"best={step.best}",
    ),
    **dict.fromkeys(("ControlStep", "SurfaceStep"), _step),
    **dict.fromkeys(("ControlStatus", "SurfaceStatus"), _status),
    "Following": lambda step: (
        "locked" if step.locked else "NOT LOCKED",
        step.direction is not None and f"towards {step.direction.round(3).tolist()}",
        step.masks[0],
    ),
}
