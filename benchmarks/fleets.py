"""Simulated surfaces in real time. Each has a gateway, and a feed that posts its reports every second."""

import asyncio
import copy
import gc
import json
import time
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import numpy as np
import sqlalchemy as sa
import uvloop

from benchmarks.traffic import exchange, message_of
from rismask.service.runtime.settings import Settings
from rismask.service.store import schema
from rismask.service.store.database import Database
from testbed import floors, installed
from testbed.installed import Shown
from testbed.kept import InProcess

_ROOMS, _SETTLING_S = (108, 109, 110, 111), 600


def room(seed, **more):
    return installed.on_floor(
        floors.traced(_ROOMS[seed % len(_ROOMS)]), 4, seed, spare=0, interval_s=1, feed={"lost": 0}, **more
    )


def settled(folder, seed):
    """A site that has been served for ten minutes, and the rows of its store."""
    site = room(seed, make=partial(InProcess, folder / f"room-{seed}")).run(_SETTLING_S)
    with closing(site.controller) as kept:
        rows = kept.rows()
    site.board.controller, site.board.log = None, site.board.log[-8:]
    return site, rows


def fill(settings, rooms, count, hours=0):
    """Store so many copies of these, each with so many hours of older entries. Gives their sites."""
    database, sites = Database(Settings(**settings)), []
    database.migrate()
    for number in range(1, count + 1):
        site, rows = rooms[number % len(rooms)]
        (row,), entries = rows[schema.surfaces.name], rows[schema.journal.name]
        now, ahead_s = time.time(), row["clock"]["stepped_s"] - time.time()
        clock = row["clock"] | {"ahead_s": ahead_s, "feed_ahead_s": ahead_s}
        own = {"name": f"s{number}", "clock": clock, "paid_until": 0, "learned_at": now}
        # Only the newest entries are ever followed. The others are there for their bulk.
        total = max(round(len(entries) * hours * 3600 / _SETTLING_S), 400)
        journal = [
            entries[-1 - age % len(entries)]
            | {"seq": entries[-1]["seq"] - age, "at": now - age * _SETTLING_S / len(entries)}
            for age in reversed(range(total))
        ]
        with database.writing() as connection:
            values = {name: value for name, value in (row | own).items() if name != "id"}
            of = {
                "surface_id": connection.execute(
                    schema.surfaces.insert().values(values)
                ).inserted_primary_key[0]
            }
            connection.execute(sa.insert(schema.parts), [each | of for each in rows[schema.parts.name]])
            connection.execute(sa.insert(schema.journal), [each | of for each in journal])
        sites.append(_twin(site, number))
    database.engine.dispose()
    return {f"s{number}": site for number, site in enumerate(sites, 1)}


def _twin(site, seed):
    twin = copy.deepcopy(site, {id(site.board.served): site.board.served})
    twin.rng = np.random.default_rng(seed)
    return twin


class _Connection:
    def __init__(self, port):
        self._port, self._streams = port, None

    async def post(self, path, body):
        """Its status, its answer and the seconds that it took."""
        self._streams = self._streams or await asyncio.open_connection("127.0.0.1", self._port)
        return await exchange(*self._streams, message_of(path, body))

    def close(self):
        if self._streams:
            self._streams[1].close()


class Traffic:
    """Runs sites against a server. It measures after `warm_s`, in which the sites start one by one."""

    def __init__(self, port, sites, warm_s, duration_s, beside=None, on_warm=lambda: None):
        self.port, self.warm_s, self.on_warm = port, warm_s, on_warm
        self.seconds = {"steps": [], "reports": [], "beside": []}
        self.refused = self.sent = self.taken = 0
        self._from_s = time.monotonic() + warm_s
        self._until_s = self._from_s + duration_s
        # A collection over all the sites would count as the server's delay.
        gc.disable()
        try:
            uvloop.run(self._run(sites, beside))
        finally:
            gc.enable()

    async def _run(self, sites, beside):
        asyncio.get_running_loop().call_later(self.warm_s, self.on_warm)
        starts_s = np.linspace(0, 0.7 * self.warm_s, len(sites))
        runs = [self._serve(*each, start_s) for each, start_s in zip(sites.items(), starts_s, strict=True)]
        await asyncio.gather(*runs, *([self._beside(*beside)] if beside else []))

    async def _serve(self, name, site, start_s):
        await asyncio.sleep(start_s)
        offset_s = max(site.time_s, site.board.next_s) - time.monotonic()
        await asyncio.gather(
            *(part(name, site, lambda: time.monotonic() + offset_s) for part in (self._gateway, self._feed))
        )

    async def _gateway(self, name, site, clock):
        shown = site.board._shown
        with closing(_Connection(self.port)) as connection:
            while time.monotonic() < self._until_s:
                step = await self._post(connection, name, "steps", {"time_s": clock(), "shown": shown})
                shown, at_s = [], clock()
                for each in step.get("masks", ()):
                    mask = np.frombuffer(each["mask"]["bits"].encode(), np.uint8) - ord("0")
                    site.board.log = [*site.board.log[-8:], Shown(at_s, each["hold_s"], mask, mask, "")]
                    shown.append({"id": each["id"], "time_s": at_s})
                    at_s += each["hold_s"]
                # The peer gives no masks.
                await asyncio.sleep(at_s - clock() if shown else site.rng.uniform(0.75, 2))

    async def _feed(self, name, site, clock):
        due_s, reports = clock() + site.rng.random(), []
        site.board.controller = SimpleNamespace(report=reports.extend)
        with closing(_Connection(self.port)) as connection:
            while time.monotonic() < self._until_s:
                await asyncio.sleep(max(due_s - clock(), 0))
                site._advance(clock())
                receipt = await self._post(connection, name, "reports", {"reports": reports})
                self.sent, self.taken, due_s = (
                    self.sent + len(reports),
                    self.taken + receipt.get("num_new", 0),
                    due_s + 1,
                )
                reports.clear()

    async def _beside(self, path, body):
        with closing(_Connection(self.port)) as connection:
            while time.monotonic() < self._until_s:
                self._note("beside", *await connection.post(path, body))
                await asyncio.sleep(0.05)

    async def _post(self, connection, name, action, body):
        return self._note(
            action, *await connection.post(f"/v1/surfaces/{name}/{action}", json.dumps(body).encode())
        )

    def _note(self, kind, status, content, seconds):
        self.refused += status != 200
        if time.monotonic() > self._from_s:
            self.seconds[kind].append(seconds)
        return json.loads(content)

    def ms(self, kind, percentile):
        return 1000 * np.percentile(self.seconds[kind], percentile)

    @property
    def num_requests(self):
        return len(self.seconds["steps"]) + len(self.seconds["reports"])
