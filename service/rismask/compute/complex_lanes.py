"""One complex number in each lane of a vector. In memory, the real parts come first and then the others."""

from typing import Any

import numpy as np

from rismask.base.arrays import Singles
from rismask.compute.jit import inner_kernel
from rismask.compute.lanes import LANES, load, mul_add, mul_sub, splat, store

PAIR = 2 * LANES

Pair = tuple[Any, Any]


@inner_kernel
def get(source: Singles, at: int) -> Pair:
    return load(source, at), load(source, at + LANES)


@inner_kernel
def put(target: Singles, at: int, value: Pair) -> None:
    store(target, at, value[0])
    store(target, at + LANES, value[1])


@inner_kernel
def everywhere(value: complex) -> Pair:
    return splat(np.float32(value.real)), splat(np.float32(value.imag))


@inner_kernel
def plus_product(total: Pair, a: Pair, b: Pair) -> Pair:
    real = mul_sub(a[1], b[1], mul_add(a[0], b[0], total[0]))
    return real, mul_add(a[1], b[0], mul_add(a[0], b[1], total[1]))
