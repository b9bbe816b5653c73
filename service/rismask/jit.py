"""The ways in which kernels are compiled."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    return _compiled(function, fastmath={"contract"})


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, which lets them use vector registers."""
    return _compiled(function, fastmath={"contract", "reassoc"})


def inner_kernel(function: Function) -> Function:
    """A part of other kernels. It is inlined, and it may not allocate, so it counts no references to arrays.

    numba's cache of a kernel does not notice a change to a part in another file: delete `__pycache__` then.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", fastmath={"contract"}, **options)(function))


def _compiled(function: Function, fastmath: set[str]) -> Function:
    compiled = partial(numba.njit, nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True)
    try:
        return cast(Function, compiled(cache=True)(function))
    except RuntimeError:
        # numba raises this where it can write no cache folder, as on a read-only root.
        return cast(Function, compiled()(function))
