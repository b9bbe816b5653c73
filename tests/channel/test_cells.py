import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rismask
from testbed.scenes import rayleigh
from tests.oracles import all_masks, powers


@given(
    st.integers(0, 2**32),
    st.sets(st.sampled_from(["states", "fixed", "groups", "weights"])),
    st.sampled_from(["auto", "exact", "refined", "informed", "random"]),
    st.sampled_from(["fast", "tight"]),
)
def test_any_mix_of_constraints_equals_exhaustive_search(seed, used, method, certificate):
    rng = np.random.default_rng(seed)
    count, columns = rng.integers(1, 9), rng.integers(1, 4)
    cascaded, direct = rayleigh(rng, count, columns), rayleigh(rng, columns)
    states = rayleigh(rng, *((2,), (count, 2))[seed % 2]) if "states" in used else None
    groups = 7 * rng.integers(-2, 4, count) if "groups" in used else np.arange(count)
    fixed = {cell: int(groups[cell] % 2) for cell in range(count) if "fixed" in used and rng.random() < 0.4}
    weights = rng.random(columns) * (np.arange(columns) != 1) if "weights" in used else None

    def allowed(bits):
        shared = all(len(set(bits[groups == label])) == 1 for label in groups)
        return shared and all(bits[cell] == bit for cell, bit in fixed.items())

    model = {"states": (1, -1) if states is None else states, "weights": 1 if weights is None else weights}
    best = powers([bits for bits in all_masks(count) if allowed(bits)], cascaded, direct, **model).max()
    cells = {"states": states, "fixed": fixed or None, "groups": groups if "groups" in used else None}
    solution = rismask.optimize(
        cascaded, direct, cells=cells, weights=weights, method=method, certificate=certificate, samples=20_000
    )
    assert allowed(solution.bits)
    assert solution.power == pytest.approx(powers(solution.bits, cascaded, direct, **model)[0])
    assert solution.power == pytest.approx(best)
    assert solution.upper_bound_db >= 10 * np.log10(best) - 1e-9


def test_siso_stays_exact_with_real_cells(rng):
    cells = {"states": [0.5j, -0.8], "fixed": {"3": 1}, "groups": np.arange(400) // 2}
    solution = rismask.optimize(rayleigh(rng, 400), 3, cells=cells)
    assert (solution.method, solution.optimal, solution.bits[2], solution.bits[3]) == ("exact", True, 1, 1)


def test_all_cells_fixed_is_legal():
    solution = rismask.optimize([1, 2], cells={"fixed": {0: 1, 1: 0}})
    assert (solution.bits.tolist(), solution.power, solution.optimal, solution.warnings) == (
        [1, 0],
        1,
        True,
        [],
    )


@pytest.mark.parametrize(
    ("wiring", "frame"),
    [
        ({}, "C040"),
        ({"invert": True}, "3F80"),
        ({"lsb_first": True}, "0302"),
        ({"order": list(range(9, -1, -1))}, "80C0"),
        ({"order": [2, 0, 1, 3, 4, 5, 6, 7, 9, 8], "invert": True, "lsb_first": True}, "F902"),
    ],
)
def test_a_frame_is_reordered_inverted_padded_and_packed(wiring, frame):
    solution = rismask.optimize([-1, -1, 1, 1, 1, 1, 1, 1, 1, -1], 1, wiring=wiring)
    assert (solution.hex, solution.frame.hex().upper()) == ("C040", frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": {"fixed": {0: 0, 2: 1}, "groups": [5, 6, 5]}}, "cell 0 to 0 and cell 2 to 1.*group 5"),
        ({"cells": {"fixed": {"3": 1}}}, "cells.fixed: got 3; expected a whole number from 0 to 2"),
        ({"cells": {"fixed": {"1": 2}}}, "cells.fixed.1"),
        ({"cells": {"groups": [0, 1]}}, "cells.groups: has 2 labels"),
        ({"cells": {"states": np.ones((2, 3))}}, "its transpose would fit"),
        ({"wiring": {"order": [0, 1, 1]}}, "wiring.order: lacks cell 2; expected a permutation"),
        ({"weights": [-1]}, "weights: .*negative"),
        ({"weights": [0]}, "weights: are all zero"),
    ],
)
def test_contradictions_are_named(options, message):
    with pytest.raises(rismask.InputError, match=message):
        rismask.optimize([1, 2, 3], **options)


@pytest.mark.parametrize(
    ("states", "words"), [([-5.1, -1.8], "dB"), (np.exp(1j * np.radians([0.1, 3.1])), "radians")]
)
def test_states_in_the_wrong_unit_are_warned_of(states, words):
    assert words in rismask.optimize([1, 2], cells={"states": states}).warnings[0]
