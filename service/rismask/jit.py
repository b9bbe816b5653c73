"""The one way in which kernels are compiled."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    compiled = partial(numba.njit, nogil=True, error_model="numpy", fastmath={"contract"})
    try:
        return cast(Function, compiled(cache=True)(function))
    except RuntimeError:
        # numba raises this where it can write no cache folder, as on a read-only root.
        return cast(Function, compiled()(function))
