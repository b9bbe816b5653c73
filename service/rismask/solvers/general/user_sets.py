"""The sets of users for which a search tries to make a mask.

A mask that is made for some users makes all others look weak. So a search that only followed its own mask
would keep the users that it began with.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from rismask.base.arrays import Bits, Reals
from rismask.solvers.general.scoring import NO_USER, Scoring

UserSet = frozenset[int]
# Only the neighbours of a set with this share of the best score are tried.
_NEAR = 0.97


class UserSets:
    """Best first: the next set differs by one user from the best one that has such neighbours left."""

    def __init__(self, scoring: Scoring, reach: Reals, levels: Bits) -> None:
        """`scoring` has the shares of `levels`, and `reach` is that of each entry."""
        self._scoring, self._rank = scoring, scoring.users.shape[1]
        powers = (reach**2).reshape(scoring.num_tx, scoring.num_rx, -1).mean(axis=2).sum(axis=0)
        alone = scoring.priorities * np.log1p(scoring.level * powers / self._rank**3)
        self._strongest: list[int] = np.argsort(-alone, kind="stable")[: np.count_nonzero(alone)].tolist()
        self._tried: set[UserSet] = set()
        self._scores: dict[UserSet, float] = {}
        # The sets whose neighbours are not all tried, the best last, each with its score and its mask.
        self._open = [(0.0, levels, self._around(self._served()))]

    @property
    def count(self) -> int:
        """How many sets there are."""
        return sum(math.comb(len(self._strongest), size) for size in range(1, self._rank + 1))

    def serve_next(self) -> Bits | None:
        """Put a new set in the scoring, and give the levels to start from. None if no good one has any."""
        while self._open and self._open[-1][0] >= _NEAR * max(self._scores.values(), default=0):
            _, levels, neighbours = self._open[-1]
            if user_set := next((each for each in neighbours if each not in self._tried), None):
                self._serve(user_set)
                return levels
            self._open.pop()
        return None

    def serve_again(self, rank: int) -> None:
        """Put one of the sets so far in the scoring: the best for a rank of 0."""
        ranked = sorted(self._scores, key=self._scores.__getitem__, reverse=True)
        self._serve(ranked[min(rank, len(ranked) - 1)])

    def tell(self, score: float, levels: Bits) -> None:
        """What came of a try. The scoring has the users that these levels serve best."""
        user_set = self._served()
        self._scores[user_set] = max(score, self._scores.get(user_set, 0))
        self._open.append((score, levels, self._around(user_set)))
        self._open.sort(key=lambda entry: entry[0])

    def _served(self) -> UserSet:
        """On the middle subcarrier."""
        users, roots = (each[len(each) // 2] for each in (self._scoring.users, self._scoring.roots))
        return frozenset(users[roots > 0].tolist())

    def _serve(self, user_set: UserSet) -> None:
        self._tried.add(user_set)
        users, scoring = sorted(user_set), self._scoring
        scoring.users[:], scoring.roots[:] = NO_USER, 0
        scoring.users[:, : len(users)] = users
        scoring.roots[:, : len(users)] = np.sqrt(scoring.priorities[users] / scoring.priorities[users].sum())

    def _around(self, user_set: UserSet) -> Iterator[UserSet]:
        """Itself, and then in turns one more user, one fewer, and one for another. Strong ones come first."""
        inside = [user for user in reversed(self._strongest) if user in user_set]
        outside = [user for user in self._strongest if user not in user_set]
        more = (user_set | {user} for user in outside if len(user_set) < self._rank)
        fewer = (user_set - {user} for user in inside)
        swaps = (
            user_set - {inside[out]} | {outside[total - out]}
            for total in range(len(inside) + len(outside))
            for out in range(max(total - len(outside) + 1, 0), min(total + 1, len(inside)))
        )
        yield user_set
        for turn in itertools.zip_longest(more, fewer, swaps, swaps):
            yield from (each for each in turn if each)
