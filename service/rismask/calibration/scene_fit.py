"""Fitting a scene's few unknowns: the antennas' positions, and for each column a gain and a constant path."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rismask.arrays import Bits, Complexes, Reals, level_of
from rismask.calibration.nonlinearity import Misfit
from rismask.calibration.survey import power_regression, starting_points, survey_ns
from rismask.calibration.trust import Fitted
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.checkpoints import checkpoint
from rismask.errors import InputError
from rismask.solvers.options import Options
from rismask.stoppable import blocks, gram

MAX_VALUES = 2**15
MAX_COLUMNS = 64
# With no tolerance given, the readings choose between a careful and a rough measurement of the room.
_UNSAID_M = (0.02, 0.25)
_STARTS = 10
_STEPS = 40
_RIVALS = 40
_REFLECTIONS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Surveyed:
    fitted: Fitted  # by line
    cascaded: Complexes  # [N, M], by cell, for bits 0 and 1 as +1 and −1
    direct: Complexes
    positions: Reals  # [Nt + Nr, 3]
    std_m: Reals


@dataclass(frozen=True)
class _Peak:
    """A local optimum. The unknowns are the antennas' steps in deviations, the gains, and the constants."""

    model: "_Model"
    unknowns: Reals
    precision: Reals
    cost: float  # the negative logarithm of its share of the probability, up to a constant


def fit_scene(
    scene: Scene, cells: Cells, tolerances: Tolerances, masks: Bits, readings: Complexes | Reals, scale: float
) -> Surveyed:
    """`readings` are CSI [P, M] or amplitudes [P, 1], at most about 1, and `scale` is their unit."""
    deviations = _deviations(tolerances)
    reflections = np.empty(masks.shape, np.complex128)
    for block in blocks(len(masks), cells.count, _REFLECTIONS_AT_ONCE):
        reflections[block] = cells.coefficients(masks[block])
    _check_paths(scene)
    peaks = []
    for deviation_m in deviations:
        model = _Model(scene, reflections, readings, deviation_m)
        starts = (
            starting_points(scene, reflections, readings, deviation_m, _STARTS)
            if deviation_m
            else [model.stated]
        )
        peaks += [
            model.refine(unknowns) for positions in starts for unknowns in model.first_guesses(positions)
        ]
    peaks = _distinct(sorted(peaks, key=lambda peak: peak.cost))
    best, rng = peaks[0], np.random.default_rng(0)
    odds = np.exp(best.cost - np.array([peak.cost for peak in peaks]))
    cell_rad = math.radians(tolerances.cell_deg or 0)
    drawn = [peaks[index] for index in rng.choice(len(peaks), _RIVALS, p=odds / odds.sum())]
    rivals = [_by_line(cells, *_drawn_channel(peak, cells, cell_rad, rng)) for peak in drawn]
    positions = best.model.positions(best.unknowns)
    variances = [
        (peak.model.positions(peak.unknowns) - positions) ** 2
        + peak.model.deviation_m**2 * np.diag(np.linalg.inv(peak.precision))[: positions.size].reshape(-1, 3)
        for peak in peaks
    ]
    cascaded, direct = best.model.channel(best.unknowns, cells)
    fields, residual, errors, free_share = best.model.left_out(best)
    column = int(fields.var(axis=0).argmax())
    parts = 2 if np.iscomplexobj(readings) else 1
    fitted = Fitted(
        channel=_by_line(cells, cascaded, direct),
        scale=scale,
        readings=readings.view(np.float64),
        errors=errors,
        misfit=Misfit(column, fields[:, column], residual[:, column], parts, free_share, cell_rad**2),
        rivals=rivals,
        remedy="check_scene",
    )
    return Surveyed(
        fitted,
        cascaded * scale,
        direct * scale,
        positions,
        np.sqrt(np.average(variances, axis=0, weights=odds)),
    )


def scene_fit_ns(scene: Scene, tolerances: Tolerances, readings: Complexes | Reals) -> float:
    """A rough cost of `fit_scene` for readings [P, M]. Sizes past the limits are refused here."""
    deviations, is_csi = _deviations(tolerances), np.iscomplexobj(readings)
    _check_sizes(scene, readings, bool(deviations[0]))
    cells, antennas, columns = scene.num_cells, len(scene.tx) + len(scene.rx), scene.num_columns
    unknowns, values = 3 * antennas + 4 * columns, readings.size * (1 + is_csi)
    paths_ns = cells * (70 * antennas + 30 * columns)
    products_ns = len(readings) * cells * (0.7 + 2.1 * antennas + 0.5 * columns)
    step_ns = 1e5 + 2 * paths_ns + products_ns + values * unknowns * (8 + 0.03 * unknowns)
    # From each of one link's starts, a fit takes about 15 steps. Several links agree on a few close starts.
    steps = (_STARTS * 15 if columns == 1 else 15) if deviations[0] else 5
    return (
        sum(survey_ns(scene, len(readings), deviation_m) for deviation_m in deviations if deviation_m)
        + len(deviations) * (2 - is_csi) * steps * step_ns
        + _RIVALS * (2 * paths_ns + Options(certificate="none").work_ns(cells, columns))
        + 80 * len(readings) * cells
    )


def _deviations(tolerances: Tolerances) -> tuple[float, ...]:
    return _UNSAID_M if tolerances.antenna_m is None else (tolerances.antenna_m,)


def _check_sizes(scene: Scene, readings: Complexes | Reals, movable: bool) -> None:
    is_csi = np.iscomplexobj(readings)
    if readings.shape[1] != scene.num_columns:
        raise InputError(
            "csi" if is_csi else "power_db",
            f"has {readings.shape[1]} for each mask, and the scene has {scene.num_columns} pairs of antennas"
            + ("" if is_csi else "; powers are fitted for one transmitter and one receiver"),
        )
    if readings.size > MAX_VALUES or scene.num_columns > MAX_COLUMNS:
        raise InputError(
            "masks",
            f"make {readings.size:,} readings; with a scene the limit is {MAX_VALUES:,}, in {MAX_COLUMNS} "
            "columns",
        )
    unknowns = (3 + is_csi) * scene.num_columns + 3 * movable * (len(scene.tx) + len(scene.rx))
    if readings.size * (1 + is_csi) <= unknowns:
        needed = unknowns // (scene.num_columns * (1 + is_csi)) + 1
        raise InputError(
            "masks",
            f"has {len(readings)} masks, which are fewer readings than the scene's {unknowns} unknowns need; "
            f"measure at least {needed}, and 64 are advised",
        )


def _check_paths(scene: Scene) -> None:
    if not scene.channel.cascaded.any(axis=0).all():
        raise InputError(
            "scene", "has an antenna with no path to the surface; check ris.normal and the antennas' aim"
        )


def _distinct(peaks: list[_Peak]) -> list[_Peak]:
    """Several starts end on one peak, which must count once."""
    kept: list[_Peak] = []
    for peak in peaks:
        if not any(other.model is peak.model and abs(other.cost - peak.cost) < 0.02 for other in kept):
            kept.append(peak)
    return kept


def _drawn_channel(
    peak: _Peak, cells: Cells, cell_rad: float, rng: np.random.Generator
) -> tuple[Complexes, Complexes]:
    """The posterior is a curved valley, so the channel, not the unknowns, is taken to be linear across it."""
    values, vectors = np.linalg.eigh(peak.precision)
    step = 1e-4 * vectors @ (rng.standard_normal(len(values)) / np.sqrt(np.maximum(values, 1e-6)))
    (cascaded, direct), (moved, shifted) = (
        peak.model.channel(peak.unknowns + each, cells) for each in (0, step)
    )
    level = level_of(cascaded)
    phases = 1e4 * np.angle(moved / level * (cascaded / level).conj()) + cell_rad * rng.standard_normal(
        (len(cascaded), 1)
    )
    return cascaded * np.exp(1j * phases), direct + 1e4 * (shifted - direct)


def _by_line(cells: Cells, cascaded: Complexes, direct: Complexes) -> Complexes:
    rows, constant = replace(cells, states=None).split(cascaded)
    return np.vstack([direct + constant, rows])


class _Model:
    """reading = constant + gain·Σₙ (Γₙ − Γ̄ₙ)·pathₙ, or its size, with Γ̄ the mean over the masks."""

    def __init__(
        self, scene: Scene, reflections: Complexes, readings: Complexes | Reals, deviation_m: float
    ) -> None:
        self.scene, self.readings, self.deviation_m = scene, readings, deviation_m
        self.stated = np.vstack([scene.tx, scene.rx])
        self.mean = reflections.mean(axis=0)
        self.varying = np.empty_like(reflections)
        for block in blocks(len(reflections), len(self.mean), _REFLECTIONS_AT_ONCE):
            self.varying[block] = reflections[block] - self.mean
        self.is_csi = np.iscomplexobj(readings)
        self.num_values = readings.size * (1 + self.is_csi)
        self.unit = np.linalg.norm(scene.channel.cascaded, axis=0)

    def positions(self, unknowns: Reals) -> Reals:
        return self.stated + self.deviation_m * unknowns[: self.stated.size].reshape(-1, 3)

    def channel(self, unknowns: Reals, cells: Cells) -> tuple[Complexes, Complexes]:
        gains, constants = self._factors(unknowns)
        paths, states = self._paths(self.positions(unknowns)) * gains, cells.all_states[:, :, 0]
        return paths * (states[:, :1] - states[:, 1:]) / 2, constants + (
            states.mean(axis=1) - self.mean
        ) @ paths

    def first_guesses(self, positions: Reals) -> list[Reals]:
        steps = ((positions - self.stated) / (self.deviation_m or 1)).ravel()
        reflected = self.varying @ self._paths(positions)
        if self.is_csi:
            gains = (reflected.conj() * self.readings).sum(axis=0) / (
                (np.abs(reflected) ** 2).sum(axis=0) + 1e-300
            )
            return [
                np.concatenate([steps, np.concatenate([gains, self.readings.mean(axis=0)]).view(np.float64)])
            ]
        mean_power, spread = (
            float(np.mean(self.readings.real**2)),
            float(np.mean(np.abs(reflected) ** 2)) + 1e-30,
        )
        _, along, across, _ = power_regression(reflected.T, self.readings.real[:, 0])[0][0]
        # |constant|² + gain²·spread is the mean power, and their product is known. Either may be the larger.
        product = complex(along, across) / 2
        root = math.sqrt(max(mean_power**2 - 4 * spread * abs(product) ** 2, 0))
        sizes = [
            math.sqrt(max(mean_power + sign * root, 0.02 * mean_power) / (2 * spread)) for sign in (1, -1)
        ]
        return [np.concatenate([steps, np.array([size, product / size]).view(np.float64)]) for size in sizes]

    def refine(self, unknowns: Reals) -> _Peak:
        """Levenberg–Marquardt, with the noise level worked out anew at each step."""
        prior = (np.arange(len(unknowns)) < self.stated.size).astype(np.float64)
        degrees: int = max(self.num_values - (3 + self.is_csi) * self.readings.shape[1], 1)
        floor = 1e-12 * self.num_values
        # Powers show no common phase, so the gain stays real.
        anchors = np.full(len(unknowns), 1e-3)
        anchors[self.stated.size + 1] += 1e9 * (not self.is_csi)

        def cost(at: Reals, residual: Reals) -> float:
            return degrees / 2 * math.log(residual @ residual + floor) + float(prior @ at**2) / 2

        (residual, jacobian), damping = self._linearised(unknowns)[1:], 1e-3
        for _ in range(_STEPS):
            checkpoint()
            weight = degrees / (residual @ residual + floor)
            precision = weight * gram(jacobian)
            precision += np.diag(prior + anchors + 1e-12 * precision.diagonal())
            slope = weight * jacobian.T @ residual - prior * unknowns
            step = np.linalg.solve(precision + damping * np.diag(precision.diagonal()), slope)
            if step @ slope < 1e-3 and damping <= 1e-3:
                break
            trial = self._linearised(unknowns + step)[1:]
            better = cost(unknowns + step, trial[0]) < cost(unknowns, residual)
            damping = max(damping * (0.1 if better else 10), 1e-12)
            if better:
                unknowns, (residual, jacobian) = unknowns + step, trial
        return _Peak(
            self,
            unknowns,
            precision,
            cost(unknowns, residual)
            + np.linalg.slogdet(precision)[1] / 2
            - (len(unknowns) - self.stated.size) / 2 * math.log(weight),
        )

    def left_out(self, peak: _Peak) -> tuple[Complexes, Complexes, Reals, float]:
        """The fields, the residual, each reading's error if it were left out, and the freedom left."""
        fields, residual, jacobian = self._linearised(peak.unknowns)
        checkpoint()
        weight = self.num_values / (residual @ residual + 1e-12 * self.num_values)
        leverage = np.empty(len(jacobian))
        for block in blocks(len(jacobian), 4 * peak.precision.size):
            leverage[block] = np.einsum(
                "vu,uv->v", jacobian[block], np.linalg.solve(peak.precision, jacobian[block].T)
            )
        leverage = np.minimum(weight * leverage, 0.99)
        turned = (
            residual.view(np.complex128) if self.is_csi else residual * np.exp(1j * np.angle(fields.ravel()))
        )
        errors = (residual / (1 - leverage)).reshape(len(fields), -1)
        return fields, turned.reshape(fields.shape), errors, 1 - float(leverage.mean())

    def _factors(self, unknowns: Reals) -> Complexes:
        return unknowns[self.stated.size :].view(np.complex128).reshape(2, -1)

    def _paths(self, positions: Reals) -> Complexes:
        """Without the phase of the way to the surface's centre, which the gain takes up."""
        checkpoint()
        scene, num_tx = self.scene, len(self.scene.tx)
        moved = replace(scene, tx=positions[:num_tx], rx=positions[num_tx:], direct_path=False)
        reach = np.linalg.norm(positions - scene.ris.center, axis=1)
        turns = np.exp(2j * np.pi / scene.wavelength_m * np.add.outer(reach[:num_tx], reach[num_tx:]))
        paths = moved.channel.cascaded
        scaled: Complexes = paths * turns.ravel() / (np.linalg.norm(paths, axis=0) + 1e-9 * self.unit)
        return scaled

    def _linearised(self, unknowns: Reals) -> tuple[Complexes, Reals, Reals]:
        """The fields [P, M], and as real numbers the residual and its derivatives through the phases."""
        positions, (gains, constants) = self.positions(unknowns), self._factors(unknowns)
        paths, num_tx, num_rx = self._paths(positions), len(self.scene.tx), len(self.scene.rx)
        reflected = self.varying @ paths
        fields = constants + gains * reflected
        slopes = np.zeros((len(unknowns), *fields.shape), np.complex128)
        columns = np.arange(len(gains))
        for antenna, position in enumerate(positions):
            checkpoint()
            offsets = position - np.vstack([self.scene.ris.cells, self.scene.ris.center])
            towards = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-300)
            turning = (towards[:-1] - towards[-1]).T * (
                -2j * np.pi * self.deviation_m / self.scene.wavelength_m
            )
            checkpoint()
            its = columns // num_rx == antenna if antenna < num_tx else columns % num_rx == antenna - num_tx
            slopes[3 * antenna : 3 * antenna + 3, :, its] = self.varying @ (
                turning[:, :, None] * (paths * gains)[:, its]
            )
        for place, slope in enumerate((reflected.T, np.ones(reflected.T.shape))):
            first = positions.size + 2 * (place * len(gains) + columns)
            slopes[first, :, columns], slopes[first + 1, :, columns] = slope, 1j * slope
        checkpoint()
        if self.is_csi:
            residual = (self.readings - fields).ravel().view(np.float64)
            return fields, residual, slopes.reshape(len(unknowns), -1).view(np.float64).T
        along = (slopes * np.exp(-1j * np.angle(fields))).real.reshape(len(unknowns), -1)
        return fields, (self.readings.real - np.abs(fields)).ravel(), along.T
