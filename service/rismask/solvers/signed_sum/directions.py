"""Branch and bound over directions, for signed sums of low rank. docs/algorithms.md has the argument.

The optimum's norm is the maximum of f(v) = Σ|aₖ·v| over unit v. If v* attains it, f(c) ≥ f(v*)·cos∠(c, v*)
for every unit c. So a box of directions with centre c and angular radius θ holds nothing better than `best`
if f(c) ≤ best·cos θ. Boxes lie on the faces of a cube, and are halved until all are ruled out.

All sums also lie in an ellipsoid, so v* cannot lean far towards a weak axis, and boxes start narrow there.

The search is depth first, so its memory is small and fixed. Under a time limit it first proves looser bounds,
so that it has one to give if it is cut off.
"""

import math

import numpy as np

from rismask.base.arrays import Integers, Reals, Singles
from rismask.base.checkpoints import checkpoint
from rismask.compute.compiling import clock
from rismask.compute.jit import inner_kernel, kernel
from rismask.compute.lanes import LANES, absolute, add, aligned_zeros, load, mul_add_four, splat, store
from rismask.solvers.signed_sum.rows import OPTIMALITY_TOLERANCE, Signs, row_norms, signed_total

MAX_RANK = 20
# A box may be dropped if it beats the best by less than this share of the power. The rest is for rounding.
_TOLERANCE = 0.3 * OPTIMALITY_TOLERANCE
# A box whose sides are all this short passes that test, and its centre is still exact in float32.
_SHORTEST = 2.0**-22
_HALVINGS = 23
_ROWS_AT_ONCE = 4
# Partial sums are added up after so many rows, which keeps the bound on float32's error small.
_ROWS_A_SUM = 256
_SLICE_NS = 2e6
_SAMPLES = 128
_UNIFORMS = np.random.default_rng(2).uniform(-1, 1, (_SAMPLES, MAX_RANK))


class DirectionSearch:
    """`signs` and `power` are the best so far, which a run may improve."""

    def __init__(self, rows: Reals, signs: Signs) -> None:
        count, rank = rows.shape
        self._norms = row_norms(rows)
        scaled = rows / np.sqrt(self._norms + 1e-200)[:, None]
        energies, axes = np.linalg.eigh(scaled.T @ scaled)
        self.rows, self.signs = rows @ axes, signs.copy()
        self._best = np.array([np.linalg.norm(signed_total(self.rows, signs))])
        # Every sum s has Σ sⱼ²/extentsⱼ ≤ 1. The allowance is far above the rounding of the eigenpairs.
        extents = (energies + 1e-11 * energies[-1]) * self._norms.sum() * (1 + 1e-9)
        self._halves, self._axes, self._steps, self._squared_radii = _plan_boxes(
            self.power / (extents + 1e-300) - 1
        )
        self._faces = np.flatnonzero(self._halves[:, 0] >= 0)
        self._box_ns = 25 + 2 * rank + 0.014 * count * (rank + 2)
        self._spent_ns = 0.0

    @property
    def power(self) -> float:
        return float(self._best[0]) ** 2

    def expected_ns(self, slack: float = 0) -> float:
        """From a sample of directions, each of which says how small a box around it would have to be."""
        count, rank = self.rows.shape
        faces = self._faces[np.arange(_SAMPLES) % len(self._faces)]
        samples = _UNIFORMS[:, :rank] * self._halves[faces]
        samples[np.arange(_SAMPLES), faces] = 1
        step = 1 + count // 4096
        lengths = np.abs(self.rows[:-1:step] @ samples.T).sum(axis=0) * step + np.abs(samples @ self.rows[-1])
        squares = np.einsum("sj,sj->s", samples, samples)
        room = np.maximum(
            squares - lengths**2 / (self.power * (1 + slack) ** 2 + 1e-300), squares * min(1e-3, 0.1 / count)
        )
        depths = (self._squared_radii[faces] > room[:, None]).sum(axis=1)
        # The boxes around the optimum itself are too few to be sampled.
        boxes = 4 * len(self._faces) * float(np.mean(2.0**depths)) + 8 * rank**2 * 1.6**rank
        return float(boxes * self._box_ns)

    def run(self, slack: float, allowed_ns: float, deadline: float) -> bool:
        """Whether it has shown that no norm exceeds (1 + slack) times the best.

        `allowed_ns` is counted in work, over all runs, so it ends the same way on every machine.
        """
        count, rank = self.rows.shape
        padded = np.zeros((-(-count // _ROWS_AT_ONCE) * _ROWS_AT_ONCE, rank), np.float32)
        padded[:count] = self.rows
        narrow = padded.reshape(-1, _ROWS_AT_ONCE, rank).transpose(0, 2, 1).copy()
        # A worst case, for unit c: the rounding of the rows, of each product's sum, and of the two levels of
        # sums.
        error = (
            2.0**-24 * (rank + _ROWS_A_SUM / _ROWS_AT_ONCE + count / _ROWS_A_SUM + 8) * self._norms.sum()
            + 1e-30
        )
        # Depth first, a batch at a time, so that the stack never holds more than this.
        centres = np.zeros((LANES * (self._axes.shape[1] + 3), rank), np.float32)
        boxes = np.zeros((len(centres), 2), np.int64)
        height, lanes = len(self._faces), aligned_zeros((rank + 1, LANES))
        centres[np.arange(height), self._faces], boxes[:height, 0] = 1, self._faces
        while height:
            checkpoint()
            if self._spent_ns > allowed_ns or clock() > deadline:
                return False
            height, done = _branch(
                narrow,
                self.rows,
                self._norms,
                error,
                (1 + slack) ** 2 * (1 + _TOLERANCE),
                self._axes,
                self._steps,
                self._squared_radii,
                centres,
                boxes,
                height,
                lanes,
                self._best,
                self.signs,
                int(_SLICE_NS / self._box_ns) + 1,
            )
            self._spent_ns += done * self._box_ns
        return True


@kernel
def _plan_boxes(costs: Reals) -> tuple[Reals, Integers, Singles, Reals]:
    """Each face's first half-sides, and by depth the axis to halve, the step, and the half-diagonal².

    A sum that is at least the best has a direction x with Σ costsⱼ·xⱼ² ≤ 0. Where a face has none, its
    half-sides are negative.
    """
    rank = len(costs)
    halves, depths = np.full((rank, rank), -1.0), _HALVINGS * (rank - 1) + 1
    axes, steps = np.zeros((rank, depths), np.int64), np.zeros((rank, depths), np.float32)
    squared_radii, sides = np.zeros((rank, depths)), np.empty(rank)
    for face in range(rank):
        budget = -max(costs[face], 0.0)
        for j in range(rank):
            budget -= min(costs[j], 0.0)
        if budget < 0:
            continue
        for j in range(rank):
            # Rounded up to two binary digits.
            side = 1.0
            while side > _SHORTEST and (side / 2) ** 2 * costs[j] > budget:
                side /= 2
            side *= 0.75 if side > _SHORTEST and (0.75 * side) ** 2 * costs[j] > budget else 1
            halves[face, j] = sides[j] = 0 if j == face else side
        for depth in range(depths):
            longest = 0
            for j in range(rank):
                squared_radii[face, depth] += sides[j] ** 2
                longest = j if sides[j] >= sides[longest] else longest
            if sides[longest] <= 1.5 * _SHORTEST:
                break
            sides[longest] /= 2
            axes[face, depth], steps[face, depth] = longest, sides[longest]
    return halves, axes, steps, squared_radii


@kernel
def _branch(
    narrow: Singles,
    rows: Reals,
    norms: Reals,
    error: float,
    allowance: float,
    axes: Integers,
    steps: Singles,
    squared_radii: Reals,
    centres: Singles,
    boxes: Integers,
    height: int,
    lanes: Singles,
    best: Reals,
    signs: Signs,
    quota: int,
) -> tuple[int, int]:
    """Work on the stack of boxes, each a centre with its face and depth. Gives the new height and the work.

    A centre c has a 1 on its face's axis. With h the half-diagonal, sin θ ≤ h/‖c‖, so the test is
    f(c)² ≤ best²·(‖c‖² − h²).
    """
    rank, done = rows.shape[1], 0
    taken, centre, total = np.empty((LANES, 2), np.int64), np.empty(rank), np.empty(rank)
    while height and done < quota:
        count = min(height, LANES)
        height -= count
        for lane in range(count):
            taken[lane, 0], taken[lane, 1] = boxes[height + lane, 0], boxes[height + lane, 1]
            for j in range(rank):
                lanes[j, lane] = centres[height + lane, j]
        _sum_projections(narrow, lanes)
        done += LANES
        for lane in range(count):
            face, depth, square = np.uint64(taken[lane, 0]), np.uint64(taken[lane, 1]), 0.0
            for j in range(rank):
                square += np.float64(lanes[j, lane]) ** 2
            length = math.sqrt(square)
            at_most = lanes[rank, lane] + error * length
            if at_most**2 <= allowance * best[0] ** 2 * (square - squared_radii[face, depth]):
                continue
            if at_most + error * length >= best[0] * length:
                # So close to the best, only float64 can tell.
                for j in range(rank):
                    centre[j] = lanes[j, lane]
                value, is_one_mask = _look_closely(
                    rows, norms, centre, math.sqrt(squared_radii[face, depth]), total, best, signs
                )
                done += 2 * LANES
                if is_one_mask or value**2 <= allowance * best[0] ** 2 * (
                    square - squared_radii[face, depth]
                ):
                    continue
            if steps[face, depth] == 0:
                continue
            axis, step = np.uint64(axes[face, depth]), steps[face, depth]
            for child in range(2):
                for j in range(rank):
                    centres[height, j] = lanes[j, lane]
                centres[height, axis] += step if child else -step
                boxes[height, 0], boxes[height, 1] = face, taken[lane, 1] + 1
                height += 1
    return height, done


@inner_kernel
def _sum_projections(narrow: Singles, lanes: Singles) -> None:
    """f of the 16 centres in the first rows of `lanes`, into its last.

    `narrow` is [groups, rank, 4], so that each group of rows is read straight through.
    """
    rank, zero = narrow.shape[1], splat(0.0)
    total, step = zero, _ROWS_A_SUM // _ROWS_AT_ONCE
    for first in range(0, len(narrow), step):
        part = zero
        for k in range(first, min(first + step, len(narrow))):
            p0 = p1 = p2 = p3 = zero
            for j in range(rank):
                at = (k * rank + j) * _ROWS_AT_ONCE
                p0, p1, p2, p3 = mul_add_four(narrow, at, 1, load(lanes, j * LANES), p0, p1, p2, p3)
            part = add(part, add(add(absolute(p0), absolute(p1)), add(absolute(p2), absolute(p3))))
        total = add(total, part)
    store(lanes, rank * LANES, total)


@inner_kernel
def _look_closely(
    rows: Reals, norms: Reals, centre: Reals, radius: float, total: Reals, best: Reals, signs: Signs
) -> tuple[float, bool]:
    """f(centre), and whether the whole box gives the centre's mask, which may become the new best."""
    value, crossings = 0.0, 0
    for j in range(len(total)):
        total[j] = 0
    for k in range(len(rows)):
        along = 0.0
        for j in range(len(total)):
            along += rows[k, j] * centre[j]
        value += abs(along)
        crossings += abs(along) < 1.001 * radius * norms[k]
        sign = -1.0 if along < 0 else 1.0
        for j in range(len(total)):
            total[j] += sign * rows[k, j]
    power = 0.0
    for j in range(len(total)):
        power += total[j] ** 2
    if math.sqrt(power) > best[0] * (1 + 1e-15):
        best[0] = math.sqrt(power)
        for k in range(len(rows)):
            along = 0.0
            for j in range(len(total)):
                along += rows[k, j] * centre[j]
            signs[k] = -1 if along < 0 else 1
    return value, crossings == 0
