"""Linear algebra on large matrices that can be stopped at a checkpoint, as one call into LAPACK cannot."""

import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Numbers, Reals
from rismask.base.checkpoints import checkpoint, is_watched

# Real multiply-adds in one call: about a quarter of a second at a product's pace.
_AT_ONCE = 5e9
# Starting a process and sending it a matrix takes about so long too.
_WORTH_A_PROCESS_NS = 4e8
# Up to so many, the general product is quicker than the symmetric one.
_SMALL = 2e6
_POLL_S = 0.02
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_CHILD = """
import importlib, pickle, sys
sys.path[:], module, name = pickle.load(sys.stdin.buffer)
arguments, options = pickle.load(sys.stdin.buffer)
try:
    outcome = getattr(importlib.import_module(module), name)(*arguments, **options)
except Exception as error:
    outcome = error
pickle.dump(outcome, sys.stdout.buffer, 5)
"""


def blocks(count: int, work_each: float, at_once: float = _AT_ONCE) -> Iterator[slice]:
    """Slices of `count` items, each with about so much work, and a checkpoint before each."""
    for block in _slices(count, work_each, at_once):
        checkpoint()
        yield block


def _slices(count: int, work_each: float, at_once: float) -> list[slice]:
    step = max(1, int(at_once / max(work_each, 1)))
    return [slice(start, start + step) for start in range(0, max(count, 1), step)]


def gram(rows: Numbers) -> Numbers:
    """rowsᴴ·rows."""
    if 4 * rows.size * rows.shape[1] < _AT_ONCE:
        return np.asarray(rows.conj().T @ rows)
    first, *others = _slices(len(rows), rows.shape[1] ** 2 * (4 if rows.dtype.kind == "c" else 0.5), _AT_ONCE)
    total: Numbers = rows[first].conj().T @ rows[first]
    for block in others:
        checkpoint()
        total += rows[block].conj().T @ rows[block]
    return total


def weighted_gram(rows: Reals, weights: Reals) -> Reals:
    """rowsᵀ·diag(weights)·rows."""
    if rows.size * rows.shape[1] > _SMALL:
        checkpoint()
        return gram(rows * np.sqrt(weights)[:, None])
    return np.asarray(rows.T.dot(rows * weights[:, None]))


def product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """left·right, for matrices."""
    if 4 * len(left) * right.size < _AT_ONCE:
        return np.asarray(left @ right)
    kind = np.result_type(left, right)
    parts = _slices(len(left), right.size * (4 if kind.kind == "c" else 1), _AT_ONCE)
    if len(parts) == 1:
        return np.asarray(left @ right)
    result = np.empty((len(left), right.shape[1]), kind)
    for block in parts:
        checkpoint()
        result[block] = left[block] @ right
    return result


def factorised(function: str, cost_ns: float, *arguments: object, **options: object) -> Any:
    """What a function such as "numpy.linalg.eigh" gives.

    A long call that someone may want to stop runs in a process of its own, which can be killed.
    """
    module, _, name = function.rpartition(".")
    if cost_ns < _WORTH_A_PROCESS_NS or not is_watched():
        return getattr(sys.modules.get(module) or importlib.import_module(module), name)(
            *arguments, **options
        )
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    # In a session of its own, so that Ctrl-C for the service lets it finish while the service drains.
    with (
        subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD],
            env=os.environ | _ONE_THREAD,
            start_new_session=True,
            **pipes,
        ) as child,
        ThreadPoolExecutor(1) as talker,
    ):
        answer = talker.submit(_exchange, child, (sys.path, module, name), (arguments, options))
        try:
            while not wait([answer], _POLL_S).done:
                checkpoint()
        finally:
            child.kill()
    outcome = answer.result()
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _exchange(child: "subprocess.Popen[bytes]", *messages: object) -> Any:
    assert child.stdin
    assert child.stdout
    try:
        with child.stdin as pipe:
            for message in messages:
                pickle.dump(message, pipe, 5)
        return pickle.load(child.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        return MemoryError("the process that factorised a large matrix died")
