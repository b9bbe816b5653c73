"""Whether an explanation leaves over more than noise."""

import numpy as np
from scipy.special import chdtrc

from rismask.base.arrays import Complexes
from rismask.sensing.estimate import FALSE_ALARM_RATE
from rismask.sensing.residual import SIGNIFICANCE, highest_coherence
from rismask.sensing.tolerant.gains import Gains
from rismask.sensing.tolerant.model import CELLS, EchoFit

# Of the room's power by way of the surface. Coupling that few readings cannot learn leaves this much over.
_MISSED = 0.01
_NOISIER = 4  # chance does not give this ratio of two variances, from about 30 readings


def scattered_share(rough: EchoFit) -> float:
    """The power that the cells' errors scatter, over that of the echoes. 0 if the tolerances allow for it."""
    share = float(rough.fit.components[CELLS].sum())
    return share if share > 4 * rough.fit.problem.usual[CELLS].sum() else 0.0


def has_common_residual(explanation: EchoFit) -> bool:
    solved = explanation.main
    count, leverages = solved.residual.shape[1], explanation.fit.leverages[: 2 * solved.residual.size]
    return _is_common(explanation, solved.residual, count * float((solved.free - leverages).mean()))


def differs_from_background(smooth: EchoFit) -> bool:
    """A target's strongest echo may be the one that never meets the surface, which no mask changes."""
    csi, background = smooth.sounding.steadied(smooth.guess)
    # The radio's gain may have moved on between the two. In one column, that would hide any such echo.
    size = np.linalg.norm(csi) / np.linalg.norm(background) if len(csi) > 1 else 1
    changes, count = csi - background * size * np.exp(1j * np.angle(np.vdot(background, csi))), csi.shape[1]
    # Each column's mean over its scatter follows Fisher's distribution, and this makes it an exponential one.
    surprise = (count - 1) * np.log1p(np.abs(changes.mean(axis=1)) ** 2 / (changes.var(axis=1) + 1e-300))
    is_level_changed = chdtrc(2 * len(csi), 2 * surprise.sum()) < SIGNIFICANCE
    # What the background's fit leaves over is at least its noise. Amplitudes owe nothing to fitted jumps.
    is_noisier = np.mean((np.abs(csi) - size * np.abs(background)).var(axis=1) / smooth.noise[1]) > _NOISIER
    return bool(is_level_changed or is_noisier) or _is_common(smooth, changes, count)


def is_clutter(explanation: EchoFit, target: int) -> bool:
    """A noisy background takes out only a part of what it holds, and the rest may be found as a target."""
    sounding, guess = explanation.sounding, explanation.guess
    if sounding.background is None:
        return False
    (csi, background), chosen = sounding.steadied(guess), sounding.terms_of(guess)[1][0]
    if guess.has_jumps:
        background = background * np.exp(1j * np.angle(np.vdot(background, csi)))
    own = [1 + 2 * target, 2 + 2 * target]
    last = np.hstack([np.delete(chosen, own, axis=1), chosen[:, own]])
    shapes = explanation.solved[0].values[:, last].swapaxes(0, 1).astype(np.complex128)
    changed, kept = Gains.of(csi - background, shapes), Gains.of(background, shapes)
    noise = (np.abs(changed.residual) ** 2).mean(axis=1) / changed.free + 1e-300
    new, old = (float(each.energies[:, -2:].sum(axis=1) @ (1 / noise)) for each in (changed, kept))
    return old > new and bool(chdtrc(4 * len(csi), 2 * new) > FALSE_ALARM_RATE)


def _is_common(explanation: EchoFit, residual: Complexes, degrees: float) -> bool:
    """Jumps that were fitted tie the columns' residuals together, so they then show nothing."""
    if len(residual) < 2 or explanation.guess.has_jumps:
        return False
    return bool(
        len(residual) ** 2 / 2 * (1 - highest_coherence(residual.T)) ** max(degrees - 1, 0) < SIGNIFICANCE
    )


def may_hide_an_echo(smooth: EchoFit) -> bool:
    """With no background, what the model misses of the room cannot be told from noise."""
    sounding, solved = smooth.sounding, smooth.main
    if sounding.background is not None or sounding.is_subtracted:
        return False
    left = float((np.abs(solved.residual) ** 2).sum()) / solved.free
    return bool(len(smooth.guess.stencil)) or left > _MISSED * float(solved.energies[:, 1].sum())


def moves_antennas(rough: EchoFit, empty: EchoFit) -> bool:
    """Whether its echoes need the antennas far from where both the scene and the room's own path put them.

    With one receiver, the two echoes of a target that is not there can so be made to fit two real targets.
    """
    sounding, antennas = rough.sounding, rough.guess.antennas
    if sounding.tolerances is None or not sounding.tolerances.antenna_m:
        return False
    moved = min(((antennas - each.antennas) ** 2).sum() for each in (sounding.blank, empty.guess))
    return bool(chdtrc(antennas.size, moved / sounding.tolerances.antenna_m**2) < SIGNIFICANCE)
