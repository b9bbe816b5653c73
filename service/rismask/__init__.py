"""The best bitmask for a reconfigurable intelligent surface, in process.

The names below are the library's whole public surface. Its modules are internal. Each function takes the
fields of its route as keywords, so a saved request works: `rismask.optimize(**json.load(file))`.
"""

from rismask import _moved
from rismask.base.errors import InputError
from rismask.base.masks import Mask
from rismask.calibration.calibrate import calibration_fit, calibration_probes
from rismask.calibration.results import Calibration, Tuning
from rismask.calibration.tuning import tune
from rismask.control.answers import ControlStatus, ControlStep
from rismask.control.controller import Controller
from rismask.following.follow import Following, follow
from rismask.optimizing.evaluation import FieldMap, evaluate, field
from rismask.optimizing.optimizer import optimize
from rismask.problem.solution import GoalValue, Objective, Solution, SurfaceMask
from rismask.sensing.estimate import Target
from rismask.sensing.location import Location
from rismask.sensing.sense import Plan, locate, plan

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
__version__ = "0.3.0"

_moved.keep_old_names()
