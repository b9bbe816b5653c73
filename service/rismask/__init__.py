"""The best bitmask for a reconfigurable intelligent surface, in process.

The names below are the library's whole public surface. Its modules are internal. Each function takes the
fields of its route as keywords, so a saved request works: `rismask.optimize(**json.load(file))`.
"""

import importlib
from typing import TYPE_CHECKING

from rismask import _moved
from rismask.base.errors import InputError
from rismask.base.masks import Mask
from rismask.optimizing.evaluation import FieldMap, evaluate, field
from rismask.optimizing.optimizer import optimize
from rismask.problem.solution import GoalValue, Objective, Solution, SurfaceMask

if TYPE_CHECKING:
    from rismask.calibration.calibrate import calibration_fit, calibration_probes
    from rismask.calibration.results import Calibration, Tuning
    from rismask.calibration.tuning import tune
    from rismask.control.answers import ControlStatus, ControlStep
    from rismask.control.controller import Controller
    from rismask.following.follow import Following, follow
    from rismask.sensing.estimate import Target
    from rismask.sensing.location import Location
    from rismask.sensing.sense import Plan, locate, plan

# These are imported on first use, since they would add half as much again to a first mask.
_LATER = (
    *("calibration.calibrate", "calibration.results", "calibration.tuning"),
    *("control.answers", "control.controller", "following.follow"),
    *("sensing.estimate", "sensing.location", "sensing.sense"),
)

__all__ = [
    "Calibration",
    "ControlStatus",
    "ControlStep",
    "Controller",
    "FieldMap",
    "Following",
    "GoalValue",
    "InputError",
    "Location",
    "Mask",
    "Objective",
    "Plan",
    "Solution",
    "SurfaceMask",
    "Target",
    "Tuning",
    "calibration_fit",
    "calibration_probes",
    "evaluate",
    "field",
    "follow",
    "locate",
    "optimize",
    "plan",
    "tune",
]
__version__ = "0.4.0"

_moved.keep_old_names()


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if not name.startswith("_"):
            for module in _LATER:
                for each, value in vars(importlib.import_module(f"rismask.{module}")).items():
                    if each in __all__ and value.__module__ == f"rismask.{module}":
                        globals().setdefault(each, value)
            _moved.add_attributes()
        if name not in globals():
            raise AttributeError(f"module 'rismask' has no attribute {name!r}")
        return globals()[name]
