"""Compiling every kernel, or loading it from the cache, before the first request needs it.

numba compiles on one core. So where the cache lacks kernels, helper processes put some of them there.
"""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain

import numpy as np

from rismask.channel.cells import Cells
from rismask.channel.coupled_waves import CoupledWaves
from rismask.channel.propagation import LinkEnds
from rismask.channel.radiation import radiate
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.compute import compiling, kernel_cache
from rismask.fitting.link import Effort, Link
from rismask.fitting.link_prior import LinkPrior
from rismask.fitting.path_search import PathSearch
from rismask.fitting.world import Rig
from rismask.following.follow import follow
from rismask.optimizing.optimizer import optimize
from rismask.readings.record import Readings
from rismask.service.runtime.settings import usable_cores
from rismask.solvers.signed_sum.rows import PLAIN_ROWS

_log = logging.getLogger("rismask")

_MOST_PROCESSES = 3  # one family takes over a third of the time
_CHANNEL = np.random.default_rng(0).standard_normal((40, 8)).view(np.complex128)
_WIDE = np.resize(_CHANNEL, (64, 7))  # too wide for a proof, whose kernels are another family
_RIS = {"shape": [2, 2], "spacing_m": 0.03, "center": [0, 0, 0], "normal": [0, 0, 1], "tangent": [1, 0, 0]}
_SCENE = {"frequency_hz": 5e9, "tx": [[0, 0, 1]], "ris": _RIS}


def begin_warming(compile_all: Callable[[], None], warm: threading.Event) -> None:
    """In a thread, so that the process can serve or be stopped meanwhile. Sets `warm` at the end."""

    def warm_up() -> None:
        try:
            compile_all()
            if compiling.has_begun.is_set():
                _log.info("the kernels are compiled")
        except Exception:
            _log.exception("the warm-up failed, so kernels will be compiled as they are needed")
        finally:
            warm.set()

    threading.Thread(target=warm_up, name="warm-up", daemon=True).start()


def compile_kernels(*more: Callable[[], None]) -> None:
    """The commonest first. `more` are this process's own, for when it would wait for its helpers."""
    own, *others = _shares(min(usable_cores(), _MOST_PROCESSES) if kernel_cache.is_shared() else 1)
    with _helpers(others):
        for family in (*own, *more):
            family()
    # What a helper has failed to leave in the cache is compiled here.
    for family in chain(*others):
        family()


def _signed_sums() -> None:
    optimize(_WIDE, certificate="none")
    optimize(tx_ris=_CHANNEL, ris_rx=_CHANNEL, certificate="none")


def _proofs() -> None:
    optimize(_CHANNEL, certificate="tight")
    optimize(_CHANNEL[:, :2])
    optimize(np.resize(_CHANNEL[:, 0], PLAIN_ROWS + 1))


def _goals() -> None:
    optimize(_WIDE, goal={"kind": "max_min"}, certificate="none")
    optimize(tx_ris=_CHANNEL, ris_rx=_CHANNEL, goal={"kind": "sum_rate", "snr_db": 0}, certificate="none")
    optimize(
        tx_ris=_CHANNEL[:3, :2],
        ris_rx=_CHANNEL[:3, 0],
        coupling=np.eye(3) / 9,
        method="refined",
        certificate="none",
    )
    for columns in (1, 2):
        optimize(_CHANNEL[:3, :columns], cells={"states": [1, 1j, -0.5]})


def _fields() -> None:
    radiate(LinkEnds(np.eye(3)), _CHANNEL[:3], LinkEnds(2 * np.eye(3), axes=-np.eye(3)))


def _links() -> None:
    pair = np.array([[0, 1]])
    CoupledWaves(np.ones((1, 4), np.complex64), (2, 2)).solve(
        pair, _CHANNEL[0, :1] / 9, _CHANNEL[:2], pair, 1
    )
    prior = LinkPrior(Rig(Scene.parse(_SCENE, rx_optional=True), Cells.parse(None, 4, 1)), Tolerances(), 0)
    readings = Readings.of(np.tri(4, dtype=np.uint8), np.arange(4.0))
    PathSearch(Link(prior, readings, 4, in_order=True), Effort(1e6)).run([])


def _following() -> None:
    follow(_SCENE, state=follow(_SCENE, count=3).state, power_db=[0, 1, 2])
    placed = _SCENE | {"rx": [[0, 1, 1]]}
    follow(placed, state=follow(placed).state, power_db=[0])


# Each with about the seconds that it takes to compile.
_FAMILIES = {_signed_sums: 2.3, _links: 3.2, _proofs: 1.2, _following: 2.3, _goals: 9.5, _fields: 0.3}


def _shares(count: int) -> list[list[Callable[[], None]]]:
    """Of about equal work. The first is this process's, and begins with the first family."""
    first, *rest = _FAMILIES
    shares: list[list[Callable[[], None]]] = [[first], *([] for _ in range(count - 1))]
    for family in sorted(rest, key=lambda each: -_FAMILIES[each]):
        min(reversed(shares), key=lambda share: sum(map(_FAMILIES.__getitem__, share))).append(family)
    return shares


@contextmanager
def _helpers(shares: list[list[Callable[[], None]]]) -> Iterator[None]:
    """They start once this process has had to compile, and have ended when the block has."""
    over = threading.Event()

    def run() -> None:
        while not compiling.has_begun.wait(0.01):
            if over.is_set():
                return
        with suppress(OSError), ExitStack() as stack:
            for helper in [stack.enter_context(_helper(share)) for share in shares]:
                helper.wait()

    thread = threading.Thread(target=run, name="warm-up helpers", daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def _helper(share: list[Callable[[], None]]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *(family.__name__ for family in share)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )


if __name__ == "__main__":
    # The pipe closes however the parent ends.
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    for name in sys.argv[1:]:
        globals()[name]()
    os._exit(0)
