"""What the axes of a file's arrays are, beside cells and antennas: parts, padding and realisations."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError

Arrays = Mapping[str, NDArray[Any]]

_PAIRS: dict[tuple[str, ...], Callable[[Any, Any], Any]] = {
    ("re", "im"): lambda re, im: re + 1j * im,
    ("mag", "deg"): lambda size, angle: size * np.exp(1j * np.radians(angle)),
    ("mag", "rad"): lambda size, angle: size * np.exp(1j * angle),
    ("db", "deg"): lambda level, angle: 10 ** (level / 20) * np.exp(1j * np.radians(angle)),
    ("db", "rad"): lambda level, angle: 10 ** (level / 20) * np.exp(1j * angle),
}


def joined_pairs(
    path: object, arrays: Arrays, names: Mapping[str, str], columns: Sequence[str] | None
) -> Arrays:
    """Real arrays with an axis of length 2 may hold the two parts of complex numbers."""
    axes = {role: _pair_axis(array) for role, array in arrays.items()}
    said = tuple(columns or ())
    # Whoever can store a complex number does not split another into its parts.
    has_complex = any(map(np.iscomplexobj, arrays.values()))
    doubtful = [
        role for role, axis in axes.items() if axis is not None and arrays[role].size > 2 and not has_complex
    ]
    if said and has_complex and all(axis is None for axis in axes.values()):
        warnings.warn(f"{path}: holds complex numbers, so --columns was not needed.", stacklevel=5)
        return arrays
    if said == ("value",) or not (said or doubtful):
        return arrays
    if not said:
        raise FileError(
            f"{path}: {names[doubtful[0]]} is real and has shape {list(arrays[doubtful[0]].shape)}, so its "
            "axis of 2 could be real and imaginary parts or two antennas. Say which with --columns re,im "
            "or --columns value"
        )
    return _joined_as(said, path, arrays, names)


def _joined_as(said: tuple[str, ...], path: object, arrays: Arrays, names: Mapping[str, str]) -> Arrays:
    if said not in _PAIRS:
        known = " or ".join(",".join(pair) for pair in _PAIRS)
        raise FileError(f"{path}: holds arrays, for which --columns is value, or {known}")
    joined = dict(arrays)
    for role in arrays:
        if (axis := _pair_axis(arrays[role])) is not None:
            joined[role] = np.asarray(_PAIRS[said](*np.moveaxis(arrays[role] + 0.0, axis, 0)))
        elif not np.iscomplexobj(arrays[role]) and arrays[role].size > 1:
            raise FileError(
                f"{path}: {names[role]} is {arrays[role].dtype.name} of shape {list(arrays[role].shape)}; "
                f"--columns {','.join(said)} needs real numbers with a first or last axis of 2"
            )
    return joined


def _pair_axis(array: NDArray[Any]) -> int | None:
    long = [axis for axis, length in enumerate(array.shape) if length > 1]
    if np.iscomplexobj(array) or not long:
        return None
    return next((axis for axis in (long[-1], long[0]) if array.shape[axis] == 2), None)


def with_paths_summed(
    path: object, arrays: Arrays, names: Mapping[str, str], paths: bool | None, last_is_named: bool
) -> Arrays:
    """A ray tracer gives [receivers, antennas, transmitters, antennas, paths, times], perhaps after a batch.

    Only the first four of those are ever cells or antennas, but the fifth may be times as well as paths.
    Smaller arrays have their paths along the third axis.
    """
    axes = {role: 4 + (array.ndim > 6) for role, array in arrays.items() if array.ndim > 4}
    if paths and not axes:
        # MATLAB drops a last axis of 1, so an array of two axes beside the others has one path.
        thirds = [
            role for role, array in arrays.items() if array.ndim > 2 + last_is_named and role != "coupling"
        ]
        if not thirds:
            raise FileError(f"{path}: has no array with a third axis to spare, so --paths does not apply")
        return {role: array.sum(2) if role in thirds else array for role, array in arrays.items()}
    if paths:
        return {
            role: array.sum(axes[role], keepdims=True) if role in axes else array
            for role, array in arrays.items()
        }
    for role, axis in axes.items() if paths is None else ():
        shape = arrays[role].shape
        is_last = axis == len(shape) - 1
        if shape[axis] > 1 and not (is_last and last_is_named) and math.prod(shape) > shape[axis]:
            raise FileError(
                f"{path}: {names[role]} has shape {list(shape)}, so its axis of {shape[axis]} may be a ray "
                "tracer's paths. Pass --paths to sum them, or --no-paths"
                + f". If it is realisations or subcarriers, pass --realisation 0 to {shape[axis] - 1} or "
                "--subcarriers" * is_last
            )
    return arrays


def without_padding(arrays: Arrays, last_is_named: bool) -> Arrays:
    """Drop axes of length 1 from arrays of more than two axes. A last axis that may be runs stays third.

    So does one of length 1 that the caller has named, or the name would pass to the axis before it.
    """
    factors = [array for role, array in arrays.items() if role not in ("direct", "coupling")]
    runs = _count_runs(factors)
    # With three long axes, the last of them is third anyway.
    keeps_last = runs > 1 or (last_is_named and all(array.squeeze().ndim < 3 for array in factors))
    return {
        role: _trimmed(array, keeps_last and array.shape[-1:] == (runs,)) for role, array in arrays.items()
    }


def _count_runs(factors: list[NDArray[Any]]) -> int:
    """Runs have the same last axis in every factor. With three axes, one factor may also be without them."""
    lasts = {array.shape[-1] if array.ndim > 2 and array.size > array.shape[-1] else 1 for array in factors}
    runs = max(lasts) if len(lasts) == 1 or all(array.ndim <= 3 for array in factors) else 1
    is_cells = any(array.ndim > 2 and array.size == array.shape[-1] == runs for array in factors)
    return 1 if len(factors) == 2 and is_cells else runs


def _trimmed(array: NDArray[Any], has_runs: bool) -> NDArray[Any]:
    if array.ndim <= 2 + has_runs:
        return array
    if not has_runs:
        return array.squeeze()
    long = [length for length in array.shape[:-1] if length > 1]
    return array.reshape([*long, *[1] * (2 - len(long)), array.shape[-1]])


def one_realisation(
    path: object, arrays: Arrays, names: Mapping[str, str], realisation: int | None
) -> Arrays:
    """Realisations lie along the last axis: the third, or with `realisation` and no third, the second."""
    depth = max(array.ndim for array in arrays.values())
    chosen = {}
    for role, array in arrays.items():
        described = f"{path}: {names[role]} has shape {list(array.shape)}"
        if array.ndim > 3:
            raise FileError(f"{described}, without its axes of length 1; expected at most 3 dimensions")
        if array.ndim == 3 or (
            realisation is not None
            and depth < 3
            and ((array.ndim == 2 and role != "coupling") or role == "direct")
        ):
            array = np.atleast_1d(array)
            count = array.shape[-1]
            if count > 1 and (realisation is None or not 0 <= realisation < count):
                raise FileError(
                    f"{described}, so its last axis is {count} realisations or subcarriers. Pick one with "
                    f"--realisation 0 to {count - 1}, or pass --subcarriers. If it is paths, pass --paths"
                )
            array = array[..., realisation if count > 1 and realisation else 0]
        chosen[role] = array
    if realisation and all(chosen[role].size == array.size for role, array in arrays.items()):
        raise FileError(f"{path}: has one realisation, so --realisation {realisation} picks nothing")
    return chosen


def by_subcarrier(path: object, arrays: Arrays, names: Mapping[str, str]) -> list[Arrays]:
    """Subcarriers lie along the last axis: the third, or with no third, the second."""
    factors = {role: array for role, array in arrays.items() if role not in ("direct", "coupling")}
    depth = max(2, *(array.ndim for array in factors.values()))
    counts = {array.shape[-1] if array.ndim == depth else 1 for array in factors.values()}
    if depth > 3 or len(counts) > 1:
        shapes = " and ".join(f"{names[role]} {list(array.shape)}" for role, array in factors.items())
        raise FileError(f"{path}: {shapes} must have the same subcarriers along a last axis, of at most 3")
    (count,) = counts
    for role in arrays.keys() - factors.keys():
        is_flat = role == "coupling" and arrays[role].ndim == 2
        if not is_flat and arrays[role].size != count and arrays[role].shape[-1:] != (count,):
            raise FileError(
                f"{path}: {names[role]} has shape {list(arrays[role].shape)}; expected a last axis of "
                f"{count} subcarriers"
            )

    def part(role: str, array: NDArray[Any], index: int) -> NDArray[Any]:
        if role == "coupling" and array.ndim == 2:
            return array
        return np.asarray(array.ravel()[index] if array.size == count else array[..., index])

    return [{role: part(role, array, index) for role, array in arrays.items()} for index in range(count)]
