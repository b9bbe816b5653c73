"""Fitting a free path for each line to readings."""

import math
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Bits, Complexes, Integers, Numbers, Reals, Singles
from rismask.base.checkpoints import checkpoint
from rismask.base.errors import InputError
from rismask.calibration import phase_retrieval
from rismask.calibration.design import Design, as_complex
from rismask.calibration.nonlinearity import Misfit, model_doubt
from rismask.calibration.probes import READINGS_PER_CELL, masks_needed
from rismask.calibration.trust import NO_SCENE, Causes, is_risky
from rismask.optimizing.optimizer import optimize
from rismask.readings.record import Readings, sorted_kinds
from rismask.solvers.options import Options

_LEFT_OUT_SHARE = 8
# Over the reflection of a random mask. Above it, power readings under random masks hide part of a channel.
_STRONG_DIRECT = 1.6
# From so many readings a line, refits from other starts show whether that part is really hidden.
_MANY_READINGS = 12


def work_ns(num_masks: int, num_cells: int, num_columns: int, mode: str, num_states: int) -> float:
    """A rough cost of a fit."""
    passes = 800 if mode == "power" else 100 + 2 * num_columns
    return (
        3e7
        + num_masks * (num_cells + 20) * (0.06 * num_cells + passes) * (1 if num_states == 2 else 3)
        + (num_rivals(num_cells) + 3) * Options().work_ns(num_cells * num_states // 2, max(num_columns, 1))
    )


def num_rivals(num_lines: int) -> int:
    """The loss of a few lines scatters widely, and that of many hardly at all."""
    return min(max(2048 // max(num_lines, 1), 5), 60)


@dataclass(frozen=True)
class Fitted:
    """Channels are [1 + lines, M], the direct path first."""

    masks: Bits
    states: Numbers  # [1 or lines, Q]: what the lines' paths are multiplied by
    channel: Complexes
    scale: float  # from the channel's unit to that of the readings as they were given
    readings: Reals  # [P, parts]
    errors: Reals  # of the predictions of readings that were left out
    misfit: Misfit
    rivals: list[Complexes]  # other channels that could have given such readings
    remedy: str
    doubts: Causes

    @property
    def r2(self) -> float:
        return 1 - float((self.errors**2).sum()) / max(
            self.errors.size * float(self.readings.var(axis=0).mean()), 1e-300
        )

    def judged(self) -> tuple[Reals, Causes]:
        """The regrets of its best mask, and its doubts."""
        levels = _best_levels(self.channel, self.states)
        regrets, doubts = _regrets_db(levels, self.rivals, self.states), dict(self.doubts)
        if len(self.errors):
            column = self.channel[:, self.misfit.column]
            signs = 1 - 2 * self.masks.astype(np.float32) if self.states.shape[1] == 2 else None
            reflected = complex(_reflections(self.states, levels) @ column[1:])
            doubts |= model_doubt(
                self.misfit, signs, column, reflected, levels, min(float(regrets.mean()), NO_SCENE.mean_db)
            )
        return regrets, doubts


def fit_lines(taken: Readings, states: Numbers) -> Fitted:
    """`taken` has a level for each line, and no lost reading."""
    return (_fit_csi if taken.is_csi else _fit_power)(taken, states)


def _fit_csi(taken: Readings, states: Numbers) -> Fitted:
    """Least squares. Each mask is left out with its repeats, which its leverage gives without a new fit."""
    masks, design, kinds = taken.masks, *_design(taken.masks, states, "csi")
    if kinds.max() + 1 == _num_possible(masks, states):
        # No mask is left to predict, so each reading stands for itself.
        kinds = np.arange(len(masks))
    readings = np.ascontiguousarray(taken.values, np.complex128)
    scale = max(float(np.abs(readings.view(np.float64)).max()), 1e-300)
    readings = (readings.view(np.float64) / scale).view(np.complex128)
    weights = design.basis.conj().T @ design.parts(readings)
    fields = as_complex(design.basis @ weights)
    residual = (readings - fields).view(np.float64)
    own = np.einsum("pn,pn->p", design.basis, design.basis.conj()).real
    repeats, sums = np.bincount(kinds)[kinds], np.zeros((kinds.max() + 1, residual.shape[1]))
    np.add.at(sums, kinds, residual)
    checked = own * repeats < 1 - 1e-6
    errors = (
        residual[checked] + sums[kinds[checked]] * (own[checked] / (1 - (own * repeats)[checked]))[:, None]
    )
    noise = math.sqrt((residual**2).mean() * len(masks) / max(len(masks) - len(weights), 1))
    rng, column = np.random.default_rng(0), int(fields.var(axis=0).argmax())
    draws = (
        rng.standard_normal((len(weights), residual.shape[1])).view(weights.dtype)
        for _ in range(num_rivals(masks.shape[1]))
    )
    return Fitted(
        masks=masks,
        states=states,
        channel=design.coefficients(weights),
        scale=scale,
        readings=readings.view(np.float64),
        errors=errors,
        misfit=Misfit(
            column, fields[:, column], residual.view(np.complex128)[:, column], 2, float(1 - own.mean())
        ),
        rivals=[design.coefficients(weights + noise * draw) for draw in draws],
        remedy="more_readings",
        doubts={},
    )


def _fit_power(taken: Readings, states: Numbers) -> Fitted:
    """Phase retrieval. An eighth of the masks is left out to judge the fit, and then taken in."""
    masks, design, kinds = taken.masks, *_design(taken.masks, states, "power")
    is_real = not np.iscomplexobj(design.basis)
    basis, scale = (
        design.basis.astype(np.float32 if is_real else np.complex64),
        float(taken.amplitudes.max()) or 1.0,
    )
    amplitudes = (taken.amplitudes / scale).astype(np.float32)
    rng = np.random.default_rng(0)
    checkpoint()
    # Repeats of one mask stay together, or the fit would be judged on masks that it has seen.
    left_out = rng.permutation(kinds.max() + 1)[kinds] % _LEFT_OUT_SHARE == 0
    left_out &= not left_out.all()
    every = np.ones(len(masks), np.float32)
    weights = phase_retrieval.retrieve(basis, amplitudes, (~left_out).astype(np.float32), rng)
    errors = (phase_retrieval.lengths(basis @ weights) - amplitudes)[left_out].astype(np.float64)
    weights = phase_retrieval.project(basis, amplitudes, every, weights, steps=80)
    weights = phase_retrieval.settle(basis, amplitudes, weights)
    parts = basis @ weights
    fields = as_complex(parts)[:, 0]
    # The residual understates the noise by the share of the readings that the unknowns absorb.
    residual, free_share = amplitudes - np.abs(fields), 1 - (2 * len(weights) - 1) / len(masks)
    noise = math.sqrt(np.mean(residual**2) / free_share)
    rivals = []
    for _ in range(num_rivals(masks.shape[1])):
        draw = rng.standard_normal((len(masks), 2), np.float32).view(basis.dtype)
        again = phase_retrieval.lengths(parts + np.float32(noise) * draw)
        rivals.append(design.coefficients(phase_retrieval.project(basis, again, every, weights, steps=30)))
    channel = design.coefficients(weights)
    # States that turn through all phases show both parts of a cell, whatever the phase of the sum.
    pinned = is_real and abs(channel[0, 0]) ** 2 > _STRONG_DIRECT**2 * np.mean(
        np.abs(fields - channel[0, 0]) ** 2
    )
    hidden = pinned and _hidden_part_matters(design, states, basis, amplitudes, channel, noise, rng)
    return Fitted(
        masks=masks,
        states=states,
        channel=channel,
        scale=scale,
        readings=amplitudes.astype(np.float64)[:, None],
        errors=errors[:, None],
        misfit=Misfit(0, fields, residual * np.exp(1j * np.angle(fields)), 1, free_share),
        rivals=rivals,
        remedy="second_round",
        doubts={"direct_path": {}} if hidden else {},
    )


def _reflections(states: Numbers, levels: Bits) -> Numbers:
    return np.asarray(states[np.arange(len(states)), levels])


def _best_levels(channel: Complexes, states: Numbers) -> Bits:
    cells = None if states.shape[1] == 2 else {"states": states}
    return optimize(channel[1:], channel[0], cells=cells, certificate="none").mask.levels


def _regrets_db(levels: Bits, truths: list[Complexes], states: Numbers) -> Reals:
    """What a mask loses if each of these channels is the true one."""

    def power(truth: Complexes, mask: Bits) -> float:
        return float((np.abs(truth[0] + _reflections(states, mask) @ truth[1:]) ** 2).sum()) + 1e-300

    return np.array(
        [
            max(0, 10 * math.log10(power(truth, _best_levels(truth, states)) / power(truth, levels)))
            for truth in truths
        ]
    )


def _hidden_part_matters(
    design: Design,
    states: Numbers,
    basis: Numbers,
    amplitudes: Singles,
    channel: Complexes,
    noise: float,
    rng: np.random.Generator,
) -> bool:
    """A sum that keeps to the direct path's phase shows only the part of each cell that is in phase with it.

    The other parts are drawn anew, as large as those that show. Either they cost the mask little, or many
    readings rule out those that would cost it much.
    """
    shown, bits = (channel * np.exp(-1j * np.angle(channel[0]))).real, _best_levels(channel, states)
    size = math.sqrt(np.mean(shown[1:] ** 2))
    guesses = [
        shown + 1j * size * rng.standard_normal(shown.shape) * (np.arange(len(shown)) > 0)[:, None]
        for _ in range(num_rivals(len(bits)))
    ]
    if not is_risky(_regrets_db(bits, guesses, states)):
        return False
    if len(basis) < _MANY_READINGS * len(bits):
        return True
    every, plausible = np.ones(len(basis), np.float32), [channel]
    allowed = noise**2 * (len(basis) - 2 * len(channel) + 1 + 15 + len(channel))
    for guess in guesses:
        weights = (design.triangle @ guess.view(np.float64)).astype(np.float32)
        for steps in (3, 12, 60):
            weights = phase_retrieval.project(basis, amplitudes, every, weights, steps=steps)
            if ((phase_retrieval.lengths(basis @ weights) - amplitudes) ** 2).sum() <= allowed:
                plausible.append(design.coefficients(weights))
                break
    return is_risky(_regrets_db(bits, plausible, states))


def _design(masks: Bits, states: Numbers, mode: str) -> tuple[Design, Integers]:
    """Also which distinct mask each is."""
    needed = masks_needed(masks.shape[1], mode)
    if len(masks) < needed:
        advised = READINGS_PER_CELL[mode] * masks.shape[1]
        raise InputError(
            "masks",
            f"has {len(masks)} masks; {masks.shape[1]} free cells or groups need at least {needed} with "
            f"{mode} readings, and {max(advised, needed + 1)} are advised. With a scene, some dozens will do",
        )
    # Numbered by their sorted order, so that the same masks in another order are judged on the same ones.
    first, kinds = sorted_kinds(masks)
    distinct, needed = len(first), min(needed, _num_possible(masks, states))
    if distinct < needed:
        raise InputError("masks", f"has only {distinct} different masks; at least {needed} are needed")
    checkpoint()
    return Design.of(masks, states), kinds


def _num_possible(masks: Bits, states: Numbers) -> int:
    return int(states.shape[1] ** min(masks.shape[1], 30))
