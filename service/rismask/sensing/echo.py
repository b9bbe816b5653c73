"""The paths that reach the receivers, with and without a point target.

A target at ψ adds α·uₚᵢ(ψ)·gⱼ(ψ) to column (i, j) under mask p. g is the link from ψ to receiver j, and the
illumination is uₚᵢ = C(txᵢ, ψ) + Σₙ Γₚₙ·C(txᵢ, cellₙ)·C(cellₙ, ψ).
"""

import numpy as np

from rismask.base.arrays import Complexes, Reals
from rismask.channel.propagation import LinkEnds, distances
from rismask.channel.radiation import NEAREST
from rismask.channel.scene import Scene


def links_to(scene: Scene, points: Reals, ends: LinkEnds) -> Complexes:
    """[num_points, num_ends]. A region may hold an antenna or a cell, so the gain is capped beside them."""
    distance_m = np.maximum(distances(points, ends.positions), NEAREST * scene.wavelength_m)
    return scene.gain(distance_m) * ends.pattern(points, distance_m)


def background(scene: Scene, coefficients: Complexes) -> Complexes:
    """The paper's r_com, [P, Nt·Nr]: the direct path and the reflection of every cell."""
    return scene.channel.direct + coefficients @ scene.channel.cascaded


def echo(scene: Scene, coefficients: Complexes, points: Reals) -> Complexes:
    """The paper's r_sen for α = 1, [P, Nt·Nr]. `points` is one position [1, 3], or one for each mask."""
    reflected = (coefficients * links_to(scene, points, scene.cell_ends)) @ scene.tx_ris
    illumination = links_to(scene, points, scene.tx_ends) + reflected
    return (illumination[:, :, None] * links_to(scene, points, scene.rx_ends)[:, None, :]).reshape(
        len(coefficients), -1
    )


def second_echo(scene: Scene, coefficients: Complexes, point: Reals) -> Complexes:
    """For α = 1, [P, Nt·Nr]: from the transmitters by way of the target, and then of the surface."""
    reflected = (coefficients * links_to(scene, point[None], scene.cell_ends)) @ scene.ris_rx
    return (links_to(scene, point[None], scene.tx_ends)[:, :, None] * reflected[:, None, :]).reshape(
        len(coefficients), -1
    )
