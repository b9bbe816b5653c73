"""A client for the rismask service: NumPy in, NumPy out.

The public surface is the names below and the modules `files`, `plots`, `raytracing`, `serial` and `wiring`.
"""

from rismask_client._answers import (
    Answer,
    Calibration,
    FieldMap,
    FitQuality,
    Following,
    GoalValue,
    Job,
    JobPage,
    Location,
    Mask,
    Objective,
    Plan,
    Reading,
    SurfaceMask,
    Target,
    Tuning,
)
from rismask_client._client import AsyncClient, Client
from rismask_client._errors import (
    APIError,
    AuthenticationError,
    Conflict,
    DeviceError,
    FileError,
    InvalidRequest,
    JobFailed,
    MissingExtra,
    NotFound,
    RismaskError,
    Timeout,
    TransportError,
    Unavailable,
)

__all__ = [
    "APIError",
    "Answer",
    "AsyncClient",
    "AuthenticationError",
    "Calibration",
    "Client",
    "Conflict",
    "DeviceError",
    "FieldMap",
    "FileError",
    "FitQuality",
    "Following",
    "GoalValue",
    "InvalidRequest",
    "Job",
    "JobFailed",
    "JobPage",
    "Location",
    "Mask",
    "MissingExtra",
    "NotFound",
    "Objective",
    "Plan",
    "Reading",
    "RismaskError",
    "SurfaceMask",
    "Target",
    "Timeout",
    "TransportError",
    "Tuning",
    "Unavailable",
]
__version__ = "0.3.0"
