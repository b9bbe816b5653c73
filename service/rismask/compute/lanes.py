"""Vectors of 16 float32 for kernels, which LLVM maps to whatever registers the processor has.

numba does not keep a short array in registers by itself. These intrinsics do no bounds checks.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike, NDArray

from rismask.base.arrays import Singles
from rismask.compute.jit import inner_kernel

LANES = 16

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """An array that starts on a cache line, so that no vector of it straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + LANES, dtype)
    start = -buffer.ctypes.data % (4 * LANES) // buffer.itemsize
    return buffer[start : start + size].reshape(shape)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    compiled: Callable[..., Any] = intrinsic(typer)
    return compiled


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _everywhere(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The lanes at flat index `start` of a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _lanes(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _lanes), emit


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    return _lanes(types.float32), lambda context, builder, signature, args: _everywhere(builder, args[0])


@_intrinsic
def spread(_: Any, array: Any, place: Any) -> Any:
    """The number at a flat index, in every lane. It compiles far sooner than an index of several axes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), ir.FloatType().as_pointer())
        return _everywhere(builder, builder.load(address))

    return _lanes(array, types.intp), emit


@_intrinsic
def mul_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(builder.fmul(args[0], args[1], flags=["contract"]), args[2], flags=["contract"])

    return _lanes(_lanes, _lanes, _lanes), emit


@_intrinsic
def mul_sub(_: Any, a: Any, b: Any, c: Any) -> Any:
    """c − a·b."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fsub(args[2], builder.fmul(args[0], args[1], flags=["contract"]), flags=["contract"])

    return _lanes(_lanes, _lanes, _lanes), emit


@_intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fadd(*args)


@_intrinsic
def sub(_: Any, a: Any, b: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fsub(*args)


@_intrinsic
def div(_: Any, a: Any, b: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fdiv(*args)


@_intrinsic
def mul(_: Any, a: Any, b: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.fmul(*args)


@_intrinsic
def where_less(_: Any, a: Any, b: Any, value: Any) -> Any:
    """`value` in the lanes where a < b, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], _VECTOR(None))

    return _lanes(_lanes, _lanes, _lanes), emit


@_intrinsic
def absolute(_: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.VectorType(ir.IntType(32), LANES)
        return builder.bitcast(
            builder.and_(builder.bitcast(args[0], whole), whole([0x7FFFFFFF] * LANES)), _VECTOR
        )

    return _lanes(_lanes), emit


@inner_kernel
def mul_add_four(
    array: Singles, first: int, stride: int, x: Any, a: Any, b: Any, c: Any, d: Any
) -> tuple[Any, Any, Any, Any]:
    """a to d, each plus x times one of four numbers that lie `stride` apart."""
    a, b = mul_add(spread(array, first), x, a), mul_add(spread(array, first + stride), x, b)
    c, d = mul_add(spread(array, first + 2 * stride), x, c), mul_add(spread(array, first + 3 * stride), x, d)
    return a, b, c, d
