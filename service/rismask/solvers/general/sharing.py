"""Which users a base station serves, and with what shares of its power.

By the duality of downlink and uplink (Viswanath and Tse), the best linear precoder reaches the rates that the
users would reach if they sent with shares of the same power to receivers of least mean square error. So a
precoder is a few real numbers, and `scoring.uplink` gives its rates. The best shares are found exactly for
two users and for one transmitter. Otherwise the problem is NP-hard, and they are searched for.

With one transmitter all power goes to one user, since each rate is convex in its own share. With two users
the best shares are at an end, or at a root of a cubic. More users get greedy sets, and then one user in or
out at a time, with water-filling that charges each for the rate that it takes from the others.
"""

import math

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals
from rismask.channel.layout import Layout
from rismask.compute.jit import called_kernel, inner_kernel, kernel
from rismask.solvers.general.scoring import NO_USER, Scoring, uplink

# The work for one subcarrier, in about nanoseconds: inside a search for the mask, and for an answer.
QUICK, THOROUGH = 4e4, 1e6
# The steps of its shares after which a set of users is judged, for each effort. The best set gets the last.
_QUICK_STEPS, _TRIAL_STEPS, _LAST_STEPS = 2, 6, 200
_GAIN = 1e-13


def sharing_ns(layout: Layout, effort: float) -> float:
    """A rough cost of `best_shared` for one response."""
    rank = min(layout[:2])
    if rank == 1 or layout.num_rx == 2:
        return 600.0 * layout.num_subcarriers + 20 * layout.size
    trials = layout.num_rx * (rank + 1) * (1 if effort == QUICK else layout.num_rx)
    each = 3 * _uplink_ns.py_func(rank, layout.num_tx)  # type: ignore[attr-defined]
    return float(
        layout.num_subcarriers * (rank * each / 2 + min(trials * each, effort)) + 4 * rank * layout.size
    )


@kernel
def best_shared(responses: Complexes, scoring: Scoring, effort: float) -> tuple[int, float]:
    """The first best of responses [B, C], and its score. `scoring` is left with the last one's shares."""
    winner, record, served = 0, 0.0, np.flatnonzero(scoring.priorities)
    for index in range(len(responses)):
        here = 1e-300
        for f in range(len(scoring.users)):
            if scoring.users.shape[1] == 1:
                here += _best_user(scoring, responses[index], f, served)
            elif len(served) == 2:
                here += _best_pair(scoring, responses[index], f, served)
            else:
                here += _best_set(scoring, responses[index], f, served, effort)
        if here > record:
            winner, record = index, here
    return winner, record


@kernel
def adjust_shares(scoring: Scoring, received: Complexes, steps: int) -> None:
    """For a response that has changed a little. The users stay, unless one's share falls to 0."""
    for f in range(len(scoring.users)):
        _improved(scoring, received, f, scoring.users[f], scoring.roots[f], steps)


@called_kernel
def _value(scoring: Scoring, received: Complexes, f: int, users: Integers, roots: Reals) -> float:
    total = 0.0
    for a in range(uplink(scoring, received, f, users, roots)):
        total += scoring.priorities[users[a]] * math.log1p(scoring.sums[a])
    return total


@inner_kernel
def _entry(scoring: Scoring, received: Complexes, f: int, transmitter: int, user: int) -> complex:
    return complex(received[(transmitter * scoring.num_rx + user) * len(scoring.users) + f])


@inner_kernel
def _best_user(scoring: Scoring, received: Complexes, f: int, served: Integers) -> float:
    """With one transmitter each rate is convex in its own share, so the best shares are all or nothing."""
    record, scoring.roots[f, 0] = -1.0, 1
    for user in served:
        power = 0.0
        for i in range(scoring.num_tx):
            entry = _entry(scoring, received, f, i, user)
            power += entry.real**2 + entry.imag**2
        here = scoring.priorities[user] * math.log1p(scoring.level * power)
        if here > record:
            record, scoring.users[f, 0] = here, user
    return record


@inner_kernel
def _best_pair(scoring: Scoring, received: Complexes, f: int, served: Integers) -> float:
    """With the first user's share x, the rates are log D/(1 + b·(1 − x)) and log D/(1 + a·x).

    Here D = 1 + a·x + b·(1 − x) + d·x·(1 − x), for the users' SNRs a and b and their Gram determinant d. The
    sum's slope has the sign of a cubic, which has at most one root between two of its turns.
    """
    a, b, d, product = 0.0, 0.0, 0.0, 0j
    for i in range(scoring.num_tx):
        one, other = _entry(scoring, received, f, i, served[0]), _entry(scoring, received, f, i, served[1])
        a, b = a + one.real**2 + one.imag**2, b + other.real**2 + other.imag**2
        product += other * one.conjugate()
    for i in range(scoring.num_tx):
        one, other = _entry(scoring, received, f, i, served[0]), _entry(scoring, received, f, i, served[1])
        rest = other - one * (product * (1 / max(a, 1e-300)))
        d += a * (rest.real**2 + rest.imag**2)
    a, b, d = scoring.level * a, scoring.level * b, scoring.level**2 * d
    p, r = scoring.priorities[served[0]], scoring.priorities[served[1]]
    # The cubic is (p + r)·D′·(1 + a·x)·(1 + b − b·x) + D·(u + v·x).
    rise, u, v, both = a - b + d, p * b - r * a * (1 + b), (p + r) * a * b, a * (1 + b) - b
    c0, c3 = (1 + b) * ((p + r) * rise + u), d * v
    c1 = (p + r) * (rise * both - 2 * d * (1 + b)) + rise * u + (1 + b) * v
    c2 = -2 * (p + r) * d * both - d * u
    # It falls only between its two turns, which are the roots of c1 + 2·c2·x + 3·c3·x².
    far = -c2 - math.copysign(math.sqrt(max(c2 * c2 - 3 * c1 * c3, 0.0)), c2)
    low, high = 0.0, 0.0
    if c3 > 0 and far != 0:
        low, high = max(min(far / (3 * c3), c1 / far), 0.0), min(max(far / (3 * c3), c1 / far), 1.0)
    for _ in range(50 * (low < high)):
        x = (low + high) / 2
        low, high = (x, high) if c0 + x * (c1 + x * (c2 + x * c3)) > 0 else (low, x)
    record = -1.0
    for x in (1.0, 0.0, min(low, 1.0)):
        y = 1 - x
        here = p * math.log1p(x * (a + d * y) / (1 + b * y)) + r * math.log1p(y * (b + d * x) / (1 + a * x))
        if here > record:
            record, scoring.roots[f, 0], scoring.roots[f, 1] = here, math.sqrt(x), math.sqrt(y)
    scoring.users[f, 0], scoring.users[f, 1] = served[0], served[1]
    return record


@called_kernel
def _best_set(scoring: Scoring, received: Complexes, f: int, served: Integers, effort: float) -> float:
    """From each user in turn, while the effort lasts: a greedy set, and then one user in or out."""
    rank, record, spent = scoring.users.shape[1], -1.0, 0.0
    users, roots, tried, its_roots = (
        np.empty(rank, np.int64),
        np.empty(rank),
        np.empty(rank, np.int64),
        np.empty(rank),
    )
    # A constant as an argument would have its callee compiled once more.
    nobody, steps = int(np.int64(NO_USER)), int(np.int64(_QUICK_STEPS if effort <= QUICK else _TRIAL_STEPS))
    firsts = _greedy_order(scoring, received, f, served, nobody, len(served))
    for first in firsts[: 1 if effort <= QUICK else len(firsts)]:
        order, here = _greedy_order(scoring, received, f, served, first, rank), -1.0
        move, moves, idle = 0, (len(served) + 1) * rank, 0
        while move < rank or (idle < moves and spent < effort):
            count = (
                _tidy(tried, its_roots)
                if _propose(scoring, served, order, users, move, tried, its_roots)
                else 0
            )
            move, idle = move + 1, (idle + 1) * (move >= rank)
            if count:
                spent += (1 + steps) * _uplink_ns(count, scoring.num_tx)
                there = _improved(scoring, received, f, tried, its_roots, steps)
                if there > here * (1 + _GAIN):
                    here, idle = there, 0
                    users, roots, tried, its_roots = tried, its_roots, users, roots
        here = _improved(scoring, received, f, users, roots, steps if effort <= QUICK else _LAST_STEPS)
        if here > record:
            record = here
            for a in range(rank):
                scoring.users[f, a], scoring.roots[f, a] = users[a], roots[a]
        if spent >= effort:
            break
    return record


@inner_kernel
def _propose(
    scoring: Scoring,
    served: Integers,
    order: Integers,
    users: Integers,
    move: int,
    tried: Integers,
    roots: Reals,
) -> bool:
    """Put a move's set in `tried` and its first shares in `roots`, and say whether that set is new.

    The first moves take the beginnings of `order`. Each later one is a user and a place for it among `users`.
    """
    rank = len(users)
    who, place = divmod((move - rank) % ((len(served) + 1) * rank), rank)
    user = served[who] if who < len(served) else NO_USER
    for a in range(rank):
        if move < rank:
            tried[a] = order[a] if a <= move else NO_USER
        else:
            tried[a] = user if a == place else users[a]
        roots[a] = math.sqrt(scoring.priorities[tried[a]])
    if move < rank:
        return True
    if user == NO_USER:
        return bool(users[place] != NO_USER)
    return not _has(users, user) and bool(users[max(place - 1, 0)] != NO_USER)


@called_kernel
def _greedy_order(
    scoring: Scoring, received: Complexes, f: int, served: Integers, first: int, count: int
) -> Integers:
    """Each next user has the best rate in what the others leave of its channel, or with no `first` in all."""
    rests, order = np.empty((len(served), scoring.num_tx), np.complex128), np.empty(count, np.int64)
    powers = np.zeros(len(served))
    for j in range(len(served)):
        for i in range(scoring.num_tx):
            rests[j, i] = _entry(scoring, received, f, i, served[j])
            powers[j] += rests[j, i].real ** 2 + rests[j, i].imag ** 2
    for step in range(count):
        best, record, level = 0, -1.0, scoring.level / (1 if first == NO_USER else step + 1)
        for j in range(len(served)):
            here = scoring.priorities[served[j]] * math.log1p(level * powers[j]) if powers[j] >= 0 else -1.0
            here = math.inf if not step and served[j] == first else here
            best, record = (j, here) if here > record else (best, record)
        order[step], size, powers[best] = served[best], powers[best], -1
        for j in range(len(served) * (first != NO_USER and size > 1e-300)):
            if powers[j] > 0:
                product, powers[j] = 0j, 0
                for i in range(scoring.num_tx):
                    product += rests[j, i] * rests[best, i].conjugate()
                for i in range(scoring.num_tx):
                    rests[j, i] -= product * (1 / size) * rests[best, i]
                    powers[j] += rests[j, i].real ** 2 + rests[j, i].imag ** 2
    return order


@called_kernel
def _improved(
    scoring: Scoring, received: Complexes, f: int, users: Integers, roots: Reals, steps: int
) -> float:
    """Water-filling, in which each user pays for the rate that its share takes from the others."""
    rank, here, stride = len(users), _value(scoring, received, f, users, roots), 1.0
    if rank == 1 or users[1] == NO_USER:
        return here
    numbers, tried = np.empty((4, rank)), np.empty(rank, np.int64)
    floors, prices, wanted, its_roots = numbers[0], numbers[1], numbers[2], numbers[3]
    for _ in range(steps):
        if stride == 1:
            _fill(scoring, users, roots, floors, prices, wanted)
        for a in range(rank):
            tried[a], its_roots[a] = users[a], math.sqrt(stride * wanted[a] + (1 - stride) * roots[a] ** 2)
        there = _value(scoring, received, f, tried, its_roots) if _tidy(tried, its_roots) else 0.0
        if abs(there - here) <= _GAIN * here:
            break
        stride /= 2
        if there > here:
            here, stride = there, 1.0
            for a in range(rank):
                users[a], roots[a] = tried[a], its_roots[a]
    return here


@inner_kernel
def _fill(
    scoring: Scoring, users: Integers, roots: Reals, floors: Reals, prices: Reals, wanted: Reals
) -> None:
    """wanted = priority/(μ + price) − floor, from what `uplink` has left in `scoring`."""
    gram, sinrs, count = scoring.gram, scoring.sums, 0
    for a in range(len(users)):
        count, prices[a], wanted[a] = count + (users[a] != NO_USER), 0, 0
    for a in range(count):
        for b in range(a):
            # Entry [a, b] of the errors' covariance.
            error = gram[b, a] * gram[a, a].imag
            for c in range(a + 1, count):
                error += gram[a, c].conjugate() * gram[b, c] * gram[c, c].imag
            size = error.real**2 + error.imag**2
            prices[a] += scoring.priorities[users[b]] * size * (1 + sinrs[b])
            prices[b] += scoring.priorities[users[a]] * size * (1 + sinrs[a])
    level = -math.inf
    for a in range(count):
        share = roots[a] ** 2 + 1e-150
        floors[a], prices[a] = share / (sinrs[a] + 1e-300), prices[a] / share
        level = max(level, scoring.priorities[users[a]] / (1 + floors[a]) - prices[a])
    # Their sum is convex in μ, and at least 1 at that level. So Newton's steps never go too far.
    for _ in range(30):
        total, slope = 0.0, 0.0
        for a in range(count):
            depth = 1 / (level + prices[a])
            share = scoring.priorities[users[a]] * depth - floors[a]
            wanted[a] = share if share > 0 else 0
            total, slope = total + wanted[a], slope + (share > 0) * scoring.priorities[users[a]] * depth**2
        if not total > 1 + 1e-9:
            break
        level += (total - 1) / slope


@inner_kernel
def _tidy(users: Integers, roots: Reals) -> int:
    """Move the users that have a share to the front, make the shares' sum 1, and give their number."""
    count, total = 0, 0.0
    for a in range(len(users)):
        if users[a] != NO_USER and 0 < roots[a] < 1e100:
            users[count], roots[count], count, total = users[a], roots[a], count + 1, total + roots[a] ** 2
    for a in range(len(users)):
        users[a], roots[a] = (users[a], roots[a] / math.sqrt(total)) if a < count else (NO_USER, 0.0)
    return count


@inner_kernel
def _has(users: Integers, user: int) -> bool:
    found = False
    for each in users:
        found |= each == user
    return found


@inner_kernel
def _uplink_ns(count: int, num_tx: int) -> float:
    return 150 + 30 * count + 0.7 * count**2 * (count + num_tx)
