"""One annealer for every response and goal.

Good masks lie in separate basins, which differ in the phase of the beam. Many starts are cooled quickly, and
the better ones again and ever more slowly.
"""

import math

import numpy as np

from rismask.base.arrays import Bits, Complexes, Integers, Reals
from rismask.base.checkpoints import checkpoint
from rismask.channel.network import singular_error
from rismask.compute.compiling import clock
from rismask.compute.stoppable import blocks
from rismask.solvers.draws import EXPONENTIALS
from rismask.solvers.general.anneal_kernels import best_of, run_passes
from rismask.solvers.general.change_limit import NO_CHANGE_LIMIT, ChangeLimit
from rismask.solvers.general.goals import Goal
from rismask.solvers.general.response import Response
from rismask.solvers.general.scoring import HARD, SUM_RATE
from rismask.solvers.general.sharing import adjust_shares
from rismask.solvers.general.user_sets import UserSets

# For each round: the masks that it cools, its share of the sweeps, and how far along the cooling it starts.
_ROUNDS = ((14, 0.4, 0.0), (4, 0.3, 0.1), (2, 0.3, 0.25))
# Temperatures, in units of the share that a change loses on average at a good mask.
_HOT, _COLD = 0.45, 0.04
_FEWEST_SWEEPS = 12
# A base station's first round has the fewest and the most masks, its share and its start, which is hotter.
_AUDITION, _SHARED_ROUNDS = (24, 48, 0.7, -0.45), ((5, 0.2, 0.1), (2, 0.2, 0.25))
_ACCEPTED = 0.08
# A pass over pairs cannot be stopped, so it takes fewer lines where it would last longer than this.
_PAIRED_LINES, _PAIRS_NS = 128, 3e8
_FEW_LINES = 48
# Work between two looks at the clock.
_SLICE_NS = 2e6
_MAX_DESCENTS = 30
# Sweeps under the same shares of a base station's power.
_STEADY_SWEEPS = 8
_NOWHERE = np.zeros(0, np.uint8)


def sweep_ns(response: Response, score_ns: float) -> float:
    return response.num_lines * (response.trial_ns + score_ns + _ACCEPTED * response.change_ns)


def anneal(
    response: Response,
    goal: Goal,
    starts: list[Bits],
    sweeps: int,
    score_ns: float,
    seed: int,
    deadline: float,
    change_limit: ChangeLimit = NO_CHANGE_LIMIT,
) -> Bits:
    """About so many sweeps in all, and with a `deadline` on `clock`, ever more until then."""
    if clock() + response.walk_ns / 1e9 >= deadline:
        return starts[-1]
    searcher = _Searcher(response, goal, starts, score_ns, seed, deadline, change_limit)
    if deadline == math.inf:
        searcher.compete(sweeps)
        return searcher.finish()
    affordable = (deadline - clock()) * 1e9 / sweep_ns(response, score_ns)
    sweeps = int(min(sweeps, affordable / 8))
    while (started := clock()) < searcher.deadline:
        spent = searcher.compete(sweeps)
        now = clock()
        sweeps = int(min(8 * spent, 0.85 * spent * (deadline - now) / max(now - started, 1e-6)))
    return searcher.finish()


class _Searcher:
    def __init__(
        self,
        response: Response,
        goal: Goal,
        starts: list[Bits],
        score_ns: float,
        seed: int,
        deadline: float,
        change_limit: ChangeLimit,
    ) -> None:
        self.response, self.goal, self.deadline, self.change_limit = response, goal, deadline, change_limit
        self.scoring = goal.scoring(response.scale)
        self.rng = np.random.default_rng(seed)
        self.random_state = self.rng.integers(2**63, size=1, dtype=np.uint64)
        self.lines, self.losses = np.arange(response.num_lines), np.zeros(response.num_lines)
        self.line_ns = sweep_ns(response, score_ns) / response.num_lines
        self.num_paired = min(
            _PAIRED_LINES, int(math.sqrt(2 * _PAIRS_NS / (response.trial_ns + score_ns))) + 2
        )
        self.starts = starts
        self.walk, self.changes = response.walk(starts[-1]), 0
        self.best, self.record = starts[-1], -math.inf
        self.reference: Complexes = self.walk.received.copy()
        for levels in starts:
            self._go_to(levels)
            self._note()
        # The temperature's unit is measured at a local optimum of the softest score.
        softest = float(goal.softness(np.zeros(1), self.reference)[0])
        self._passes(np.array([0.0, 0, 0, -1]), np.full(4, softest))
        self.unit = float(np.abs(self.losses).mean())
        self._note()

    def compete(self, sweeps: int) -> int:
        """One tournament. The result is the sweeps that it took."""
        rounds: tuple[tuple[int, float, float], ...] = _ROUNDS
        spent, entrants = 0, None
        if self.scoring.kind == SUM_RATE:
            spent, entrants = self._audition(sweeps)
            rounds = _SHARED_ROUNDS
        for most, share, start in rounds:
            count = int(np.clip(share * sweeps // _FEWEST_SWEEPS, 1, most))
            cooling = self._cooling(start, max(int(share * sweeps / count), _FEWEST_SWEEPS // 3))
            ranked = []
            for levels in self._fresh(count) if entrants is None else entrants[:count]:
                if self._is_late():
                    return spent
                self._go_to(levels)
                self._share_out()
                ranked.append(self._cooled(*cooling))
                spent += len(cooling[0])
            entrants = [levels for _, levels in sorted(ranked, key=lambda entry: -entry[0])]
        self._pair_up(entrants or [], float(cooling[1][-1]))
        if self.goal.pair_passes and len(self.lines) <= _FEW_LINES:
            self._shake(sweeps // _FEWEST_SWEEPS)
        return spent

    def finish(self) -> Bits:
        self._go_to(self.best)
        self._share_out()
        self._descend()
        if self.walk.poles[0]:
            raise singular_error()
        return self.best

    def _cooling(self, start: float, sweeps: int) -> tuple[Reals, Reals]:
        """The temperature and the softness of each sweep, and of a last one at 0."""
        progress = np.linspace(start, 1, sweeps)
        temperatures = np.append(self.unit * _HOT * (_COLD / _HOT) ** progress, 0)
        return temperatures, self.goal.softness(np.append(progress, 1), self.reference)

    def _cooled(self, temperatures: Reals, softnesses: Reals) -> tuple[float, Bits]:
        self._passes(temperatures, softnesses)
        hard = self._note()
        return hard if softnesses[-1] == HARD else self._score(softnesses[-1]), self.walk.levels.copy()

    def _audition(self, sweeps: int) -> tuple[int, list[Bits]]:
        """A base station's first round: the sweeps that it took, and its masks by their rank.

        A new set of users starts from the mask of a like set. In turns, a good set tries a new basin.
        """
        self._go_to(self.best)
        ranked = [(self._note(), self.best)]
        user_sets = UserSets(self.scoring, self.response.reach(), self.best)
        fewest, most, share, start = _AUDITION
        count = max(min(max(user_sets.count, fewest), most, sweeps // _FEWEST_SWEEPS), 1)
        cooling = self._cooling(start, max(int(share * sweeps / count), _FEWEST_SWEEPS // 3))
        for number in range(count):
            if self._is_late():
                break
            levels = None if number % 2 else user_sets.serve_next()
            if levels is None:
                user_sets.serve_again(int(self.rng.geometric(0.5)) - 1)
                levels = self._fresh(2)[1]
            self._go_to(levels)
            ranked.append(self._cooled(*cooling))
            user_sets.tell(*ranked[-1])
        return count * len(cooling[0]), [levels for _, levels in sorted(ranked, key=lambda entry: -entry[0])]

    def _fresh(self, count: int) -> list[Bits]:
        """A relaxation's levels, then beams in random directions, or at even phases if there is one entry."""
        directions = self.rng.standard_normal((count, 2 * len(self.reference))).view(np.complex128)
        if len(self.reference) == 1:
            directions = directions[:1] * np.exp(2j * np.pi * np.arange(count) / max(count - 1, 1))[:, None]
        return [
            self.starts[-1],
            *(
                self.response.first_order.aligned(direction, self.change_limit)
                for direction in directions[1:]
            ),
        ]

    def _pair_up(self, finalists: list[Bits], softness: float) -> None:
        """Where single changes stall, as in a null, two cheap ones can nearly cancel to a fine one."""
        for number in range(max(self.goal.pair_passes, 4 * bool(len(self.change_limit.start)))):
            if self._is_late():
                return
            self._go_to(finalists[number % len(finalists)])
            self._share_out()
            if number >= len(finalists):
                # A little heat gives other pairs to choose from.
                self._passes(np.array([2 * _COLD, _COLD]) * self.unit, np.full(2, 4 * softness))
            self._passes(np.array([-1.0]), np.array([30 * softness if softness > 0.1 else softness]))
            cheapest = self._cheapest()
            self._descend()
            self._passes(np.zeros(1), np.full(1, HARD), paired=cheapest)
            self._note()

    def _cheapest(self) -> Integers:
        """Within a limit, lines that have changed pair with lines that have not, so half are of each kind."""
        order = np.argsort(self.losses)
        if len(self.change_limit.start):
            is_changed = (self.walk.levels != self.change_limit.start)[order]
            ranks = np.where(is_changed, np.cumsum(is_changed), np.cumsum(~is_changed))
            order = order[np.argsort(ranks, kind="stable")]
        return np.sort(order[: self.num_paired]).astype(np.int64)

    def _shake(self, times: int) -> None:
        """Among few lines a null is a matter of luck, of which a softened score shows nothing."""
        for _ in range(times):
            self._passes(np.append(np.geomspace(3, 0.1, 30), [0, 0]), np.full(32, HARD))
            self._note()

    def _descend(self) -> None:
        for _ in range(_MAX_DESCENTS):
            if not self._passes(np.zeros(1), np.full(1, HARD)):
                break
        self._note()

    def _passes(self, temperatures: Reals, softnesses: Reals, paired: Integers | None = None) -> int:
        lines = self.lines if paired is None else paired
        most_lines = len(lines) if paired is not None else max(1, int(_SLICE_NS / self.line_ns))
        step, changes = max(1, most_lines // len(lines)), 0
        is_shared = self.scoring.kind == SUM_RATE
        step = min(step, _STEADY_SWEEPS) if is_shared else step
        for first in range(0, len(temperatures), step):
            if is_shared and first:
                adjust_shares(self.scoring, self.walk.received, 2)
            for start in range(0, len(lines), most_lines):
                checkpoint()
                if self._is_late():
                    return 0
                changes += run_passes(
                    self.walk,
                    self.scoring,
                    self.change_limit,
                    self.response.num_states,
                    lines[start : start + most_lines],
                    paired is not None,
                    _NOWHERE,
                    temperatures[first : first + step],
                    softnesses[first : first + step],
                    EXPONENTIALS,
                    self.random_state,
                    self.losses[start : start + most_lines],
                )
        self.changes += changes
        return changes

    def _go_to(self, levels: Bits) -> None:
        """Rounding adds up over the changes, so now and then the walk is worked out afresh."""
        if self.walk.poles[0]:
            raise singular_error()
        if self.changes > 40 * len(levels) and clock() + self.response.walk_ns / 1e9 < self.deadline:
            self.walk, self.changes = self.response.walk(levels), 0
        lines = np.flatnonzero(levels != self.walk.levels)
        # The levels on the way may pass the limit, so it is not begun unless it can end in time.
        if clock() + len(lines) * self.response.change_ns / 1e9 >= self.deadline:
            self.deadline = -math.inf
            return
        once = (np.ones(1), np.zeros(1), EXPONENTIALS, self.random_state, self.losses)
        for block in blocks(len(lines), self.response.trial_ns + self.response.change_ns, 20 * _SLICE_NS):
            self.changes += run_passes(
                self.walk,
                self.scoring,
                self.change_limit,
                self.response.num_states,
                lines[block],
                False,
                levels,
                *once,
            )

    def _share_out(self) -> None:
        if self.scoring.kind == SUM_RATE:
            self._score(HARD)

    def _score(self, softness: float) -> float:
        return best_of(self.walk.received[None], self.scoring, softness)[1]

    def _note(self) -> float:
        here = self._score(HARD)
        if here > self.record:
            self.best, self.record = self.walk.levels.copy(), here
        return here

    def _is_late(self) -> bool:
        return clock() >= self.deadline
