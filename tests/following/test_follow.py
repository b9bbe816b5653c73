"""`follow`, on walks that share no code with it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import rismask
from testbed import campaigns, measured, walks


def in_view(seed=0, count=150, **more):
    return walks.in_box(seed, count, **{"blocked": False, "constant": 0} | more)


def losses_of(walk, seed=0, **more):
    masks, answers = walks.followed(walk, seed, **more)
    return walk.losses_db(masks), masks, answers


@pytest.mark.parametrize("more", [{}, {"is_coarse": True}, {"count": 5}], ids=["plain", "whole dB", "five"])
def test_the_beam_stays_on_a_walking_receiver(more):
    walk = in_view(count=200)
    losses, masks, answers = losses_of(walk, **more)
    assert np.median(losses) < 1.5
    assert np.median(walk.losses_db(masks[:1] * len(walk))[100:]) > 8
    assert (answers[0].locked, answers[-1].locked) == (False, True)
    assert answers[-1].direction @ walk.places[-1] / np.linalg.norm(walk.places[-1]) > np.cos(np.radians(3))


@pytest.mark.parametrize("constant", [2, 10])
def test_the_beam_keeps_in_phase_with_a_direct_path(constant):
    assert np.median([losses_of(in_view(seed, constant=constant))[0][40:] for seed in range(3)]) < 1.2


def test_a_receiver_is_found_with_no_start():
    walk = in_view(count=1)
    assert rismask.follow(walk.told["scene"] | {"rx": None}).direction is None
    counts = [walks.readings_until(losses_of(in_view(seed, 110, placed=False))[0]) for seed in range(7)]
    assert np.median(counts) <= 64


@pytest.mark.slow
def test_a_blocked_path_gives_way_to_a_reflection_and_comes_back():
    losses = np.array([losses_of(walks.in_box(seed, 450, constant=0))[0] for seed in range(5)])
    assert np.median(losses[:, 230:300]) < 4
    assert np.median(losses[:, 390:]) < 1.5


@pytest.mark.parametrize(("constant", "readings"), [(0, 3), (2, 3), (10, 30)])
def test_a_receiver_that_is_gone_is_not_locked(constant, readings):
    """Beside a direct path as strong as the beam, the level falls only by 6 dB, as when the two drift apart.

    A live link does that too, and a follower that gave up at once would drop it. So it may try other phases
    for 30 readings first, which is 0.3 s at the default rate. Most walks need far fewer.
    """
    locked = np.array([walks.locks_on_vanishing(seed, constant, 130, 70) for seed in range(8)])
    assert locked[:, 100:130].mean() > 0.8
    assert np.median(locked[:, 130:].sum(axis=1)) <= readings / 3
    assert locked[:, 130:].sum(axis=1).max() <= readings
    assert locked[:, 130 + readings :].mean() < 0.03


def test_a_shadow_that_comes_slowly_starts_a_search_too():
    """The shadow takes 26 dB over 60 readings. The search must begin before it is complete.

    The reflection then gets 70 readings to be found, as after a sudden shadow. Each reading of a search
    tests two of several hundred directions, and docs/benchmarks.md gives its median.
    """
    losses = []
    for seed in range(4):
        # The second is blocked from its 150th reading to its 300th.
        seen, hidden = (walks.in_box(seed, 450, constant=0, blocked=each) for each in (False, True))
        shade = 1 - 0.05 ** np.clip((np.arange(450) - 150) / 60, 0, 1)[:, None]
        hops = seen.hops - shade * (seen.hops - hidden.hops)
        lost_db, _, answers = losses_of(replace(seen, hops=hops[:300], places=seen.places[:300]), seed)
        assert (answers[150].locked, all(answer.locked for answer in answers[150:195])) == (True, False)
        losses.append(np.median(lost_db[280:]))
    assert np.median(losses) < 4


def test_a_start_that_is_wrong_is_given_up():
    walk = in_view(count=160, step_m=0.001)
    wrong = walk.telling(scene=walk.told["scene"] | {"rx": [walk.places[0] * [-1, 1, 1] + [0, 1, 0]]})
    losses, _, answers = losses_of(wrong)
    assert losses[0] > 10
    assert np.median(losses[-30:]) < 1.5
    assert np.mean([answer.locked and loss > 10 for answer, loss in zip(answers, losses, strict=True)]) < 0.1


@pytest.mark.parametrize(
    "states", [measured.BOARD_STATES, 0.8 * 1j ** np.arange(4), np.array([1, 0.5j, -0.7])]
)
def test_measured_states_and_more_states(states):
    assert np.median(losses_of(in_view(states=states))[0]) < 1.2


def test_groups_and_stuck_cells_are_obeyed():
    walk, columns = in_view(), np.arange(256) % 16
    cells = walk.told["cells"] | {"groups": np.arange(256) // 32 * 16 + columns, "fixed": {5: 1, 200: 0}}
    losses, masks, _ = losses_of(walk.telling(cells=cells))
    grids = np.array(masks).reshape(-1, 8, 2, 16)
    assert (grids[:, :, 0] == grids[:, :, 1]).all()
    assert (np.array(masks)[:, [5, 200]] == [1, 0]).all()
    assert np.median(losses) < 1.2


@pytest.mark.parametrize("max_changes", [None, 24])
def test_a_stated_coupling_is_used(max_changes):
    walk = in_view(
        count=60,
        shape=(10, 10),
        coupling=1,
        states=np.array([0.9j, -0.9j]),
        spacing=(0.5, 0.25),
        step_m=0.003,
    ).telling(max_changes=max_changes)
    scene, stencil = walk.told["scene"], walk.start.channel["coupling"].reshape(10, 10, 10, 10)[0, 0]
    told = walk.telling(scene=scene | {"ris": scene["ris"] | {"coupling": stencil}})
    (masks, _), (plain, _) = walks.followed(told, 0), walks.followed(walk, 0)
    knowing, ignoring = (np.median(walk.levels_db(each)[-20:]) for each in (masks, plain))
    assert knowing > max(walk.at(50).best_db() - 1.5, ignoring + 0.3)
    assert max((one.array != other.array).sum() for one, other in pairwise(masks)) <= (max_changes or 100)


@pytest.mark.parametrize("count", [1, 4])
def test_no_mask_switches_more_than_max_changes(count):
    losses, masks, _ = losses_of(in_view().telling(max_changes=20), count=count)
    assert max((one.array != other.array).sum() for one, other in pairwise(masks)) == 20
    assert np.median(losses) < 1.5


@pytest.mark.slow
def test_the_ray_traced_walk(shared):
    losses = np.array([losses_of(walks.office(seed, 0), seed)[0] for seed in range(4)])
    assert np.median(losses) < 1.5
    assert np.median(losses[:, 480:560]) < 3


def test_a_receiver_that_stands_still_gets_nearly_the_best_beam(shared):
    still = [walks.standing(seed, 120) for seed in range(4)]
    losses = [walk.best_beam_db() - walk.levels_db(walks.followed(walk, 0)[0])[40:] for walk in still]
    assert np.median(losses) < 0.5


@pytest.mark.slow
def test_a_coupling_that_was_learned_on_a_full_wave_surface_serves_a_follower(shared):
    walk = walks.full_wave(20, 0, 70)
    assert np.median(losses_of(walk)[0][40:]) < 3


def test_any_node_and_any_door_takes_the_next_step(client, http):
    walk, last = in_view(), {}
    request = walk.told | {"wiring": {"invert": True}, "count": 2}
    for turn in range(8):
        ours, theirs = rismask.follow(**request, **last), client.follow(**request, **last)
        assert ours.raw == theirs.raw
        assert [bytes.fromhex(frame) for frame in theirs.frames] == ours.frames
        assert ours.frames[0] == np.packbits(1 - ours.masks[0].array).tobytes()
        last = {"state": (ours, theirs)[turn % 2].state, "power_db": [walk.levels_db(ours.masks)[0], np.nan]}


def test_the_raw_forms_have_the_frames_and_then_the_state(http):
    body = {"scene": campaigns.simulated(0).told["scene"], "count": 2}
    answer = http.post("/v1/follow", json=body).json()
    digits = [mask["hex"] for mask in answer["masks"]]
    text, raw = (
        http.post("/v1/follow", json=body, headers={"Accept": kind})
        for kind in ("text/plain", "application/octet-stream")
    )
    assert text.text.split() == [*digits, answer["state"]]
    assert raw.content == bytes.fromhex("".join(digits)) + answer["state"].encode()
    assert [raw.headers[f"x-rismask-{name}"] for name in ("count", "frame-size", "locked")] == [
        "2",
        "8",
        "false",
    ]


def test_slow_readings_get_a_warning():
    assert rismask.follow(**in_view().told).warnings == []
    assert [note.code for note in rismask.follow(**in_view().told, interval_s=0.5).notes] == ["slow_readings"]
