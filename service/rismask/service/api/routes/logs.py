"""The console's way to the client's reader of logs. Programs call that reader themselves."""

import asyncio
import json
import os
import sys
import tempfile
import threading
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from rismask.base import limits
from rismask.base.errors import InputError
from rismask.service.api.bodies import media_type_of, with_bytes
from rismask.service.api.errors import Refusal, retry_after
from rismask.service.api.rendering import BYTES

router = APIRouter()

_READER = Path(__file__).parents[2] / "runtime" / "log_reader.py"
_PATIENCE_S = 30
_places = threading.Semaphore(4)

Text = Annotated[str | None, Field(max_length=1000)]


class Reading(BaseModel):
    """The flags of `risctl fit`."""

    model_config = ConfigDict(extra="forbid")

    name: str = Field("log", max_length=255)
    num_cells: int | None = Field(None, ge=1, le=limits.MAX_CELLS)
    num_states: int = Field(2, ge=2, le=limits.MAX_STATES)
    num_users: int | None = Field(None, ge=1, le=limits.MAX_COLUMNS)
    columns: Text = None
    where: Text = None
    sheet: Text = None
    decimal_mark: Literal["point", "comma"] | None = None
    phase_unit: Literal["deg", "rad"] | None = None
    header: bool | None = None


@router.post("/v1/console/log", include_in_schema=False)
async def read_log(request: Request, reading: Annotated[Reading, Query()]) -> Response:
    """In a process of its own, which can be ended and has a limit on its memory."""
    if media_type_of(request) != BYTES:
        raise Refusal(415, f"Content-Type: expected {BYTES}")
    if not _places.acquire(blocking=False):
        raise Refusal(503, "too many logs are being read", retry_after(1))
    try:
        with tempfile.TemporaryDirectory() as folder:
            await with_bytes(request, Path(folder, "upload").write_bytes)
            answer = await _read(folder, reading)
    except OSError as error:
        raise Refusal(507, f"the service cannot read a file ({error.strerror}); check its TMPDIR") from None
    finally:
        _places.release()
    if not answer.startswith(b"{"):
        raise InputError("file", json.loads(answer))
    return Response(answer, media_type="application/json")


async def _read(folder: str, reading: Reading) -> bytes:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", _READER, folder, reading.model_dump_json(exclude_none=True)),
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        async with asyncio.timeout(_PATIENCE_S):
            answer = (await process.communicate())[0]
    except TimeoutError:
        raise InputError("file", f"takes over {_PATIENCE_S} s to read here; use risctl fit") from None
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        # Its traceback is in the service's log.
        raise InputError("file", f"stopped the reader, with the status {process.returncode}; use risctl fit")
    return answer
