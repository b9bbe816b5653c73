"""The explanation to give where there are few readings.

The evidence takes the noise to be Gaussian and of a known size. A few readings of a real board show neither,
so some path or noise floor fits their errors by chance, and spoils the predictions.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rismask.fitting.link import Effort, LinkFit
from rismask.fitting.world import World

# The logarithm of the odds against each part: 1 to 20, which is the usual mark of strong evidence.
PART_ODDS = 3.0
_STEPS = 10


def plainest(explanations: list[LinkFit], effort: Effort) -> LinkFit:
    """The best of these, with only the paths, noise floor and cells' errors that the readings call for."""
    here = max(explanations, key=_merit)
    while effort.left_ns > 0 and not len(here.world.rough):
        refitted = (here.with_held_waves(world, effort, _STEPS) for world in _simpler(here.world))
        simpler = next((each for each in refitted if _merit(each) > _merit(here)), None)
        if simpler is None:
            break
        here = simpler
    return here


def _merit(explanation: LinkFit) -> float:
    world = explanation.world
    return explanation.evidence - PART_ODDS * (
        len(world.gains) + bool(world.noise_floor[0]) + bool(len(world.rough))
    )


def _simpler(world: World) -> Iterator[World]:
    if world.has_spare_path:
        yield world.without_weakest_path()
    if world.noise_floor[0]:
        # A power does not change with the noise floor at 0, so a descent leaves it there.
        yield replace(world, noise_floor=np.zeros(1))
