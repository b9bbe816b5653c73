"""The SDK's tracer checks a scene with no service at hand, so it gets a copy of the library's own check."""

import importlib
import inspect
import re

# These need only NumPy and each other.
MODULES = {
    "base": ("arrays", "checks", "errors", "limits"),
    "channel": ("description", "geometry", "propagation"),
}


def modules():
    def copy(name):
        source = inspect.getsource(importlib.import_module(name))
        return f"# A copy of {name}.\n" + re.sub(
            r"(?m)^from rismask\.\w+", "from rismask_client._generated", source
        )

    return {name: copy(f"rismask.{layer}.{name}") for layer, names in MODULES.items() for name in names}
