"""Compiling every kernel, or loading it from the cache, before the first request needs it."""

import numpy as np

from rismask import optimize
from rismask.channel.radiation import radiate


def compile_kernels() -> None:
    channel = np.random.default_rng(0).standard_normal((40, 8)).view(np.complex128)
    optimize(channel, certificate="tight", continuous=True)
    radiate(np.eye(3), channel[:3], np.ones((2, 3)))
