"""The SDK installs without the library, so it gets a copy of the mask, the printing and a scene's check."""

import importlib
import inspect
import re

# These need only NumPy and each other.
MODULES = {
    "base": ("arrays", "caching", "checkpoints", "checks", "errors", "limits", "masks", "printing"),
    "channel": ("description", "geometry", "propagation"),
}


def modules():
    def copy(name):
        source = inspect.getsource(importlib.import_module(name))
        return f"# A copy of {name}.\n" + re.sub(
            r"(?m)^from rismask\.\w+", "from rismask_client._generated", source
        )

    return {name: copy(f"rismask.{layer}.{name}") for layer, names in MODULES.items() for name in names}
