"""One tree of exceptions."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rismask_client._generated.answers import Job


class RismaskError(Exception):
    """The root of everything that this package raises."""


class TransportError(RismaskError):
    """The service could not be reached, or what answered was not the service."""


class Timeout(TransportError):
    """No answer, or no end of a job, in the time allowed."""


class APIError(RismaskError):
    """A request was refused. `field` names the field at fault, if one is."""

    def __init__(self, detail: str, status: int = 422, field: str | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.status = status
        self.field = field


class InvalidRequest(APIError):
    """400, 413 or 422, or arguments that cannot be sent."""


class AuthenticationError(APIError):
    """401 or 403."""


class NotFound(APIError):
    """404."""


class Conflict(APIError):
    """409."""


class Unavailable(APIError):
    """429, 502, 503 or 504, still after the retries."""


class JobFailed(RismaskError):
    """A job that was waited for failed or was cancelled."""

    def __init__(self, job: "Job") -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        return f"job {self.job.id} " + (
            f"failed: {self.job.error}" if self.job.error else f"was {self.job.status}"
        )


class FileError(RismaskError):
    """A file cannot be read, or can be read in two ways."""


class DeviceError(RismaskError):
    """A surface or an instrument did not do as asked."""


class MissingExtra(RismaskError, ImportError):
    """An optional dependency is not installed."""


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtra(
            f"this needs the '{extra}' extra: pip install 'rismask-client[{extra}]' "
            f"(in a checkout: pip install './clients/python[{extra}]')"
        ) from None
