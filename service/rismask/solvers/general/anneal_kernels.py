"""The general search's kernels: Metropolis passes over lines or pairs of them, and scoring."""

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Bits, Complexes, Integers, Reals, Singles
from rismask.compute.jit import inner_kernel, kernel
from rismask.solvers.draws import TABLE_BITS, next_random
from rismask.solvers.general.change_limit import ChangeLimit
from rismask.solvers.general.moves import NO_LINE, Walk, make_change, try_change
from rismask.solvers.general.scoring import SUM_RATE, Scoring, score
from rismask.solvers.general.sharing import QUICK, best_shared

# A change must gain more than rounding can, or a descent could go round in circles.
_GAIN = 1e-13


@kernel
def run_passes(
    walk: Walk,
    scoring: Scoring,
    change_limit: ChangeLimit,
    num_states: int,
    lines: Integers,
    in_pairs: bool,
    goal_levels: Bits,
    temperatures: Reals,
    softnesses: Reals,
    exponentials: Singles,
    random_state: NDArray[np.uint64],
    losses: Reals,
) -> int:
    """One Metropolis pass for each temperature, over some lines or over all pairs of them.

    A pass at temperature 0 tries every level, and one below 0 changes nothing, and puts in `losses` the
    share that each line's best change would lose. The result is the number of changes.
    If `goal_levels` is not empty, the pass goes to them instead.
    A change that the limit does not allow is tried together with undoing another, chosen at random.
    """
    state, changes, spare = random_state[0], 0, _spare_changes(walk, change_limit)
    is_held = len(change_limit.start) > 0 and not len(goal_levels)
    for step in range(len(temperatures)):
        temperature, softness = temperatures[step], softnesses[step]
        here = score(scoring, walk.received, softness, 0.0)
        tries = _num_tries(num_states, temperature, in_pairs)
        for place in range(len(lines)):
            line = lines[place]
            losses[place] = 1 if temperature < 0 else losses[place]
            for other in range(place if in_pairs else tries):
                state = next_random(state)
                second = lines[other] if in_pairs else NO_LINE
                choice = other if tries > 1 else np.int64(state >> np.uint64(40))
                level = _next_level(walk, line, goal_levels, num_states, choice)
                second_level = _other_level(
                    walk.levels[np.uint64(max(second, 0))], num_states, np.int64(state >> np.uint64(28))
                )
                cost = 0
                if is_held and temperature >= 0:
                    cost = _cost(walk, change_limit, line, level)
                    if cost > spare and not in_pairs:
                        second, second_level, state = _change_to_undo(walk, change_limit, state)
                    cost += _cost(walk, change_limit, second, second_level)
                    if cost > spare:
                        continue
                if not try_change(walk, line, level, second, second_level):
                    continue
                heat = temperature * exponentials[state >> np.uint64(64 - TABLE_BITS)]
                floor = here * (1 + _GAIN) / (1 + heat) if temperature >= 0 else 0.0
                there = score(scoring, walk.trial, softness, floor)
                if temperature < 0:
                    losses[place] = min(losses[place], (here - there) / max(here, there))
                elif there > floor or len(goal_levels):
                    make_change(walk, line, level, second, second_level)
                    here, changes, spare = there, changes + 1, spare - cost
    random_state[0] = state
    return changes


@inner_kernel
def _num_tries(num_states: int, temperature: float, in_pairs: bool) -> int:
    return num_states - 1 if temperature <= 0 and not in_pairs else 1


@inner_kernel
def _next_level(walk: Walk, line: int, goal_levels: Bits, num_states: int, choice: int | np.int64) -> int:
    if len(goal_levels):
        return np.int64(goal_levels[np.uint64(line)])  # type: ignore[return-value]
    return _other_level(walk.levels[np.uint64(line)], num_states, choice)


@inner_kernel
def _spare_changes(walk: Walk, change_limit: ChangeLimit) -> int:
    spare = change_limit.most
    for line in range(len(change_limit.start)):
        spare -= change_limit.sizes[line] * (walk.levels[line] != change_limit.start[line])
    return spare


@inner_kernel
def _change_to_undo(walk: Walk, change_limit: ChangeLimit, state: np.uint64) -> tuple[int, int, np.uint64]:
    """A line that has changed, the level that it started at, and the next random state."""
    state = next_random(state)
    line = _changed_line(walk, change_limit, int(np.int64(state >> np.uint64(33))))
    return line, np.int64(change_limit.start[max(line, 0)]), next_random(state)  # type: ignore[return-value]


@inner_kernel
def _cost(walk: Walk, change_limit: ChangeLimit, line: int, level: int) -> int:
    """By how much this raises the number of changed cells."""
    if line == NO_LINE:
        return 0
    start = change_limit.start[line]
    return int(change_limit.sizes[line] * (np.int64(level != start) - np.int64(walk.levels[line] != start)))


@inner_kernel
def _changed_line(walk: Walk, change_limit: ChangeLimit, choice: int) -> int:
    count = len(change_limit.start)
    # A stride of its own for each choice, or a line after a long gap would be chosen most.
    line, stride = choice % count, 1 + (choice // count) % count
    for step in range(2 * count):
        if walk.levels[line] != change_limit.start[line]:
            return line
        line += stride if step < count else 1
        line -= count * (line >= count)
    return NO_LINE


@inner_kernel
def _other_level(level: int, num_states: int, choice: int | np.int64) -> int:
    if num_states == 2:
        return 1 - np.int64(level)  # type: ignore[return-value]
    return (np.int64(level) + 1 + choice % (num_states - 1)) % num_states  # type: ignore[return-value]


def best_of(responses: Complexes, scoring: Scoring, softness: float) -> tuple[int, float]:
    """The first best of responses [B, C], and its score. Under SUM_RATE each gets its own shares."""
    if scoring.kind == SUM_RATE:
        return best_shared(responses, scoring, QUICK)
    return _best_of(responses, scoring, softness)


@kernel
def _best_of(responses: Complexes, scoring: Scoring, softness: float) -> tuple[int, float]:
    winner, record = 0, 0.0
    for index in range(len(responses)):
        here = score(scoring, responses[index], softness, record)
        if here > record:
            winner, record = index, here
    return winner, record
