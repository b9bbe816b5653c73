"""The ways in which kernels are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

from rismask.compute.kernel_cache import cache_of
from rismask.compute.parts import PartCompiler

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    return _compiled(function, fastmath={"contract"})


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, which lets them use vector registers."""
    return _compiled(function, fastmath={"contract", "reassoc"})


def inner_kernel(function: Function) -> Function:
    """A part of other kernels. It is inlined and may not allocate, so it counts no references to arrays."""
    return _part(function, forceinline=True, _nrt=False)


def called_kernel(function: Function) -> Function:
    """A part of other kernels that is too large to inline, or that allocates. Python cannot call it."""
    return _part(function)


def _part(function: Function, **options: object) -> Function:
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": PartCompiler}
    return cast(Function, numba.njit(error_model="numpy", fastmath={"contract"}, **options)(function))


def _compiled(function: Function, fastmath: set[str]) -> Function:
    compiled = numba.njit(function, nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True)
    compiled._cache = cache_of(compiled)
    return cast(Function, compiled)
