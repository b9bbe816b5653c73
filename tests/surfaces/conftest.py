import copy
from contextlib import ExitStack, closing
from functools import partial

import pytest
import sqlalchemy as sa

from rismask.service.store import schema
from testbed import floors, installed
from testbed.kept import InProcess


@pytest.fixture
def small(tmp_path):
    """Makes a site of two users and 64 cells, whose surface is in the store that `start`'s nodes use."""
    with ExitStack() as stack:

        def small(make=partial(InProcess, tmp_path), **more):  # noqa: B008
            site = installed.on_floor(floors.boxed(3), 2, 2, side=8, make=make, **more)
            if isinstance(site.controller, InProcess):
                stack.enter_context(closing(site.controller))
            return site

        yield small


@pytest.fixture(scope="session")
def first_settled(tmp_path_factory):
    """A site, its surface's settings and the rows of its store."""
    make = partial(InProcess, tmp_path_factory.mktemp("settled"))
    site = installed.on_floor(floors.boxed(3), 2, 2, side=8, make=make).run(192)
    with closing(site.controller) as kept:
        rows = kept.rows()
    site.board.controller = None
    return site, kept.settings, rows


@pytest.fixture
def settled(first_settled, tmp_path):
    """Makes the same, some time after a cold start."""
    with ExitStack() as stack:

        def settled(**database):
            site, (settings, rows) = copy.deepcopy(first_settled[0]), first_settled[1:]
            kept = site.board.controller = InProcess(tmp_path, **database, **settings)
            stack.enter_context(closing(kept))
            with kept.database.writing() as connection:
                connection.execute(schema.surfaces.delete())
                for table, its_rows in rows.items():
                    # On PostgreSQL, a number that is given would later be drawn again.
                    own = [{name: row[name] for name in row.keys() - {"number"}} for row in its_rows]
                    connection.execute(sa.insert(schema.metadata.tables[table]), own)
            kept.now = site.time_s
            kept.restart()
            return site

        yield settled
