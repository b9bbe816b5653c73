import copy

import pytest

from testbed import floors, installed


@pytest.fixture(scope="session")
def floor():
    return floors.boxed(3)


@pytest.fixture(scope="session")
def first_site(floor):
    return installed.on_floor(floor, 3, 1).run(224)


@pytest.fixture
def site(first_site):
    """Three users of 256 cells, some time after a cold start. Their reports are late and smoothed."""
    return copy.deepcopy(first_site)


@pytest.fixture
def small(floor):
    """Makes a site of 64 cells."""
    return lambda num_users=2, seed=2, **more: installed.on_floor(floor, num_users, seed, side=8, **more)
