"""Modules that have moved since a release answer to their old names too, for imports and for pickles."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_LAYERS = {
    "base": "arrays checkpoints checks complex_arrays errors limits masks notes printing sealed wording work",
    "compute": "compiling complex_lanes jit kernel_cache lanes stoppable threads",
    "problem": "solution",
    "optimizing": "evaluation optimizer",
    "service": "api jobs runtime server",
}
_NEW_NAMES = {
    f"rismask.{name}": f"rismask.{layer}.{name}" for layer, names in _LAYERS.items() for name in names.split()
}


class _OldNames:
    """A finder and a loader, for `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        top = ".".join(name.split(".", 2)[:2])
        if top not in _NEW_NAMES:
            return None
        new_name = _NEW_NAMES[top] + name.removeprefix(top)
        return ModuleSpec(name, self, loader_state=new_name)  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Python hands out what it then finds under the name, so both names give one module."""
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


def keep_old_names() -> None:
    # First in line, or the files of a moved package would be loaded a second time under its old name.
    sys.meta_path.insert(0, _OldNames())
    add_attributes()


def add_attributes() -> None:
    """`import rismask` alone gives those that the library itself loads, as its attributes."""
    for old, new in _NEW_NAMES.items():
        if new in sys.modules:
            importlib.import_module(old)
