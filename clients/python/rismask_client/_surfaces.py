"""What the clients can do with installed surfaces."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Unpack
from urllib.parse import quote

from rismask_client._answers import (
    SurfaceHistory,
    SurfaceLog,
    SurfacePage,
    SurfaceReceipt,
    SurfaceReports,
    SurfaceStatus,
    SurfaceStep,
)
from rismask_client._bodies import as_mask, body, with_nulls
from rismask_client._errors import InvalidRequest
from rismask_client._flow import Flow, exchange, request
from rismask_client._generated import arguments as more
from rismask_client._generated.masks import MaskLike
from rismask_client._parsing import parse

SURFACES = "/v1/surfaces"


def _path(name: str) -> str:
    if not name.strip(".") or "/" in name:
        raise InvalidRequest(
            f"name: got {name!r}; expected a name with no slash, and not only dots", field="name"
        )
    return f"{SURFACES}/{quote(name, safe='', errors='replace')}"


def put_surface(
    name: str, scene: Mapping[str, Any], *, interval_s: float, **arguments: Unpack[more.PutSurface]
) -> Flow[SurfaceStatus]:
    """Register a surface, or change its settings. They are those of `rismask.Controller`."""
    content = body({"scene": scene, "interval_s": interval_s, **arguments})
    return parse(SurfaceStatus, (yield from exchange("PUT", _path(name), content)))


def list_surfaces(
    *, limit: int = 50, cursor: str | None = None, health: str | None = None
) -> Flow[SurfacePage]:
    """A page of statuses, the oldest surface first. Pass its `next_cursor` for the next."""
    params = {"limit": limit, "cursor": cursor, "health": health}
    return parse(SurfacePage, (yield from exchange("GET", SURFACES, params=params)))


def get_surface(name: str, *, time_s: float | None = None) -> Flow[SurfaceStatus]:
    return parse(SurfaceStatus, (yield from exchange("GET", _path(name), params={"time_s": time_s})))


def step_surface(
    name: str, time_s: float | None = None, shown: Iterable[Mapping[str, Any]] | None = None
) -> Flow[SurfaceStep]:
    """The masks to show next. `shown` has an `id` and a `time_s` for each one shown since the last step."""
    content = body({"time_s": time_s, "shown": None if shown is None else list(shown)})
    return parse(SurfaceStep, (yield from exchange("POST", f"{_path(name)}/steps", content)))


def report_to_surface(name: str, reports: Iterable[Mapping[str, Any]]) -> Flow[SurfaceReceipt]:
    """Each has a `user`, a `time_s` and a `power_db`. One with no time may count twice if it is retried."""
    listed = [
        {key: with_nulls(value) for key, value in each.items()} if isinstance(each, Mapping) else each
        for each in reports
    ]
    return parse(SurfaceReceipt, (yield from exchange("POST", f"{_path(name)}/reports", {"reports": listed})))


def set_surface_mode(
    name: str, mode: Literal["auto", "hold", "pinned"], mask: MaskLike | None = None
) -> Flow[SurfaceStatus]:
    """`hold` shows the best mask with no probes, and `pinned` shows `mask`."""
    content = {"mode": mode, "mask": None if mask is None else as_mask(mask, False, "mask", "mask")}
    return parse(SurfaceStatus, (yield from exchange("PUT", f"{_path(name)}/mode", content)))


def surface_history(name: str, *, limit: int = 50, cursor: str | None = None) -> Flow[SurfaceHistory]:
    """A page of its changes, the newest first. To roll back, pin the `best` of one."""
    params = {"limit": limit, "cursor": cursor}
    return parse(SurfaceHistory, (yield from exchange("GET", f"{_path(name)}/history", params=params)))


def surface_reports(name: str, *, limit: int = 200, cursor: str | None = None) -> Flow[SurfaceReports]:
    """A page of the reports that it has taken, the newest first. It ends with a whole batch."""
    params = {"limit": limit, "cursor": cursor}
    return parse(SurfaceReports, (yield from exchange("GET", f"{_path(name)}/reports", params=params)))


def surface_log(name: str, *, user: str | None = None, cursor: str | None = None) -> Flow[SurfaceLog]:
    """Its newest masks and reports, as a table for `risctl fit`. Pass `next_cursor` for older ones."""
    response = yield from request("GET", f"{_path(name)}/log", params={"user": user, "cursor": cursor})
    return SurfaceLog(response.text, response.headers.get("x-rismask-next-cursor"))


def delete_surface(name: str) -> Flow[None]:
    """Forget it, with its reports and its history."""
    yield from exchange("DELETE", _path(name))
