"""The ways in which kernels are compiled."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    return _compiled(function, fastmath={"contract"})


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, which lets them use vector registers."""
    return _compiled(function, fastmath={"contract", "reassoc"})


def inner_kernel(function: Function) -> Function:
    """A part of other kernels. It is inlined and may not allocate, so it counts no references to arrays."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", fastmath={"contract"}, **options)(function))


def called_kernel(function: Function) -> Function:
    """A part of other kernels that is too large to inline, or that allocates. Python cannot call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", fastmath={"contract"}, **options)(function))


def _compiled(function: Function, fastmath: set[str]) -> Function:
    compiled = numba.njit(function, nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True)
    # numba raises this where it can write no cache folder, as on a read-only root.
    with contextlib.suppress(RuntimeError):
        cache = FunctionCache(function)
        cache._cache_file = _CacheFile(cache.cache_path, cache._impl.filename_base)
        compiled._cache = cache
    return cast(Function, compiled)


class _CacheFile(IndexDataCacheFile):  # type: ignore[misc]
    """Named for the whole package's source, since a kernel's parts and constants come from other files too.

    A stamp would not do: numba writes the index before the code, so another process could load the old code.
    """

    def __init__(self, folder: str, name: str) -> None:
        super().__init__(folder, f"{name}.{_source_digest()}", None)

    def save(self, key: object, data: object) -> None:
        for path in Path(self._cache_path).glob("*.nb[ic]"):
            if _source_digest() not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()
        super().save(key, data)


@functools.cache
def _source_digest() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parent
    for path in sorted(package.rglob("*.py")):
        # An editor's lock file may be a link to nowhere.
        with contextlib.suppress(OSError):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
