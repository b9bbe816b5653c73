"""Whether what a linear fit leaves over is noise, or the work of cells that act on each other."""

import math
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Bits, Complexes, Singles
from rismask.base.checkpoints import checkpoint
from rismask.calibration.trust import Causes
from rismask.channel.layout import Layout
from rismask.channel.network import Network
from rismask.solvers.general.anneal import anneal
from rismask.solvers.general.coupled import CoupledResponse
from rismask.solvers.general.goals import Power

_FALSE_ALARM_RATE = 1e-3
_MOST_READINGS = 4096
_MOST_LAGS = 6
_MOST_SEARCHED_LINES = 512
_STRONGEST_COUPLING = 0.6
_SWEEPS = 150
_SHUFFLES = 8
_COUPLING_LOSS_DB, _ALL_LOSSES_DB = 0.1, 0.33
# What pairs of cells cost a linear mask, for each share that they have of the variation of the readings.
_LOSS_DB_A_SHARE = 8.0
_SHARE_A_CELL = 1.5e-4


@dataclass(frozen=True)
class Misfit:
    """What a fit leaves over in its strongest column."""

    column: int
    fields: Complexes  # [P]: as fitted
    residual: Complexes  # [P]. A power shows only the part that is in phase with the field
    parts: int  # 2 for CSI, and 1 for powers
    free_share: float  # of the readings' degrees of freedom, which the fit did not use up

    @property
    def share(self) -> float:
        """The residual's variance, over that of the fields."""
        variance = 2 / self.parts * float(np.mean(np.abs(self.residual) ** 2)) / max(self.free_share, 1e-9)
        return variance / (float(np.var(self.fields)) + 1e-300)


def model_doubt(
    misfit: Misfit,
    signs: Singles | None,
    column: Complexes,
    reflected: complex,
    bits: Bits,
    noise_loss_db: float,
) -> Causes:
    """Why the linear model may cost its mask too much. `reflected` is what the cells add under that mask.

    `signs` are the lines' ±1 under each mask, or None for more states, where all of the residual counts.
    """
    if (
        signs is not None
        and (coupled_db := _coupling_loss_db(misfit, signs, column, bits)) > _COUPLING_LOSS_DB
    ):
        return {"coupling": {"loss_db": coupled_db}}
    # Under a strong direct path the cells are only a part of the best sum, and so is any error in them.
    rate_db = _LOSS_DB_A_SHARE * abs(reflected) / (abs(reflected) + abs(column[0]) + 1e-300)
    allowed = (_ALL_LOSSES_DB - noise_loss_db / 2) / max(rate_db, 1e-9)
    # Unless a direct path picks the beam's phase, masks of other phases are nearly as good. With few cells,
    # pairs can change their order.
    harmless = _SHARE_A_CELL * len(bits) if abs(reflected) > 3 * abs(column[0]) else math.inf
    share = misfit.share
    least, most = _pairwise_share(misfit, signs) if share > min(allowed, harmless) else (0, 0)
    if min(share, most) > allowed or least > harmless:
        return {"misfit": {"share": min(float(share), 1.0)}}
    return {}


def _coupling_loss_db(misfit: Misfit, signs: Singles, channel: Complexes, bits: Bits) -> float:
    """What the linear mask loses under the coupling that the residual shows, or 0 if it shows none.

    Cells d apart add about s·Σₙ cₙ·xₙ·xₙ₊d, with one s for the whole surface. So one test for each d has far
    more power than one for each pair would.
    """
    lags, strengths = _couplings(misfit, signs, channel[1:])
    if not lags:
        return 0.0
    # The search is on the first lines alone if there are many, since a loss in dB does not grow with them.
    count = min(len(bits), _MOST_SEARCHED_LINES)
    # To second order, S = s on one diagonal adds just that term.
    strengths = strengths * min(1, _STRONGEST_COUPLING / np.abs(strengths).sum())
    coupling = sum(
        (strength * np.eye(count, k=-lag) for lag, strength in zip(lags, strengths, strict=True)), 0j
    )
    paths, layout = channel[None, 1 : count + 1, None], Layout(1, 1, 1)
    network = Network(np.asarray(coupling)[None], paths, np.ones_like(paths), channel[:1] * count / len(bits))
    states = np.broadcast_to(np.array([[1], [-1]], np.complex128), (count, 2, 1))
    resting, starts = np.zeros((1, count), np.complex128), np.arange(count + 1)
    response = CoupledResponse.of(network, resting, starts[:-1], states, starts, np.ones(1), layout)
    better = anneal(response, Power(layout), [bits[:count]], _SWEEPS, 20, 0, math.inf)
    gains = [float(np.abs(response.received(levels)[0])) + 1e-300 for levels in (better, bits[:count])]
    return 20 * math.log10(gains[0] / gains[1])


def _pairwise_share(misfit: Misfit, signs: Singles | None) -> tuple[float, float]:
    """The least and the most of `misfit.share` that any pairs of cells make, by a permutation test."""
    if signs is None or len(signs) < 4 * signs.shape[1]:
        return 0, math.inf
    residual = misfit.residual * (2 / misfit.parts / max(misfit.free_share, 1e-9))

    def pairwise_energy(values: Complexes) -> float:
        energy = 0.0
        for part in (values.real, values.imag):
            checkpoint()
            products = (signs.T * part.astype(np.float32)) @ signs / len(signs)
            energy += (
                float(np.vdot(products, products) - np.vdot(products.diagonal(), products.diagonal())) / 2
            )
        return energy

    rng = np.random.default_rng(0)
    by_chance = [pairwise_energy(rng.permutation(residual)) for _ in range(_SHUFFLES)]
    excess, spread = pairwise_energy(residual) - float(np.mean(by_chance)), float(np.std(by_chance, ddof=1))
    variance = float(np.var(misfit.fields)) + 1e-300
    # Terms of higher order come with those of pairs, and the test is blind to them.
    return (excess > 3 * spread) * excess / variance, (1.5 * max(excess, 0) + 3 * spread) / variance


def _couplings(misfit: Misfit, signs: Singles, cascaded: Complexes) -> tuple[list[int], Complexes]:
    """The distances, in cell numbers, at which coupling is significant, and its s at each."""
    count, rows = signs.shape[1], slice(_MOST_READINGS)
    widths = [width for width in range(2, min(count // 2, 128) + 1) if count % width == 0]
    near = {lag for width in [1, *widths] for lag in (width - 1, width, width + 1, 2 * width)}
    lags = sorted(lag for lag in near if 0 < lag < count)
    if not lags or misfit.free_share < 0.1:
        return [], np.zeros(0, np.complex128)
    signs, turns = signs[rows], np.exp(-1j * np.angle(misfit.fields[rows]))
    terms = np.empty((len(lags), 2, len(signs)), np.complex128)
    for index, lag in enumerate(lags):
        checkpoint()
        paths = cascaded[:-lag, None].astype(np.complex64).view(np.float32)
        term = ((signs[:, :-lag] * signs[:, lag:]) @ paths).view(np.complex64)[:, 0]
        terms[index] = np.outer([1, 1j], (term - term.mean()) * turns)
    # As real numbers: in phase with the field, and for CSI across it too.
    features = terms.view(np.float64)[..., :: 3 - misfit.parts]
    residual = (misfit.residual[rows] * turns).view(np.float64)[:: 3 - misfit.parts]
    slopes = features @ residual
    weights = (np.linalg.pinv(features @ features.transpose(0, 2, 1)) @ slopes[..., None])[..., 0]
    # The fit has taken up a part of every term, as it has of the noise.
    weights /= misfit.free_share
    chi_squared = (weights * slopes).sum(axis=1) * misfit.free_share / (np.mean(residual**2) + 1e-300)
    strongest = np.argsort(-chi_squared)[:_MOST_LAGS]
    chosen = strongest[chi_squared[strongest] > 2 * math.log(len(lags) / _FALSE_ALARM_RATE)]
    return [lags[index] for index in chosen], weights[chosen, 0] + 1j * weights[chosen, 1]
