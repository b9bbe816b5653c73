"""Compiling every kernel, or loading it from the cache, before the first request needs it."""

import logging
import threading
from collections.abc import Callable

import numpy as np

from rismask import follow, optimize
from rismask.channel.cells import Cells
from rismask.channel.coupled_waves import CoupledWaves
from rismask.channel.propagation import LinkEnds
from rismask.channel.radiation import radiate
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.compute import compiling
from rismask.fitting.link import Effort, Link
from rismask.fitting.link_prior import LinkPrior
from rismask.fitting.path_search import PathSearch
from rismask.fitting.world import Rig
from rismask.readings.record import Readings
from rismask.solvers.signed_sum.rows import PLAIN_ROWS

_log = logging.getLogger("rismask")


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


def compile_kernels() -> None:
    channel = np.random.default_rng(0).standard_normal((40, 8)).view(np.complex128)
    optimize(channel, certificate="tight")
    optimize(channel[:, :2])
    optimize(np.resize(channel, (64, 7)))
    optimize(np.resize(channel[:, 0], PLAIN_ROWS + 1))
    optimize(channel, goal={"kind": "max_min"})
    optimize(tx_ris=channel, ris_rx=channel, goal={"kind": "sum_rate", "snr_db": 0})
    optimize(tx_ris=channel[:3, :2], ris_rx=channel[:3, 0], coupling=np.eye(3) / 9, method="refined")
    for columns in (1, 2):
        optimize(channel[:3, :columns], cells={"states": [1, 1j, -0.5]})
    radiate(LinkEnds(np.eye(3)), channel[:3], LinkEnds(2 * np.eye(3), axes=-np.eye(3)))
    CoupledWaves(np.ones((1, 4), np.complex64), (2, 2)).solve(
        np.array([[0, 1]]), 0 * channel[0, :1], channel[:2], np.array([[0, 1]]), 1
    )
    ris = {"shape": [2, 2], "spacing_m": 0.03, "center": [0, 0, 0], "normal": [0, 0, 1], "tangent": [1, 0, 0]}
    scene = {"frequency_hz": 5e9, "tx": [[0, 0, 1]], "ris": ris}
    follow(scene, state=follow(scene, count=3).state, power_db=[0, 1, 2])
    placed = scene | {"rx": [[0, 1, 1]]}
    follow(placed, state=follow(placed).state, power_db=[0])
    prior = LinkPrior(Rig(Scene.parse(scene, rx_optional=True), Cells.parse(None, 4, 1)), Tolerances(), 0)
    readings = Readings.of(np.tri(4, dtype=np.uint8), np.arange(4.0))
    PathSearch(Link(prior, readings, 4, in_order=True), Effort(1e7)).run([])
