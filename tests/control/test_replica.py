"""A copy that follows the journal knows what the copy that served knows."""

import json

import numpy as np
import pytest

from rismask.control import intake, replica, saving
from rismask.control.answers import status_of, step_of
from rismask.control.controller import checked
from rismask.control.state import State


class Serving:
    """Stands in for a controller, and never learns."""

    def __init__(self, **settings):
        self.state, self.journal = State.first(checked(settings)[1]), []

    def step(self, time_s, shown):
        told = None if shown is None else intake.parse_shown(shown)
        entry, slots = replica.step(self.state, time_s, told, may_probe=True)
        self.journal.append(entry)
        return step_of(self.state.settings, slots, self.state.left_on)

    def report(self, reports):
        entry, _ = replica.report(self.state, intake.parse_reports(reports), self.state.stepped_s or 0)
        self.journal += [entry] * bool(entry)

    def status(self, time_s):
        return status_of(self.state, time_s)


@pytest.mark.parametrize("more", [{}, {"max_changes": 9}, {"cells": {"states": [1, 1j, -1]}}], ids=str)
@pytest.mark.parametrize("tells_shown", [True, False])
def test_a_follower_has_the_same_state(small, more, tells_shown):
    site = small(make=Serving, **more)
    site.board.tells_shown, site.board.stuck = tells_shown, np.zeros(64, int)
    served = site.run(40).controller.state
    follower = State.first(served.settings)
    for entry in json.loads(json.dumps(site.controller.journal)):
        replica.follow(follower, entry)
    replica.inherit(follower, served)
    assert (follower.num_reports, follower.probes > 9) == (site.sent, True)
    assert saving.packed(follower) == saving.packed(served)


def test_what_a_copy_learns_leaves_the_first_as_it_was(small):
    site = small().run(64)
    first = site.controller._state
    before, site.controller._state = saving.packed(first), first.copy()
    assert site.run(128).status.health == "ok"
    assert saving.packed(first) == before
