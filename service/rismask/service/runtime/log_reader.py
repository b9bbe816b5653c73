"""A program that reads the file `upload` in a folder with the client's reader, which imports nothing of ours.

It prints the fields of a fit as a JSON object, or else the cause as a JSON string.
"""

import importlib
import json
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

_MOST_BYTES = 3 * 2**30
# An HDF5 file can refer to other files of this machine.
_UNREAD = "mat v7.3"


def read(client: Any, path: Path, options: dict[str, Any]) -> dict[str, Any]:
    if client.files._formats.variables.format_of(path) == _UNREAD:
        raise client.FileError("is HDF5, which only risctl fit reads")
    if "columns" in options:
        options["columns"] = [name.strip().lower() for name in options["columns"].split(",")]
    if "where" in options:
        pairs = (each.rpartition("=") for each in options["where"].split(";"))
        options["where"] = {name.strip(): value.strip() for name, _, value in pairs}
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        log = client.files.read_measurements(path, **options)
    measured_db = log.power_db
    if log.csi is not None:
        measured_db = 10 * np.log10((np.abs(log.csi.reshape(len(log.csi), -1)) ** 2).sum(axis=1) + 1e-300)
    return {
        "request": client._bodies.body(vars(log)),
        "measured_db": client._bodies.with_nulls(measured_db),
        "read_as": log.read_as,
        "warnings": [str(each.message) for each in caught or ()],
    }


def main() -> None:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES, _MOST_BYTES))
        os.nice(10)
    # The wheel has the client here, so that the service needs no second distribution.
    sys.path.insert(0, str(Path(__file__).parents[2] / "_bundled"))
    importlib.import_module("rismask_client.files")
    client, options = sys.modules["rismask_client"], json.loads(sys.argv[2])
    os.chdir(sys.argv[1])
    path = Path("upload").rename(re.sub(r"^\.|[^\w .()+-]", "_", options.pop("name")[-50:]) or "log")
    answer: object
    try:
        answer = read(client, path, options)
    except client.RismaskError as error:
        answer = re.sub(rf"^{re.escape(path.name)}[:,] ", "", str(error))
    except MemoryError:
        answer = "is too large to read here; use risctl fit"
    print(client._bodies.serialize(answer).decode())


if __name__ == "__main__":
    main()
