"""What a kernel's machine code depends on, as a digest.

numba freezes into a kernel the constants that it names and the kernels that it calls, from whatever file.
They are taken from memory here, since an upgrade may replace the files under a running process.
"""

import hashlib
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(kernel: Any) -> str:
    """Only an edit to what the kernel reaches changes it. Comments and line numbers do not count."""
    package = kernel.py_func.__module__.partition(".")[0]
    parts = _Reach({package, "rismask"}).parts(kernel)
    return hashlib.sha256(repr([np.__version__, *parts]).encode()).hexdigest()[:16]


class _Reach:
    def __init__(self, packages: set[str]) -> None:
        self._packages = packages
        self._seen: set[object] = set()

    def parts(self, item: Any) -> Iterator[object]:
        if isinstance(item, np.ndarray):
            yield item.dtype, item.shape, item.tobytes()
        elif isinstance(item, tuple | list):
            yield getattr(item, "_fields", ()), [list(self.parts(member)) for member in item]
        elif isinstance(item, set | frozenset):
            yield sorted(map(repr, item))
        elif isinstance(item, CodeType):
            yield item.co_code, item.co_names, item.co_argcount, list(self.parts(item.co_consts))
        elif isinstance(item, ModuleType):
            yield item.__name__
        elif not hasattr(item, "__qualname__"):
            yield repr(item)
        else:
            yield item.__module__, item.__qualname__
            if self._is_ours(item.__module__) and item not in self._seen:
                self._seen.add(item)
                yield from self.parts(self._made_of(item))

    def _made_of(self, item: Any) -> list[object]:
        """Of a function, a class, or a kernel or intrinsic, which wraps a function."""
        if isinstance(item, type):
            methods = [member for member in vars(item).values() if isinstance(member, FunctionType)]
            return [getattr(item, "_fields", ()), list(getattr(item, "_field_defaults", {}).items()), methods]
        if not isinstance(item, FunctionType):
            return [item.__wrapped__, sorted(getattr(item, "targetoptions", {}).items())]
        enclosed = [cell.cell_contents for cell in item.__closure__ or ()]
        named = self._named(sorted(set(_names(item.__code__))), item.__globals__, set())
        return [item.__code__, item.__defaults__, enclosed, list(named)]

    def _named(self, names: list[str], space: Mapping[str, Any], entered: set[object]) -> Iterator[object]:
        """What the names stand for. They include attributes, as in `limits.MAX_STATES`."""
        for name in names:
            if name in space:
                yield name, (value := space[name])
                if isinstance(value, ModuleType) and self._is_ours(value.__name__) and value not in entered:
                    entered.add(value)
                    yield from self._named(names, vars(value), entered)

    def _is_ours(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] in self._packages


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
