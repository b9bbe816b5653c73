"""Importing Sionna RT, and reading a room with it."""

import importlib
import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rismask_client._errors import FileError, MissingExtra, import_extra
from rismask_client.files._report import report

# With LLVM 15, which Dr.Jit accepts, a trace aborts the process.
_LEAST_LLVM = 16
_NEEDS_LLVM = (
    f"Sionna RT needs LLVM {_LEAST_LLVM} or later to run on a processor, and found {{}}. Install it (on "
    "Debian or Ubuntu: apt install libllvm19; on macOS: brew install llvm). If it is not found then, name "
    "its libLLVM file in DRJIT_LIBLLVM_PATH before Python starts"
)


def import_sionna() -> Any:
    """`sionna.rt`, once it is known to be able to trace."""
    drjit = import_extra("drjit", "raytracing")
    import_extra("mitsuba", "raytracing")
    version = drjit.detail.llvm_version()[0] if drjit.has_backend(drjit.JitBackend.LLVM) else None
    try:
        sionna = importlib.import_module("sionna.rt")
    except ModuleNotFoundError:
        return import_extra("sionna.rt", "raytracing")
    except ImportError:
        raise MissingExtra(_NEEDS_LLVM.format("none")) from None
    if importlib.import_module("mitsuba").variant().startswith("llvm") and (version or 0) < _LEAST_LLVM:
        raise MissingExtra(_NEEDS_LLVM.format(f"version {version}"))
    return sionna


def load_room(path: Path) -> Any:
    """Sionna's own `load_scene` would take the text as being in the locale's encoding."""
    sionna, mitsuba = import_sionna(), importlib.import_module("mitsuba")
    usual = mitsuba.file_resolver()
    beside = mitsuba.FileResolver(usual)
    beside.append(os.fspath(path.absolute().parent))
    try:
        mitsuba.set_file_resolver(beside)
        room = sionna.load_scene_from_string(
            ElementTree.tostring(ElementTree.parse(path).getroot(), "unicode")
        )
    # Its readers raise errors of many kinds.
    except Exception as error:
        cause = error.strerror if isinstance(error, OSError) else " ".join(str(error).split())[:300]
        raise FileError(f"{path}: cannot be read as a Sionna RT scene in Mitsuba's XML: {cause}") from None
    finally:
        mitsuba.set_file_resolver(usual)
    materials = ", ".join(sorted(room.radio_materials))[:200] or "nothing"
    report(path, f"Mitsuba's XML; as a room in metres, of {materials}")
    return room
