"""Surfaces that a service keeps, standing in for the controller of an `installed.Site`."""

import contextlib
import itertools
from types import SimpleNamespace

import sqlalchemy as sa

from rismask.control import intake
from rismask.control.controller import checked
from rismask.service.runtime.settings import Settings
from rismask.service.store import schema
from rismask.service.store.database import Database
from rismask.service.surfaces import turns
from rismask.service.surfaces.learner import Learner
from rismask.service.surfaces.serving import Batch, Step
from rismask.service.surfaces.store import SurfaceStore
from rismask_client import SurfaceStatus, TransportError, Unavailable
from rismask_client._parsing import parse
from testbed.installed import START_S
from testbed.processes import wait_until

_MOST_LAG_S = 5


class InProcess:
    """The service's stores and its learner with no HTTP, on a simulated clock. Two nodes take turns.

    The gateway's clock is ahead by `skew_s`.
    """

    def __init__(self, folder, name="roof", database_url=None, **settings):
        self.name, self.now, self.skew_s, self.learns = name, START_S, 0, True
        self.config = Settings(data_dir=folder / "data", database_url=database_url)
        self.database = Database(self.config)
        self.database.now = sa.cast(sa.bindparam("simulated", callable_=lambda: self.now), sa.Double)
        self.database.migrate()
        self.restart()
        self.register(**settings)

    def restart(self):
        """All that is not in the database is lost."""
        self.nodes = [SurfaceStore(self.database, self.config) for _ in range(2)]
        self._turns, self.learner = itertools.cycle([0, 0, 1, 0, 1]), Learner(self.database, self.config)

    @property
    def node(self):
        return self.nodes[next(self._turns)]

    def register(self, **settings):
        self.settings = checked(settings)[0]
        return self.node.register("", self.name, self.settings)[0]

    def step(self, time_s, shown):
        self.now = time_s
        told = shown and [(each["time_s"] + self.skew_s, each["id"]) for each in shown]
        step = self.serve(Step(time_s + self.skew_s, told))
        self.learn()
        return step

    def serve(self, call):
        return self.node.serve("", self.name, call)

    def learn(self):
        with self.database.reading() as connection:
            due = connection.execute(turns.due(self.database)).all() if self.learns else []
        return [look for each, is_calm in due for look, _ in self.learner.take_turns([each], is_calm)]

    def report(self, reports):
        self.now = max([self.now, *(each["time_s"] for each in reports)])
        self.serve(Batch(intake.parse_reports(reports)))

    def status(self, time_s):
        self.now = time_s
        return parse(SurfaceStatus, self.node.status("", self.name))

    def history(self):
        """The oldest first."""
        found = self.node.history("", self.name, limit=1000, before=None)
        return [SimpleNamespace(**change) for _, change in found[::-1]]

    def rows(self):
        """All that is stored, by table."""
        tables = (schema.surfaces, schema.parts, schema.journal, schema.history)
        with self.database.reading() as connection:
            return {
                each.name: [row._asdict() for row in connection.execute(each.select())] for each in tables
            }

    def close(self):
        self.database.engine.dispose()


class Remote:
    """A surface in running nodes, whose `clients` take turns. A call is repeated until it is answered.

    Simulated time would outrun the learners, so a step waits for them while `is_patient`.
    """

    def __init__(self, clients, name="roof", **settings):
        self.clients, self.name, self.is_patient, self._turns = clients, name, True, itertools.count()
        self._stepped_s = None
        if settings:
            self._ask("put_surface", name, **settings)

    def step(self, time_s, shown):
        if self.is_patient and self._stepped_s is not None:
            wait_until(lambda: self.learned_s() > self._stepped_s - _MOST_LAG_S, 120)
        self._stepped_s = time_s
        return self._ask("step_surface", self.name, time_s, shown)

    def report(self, reports):
        self._ask("report_to_surface", self.name, reports)

    def status(self, time_s):
        return self._ask("get_surface", self.name, time_s=time_s)

    def learned_s(self):
        listed = next(each for each in self._ask("list_surfaces").surfaces if each.name == self.name)
        return max((user.last_report_s for user in listed.users), default=START_S)

    def _ask(self, method, *arguments, **keywords):
        def answered():
            client = self.clients[next(self._turns) // 2 % len(self.clients)]
            with contextlib.suppress(TransportError, Unavailable):
                return getattr(client, method)(*arguments, **keywords)

        return wait_until(answered)
