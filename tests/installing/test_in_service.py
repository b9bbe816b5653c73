"""The three commands together, in real time, and the demo."""

import json
import re
import threading
import time
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from rismask.base.masks import parse_mask
from rismask_client import Client
from testbed import floors, installed
from testbed.installed import Shown
from testbed.processes import Node, free_port, wait_until


class Station:
    """Two phones on a floor, whose late and smoothed reports go out as OCUDU's metrics."""

    def __init__(self, board_path):
        self.path, self.reports = board_path, []
        feed = {"delay_s": 0.3, "smoothing": 0.5, "lost": 0.05}
        self.site = installed.on_floor(floors.boxed(3), 2, 5, spare=0, interval_s=0.2, feed=feed)
        self.site.board.controller = SimpleNamespace(report=self.reports.extend)

    def board(self):
        """The masks that it has taken, each with its time."""
        rows = (line.split() for line in self.path.read_text().split("\n")[:-1])
        return [(parse_mask("mask", {"hex": digits}, 256), float(time_s)) for digits, time_s in rows]

    def publish(self, link):
        link.recv()
        ahead_s, site = self.site.time_s - time.time(), self.site
        try:
            while True:
                time.sleep(0.05)
                now_s, count = time.time(), len(self.reports)
                site.board.log = [
                    Shown(at_s + ahead_s, 0, mask, mask, "") for mask, at_s in self.board()[-24:]
                ]
                site._advance(now_s + ahead_s)
                for each in self.reports[count:]:
                    users = [
                        {
                            "rnti": 17921 + int(each["user"][2:]),
                            "pusch_rsrp_db": each["power_db"] + self.lift_db,
                        }
                    ]
                    stamp = datetime.fromtimestamp(each["time_s"] - ahead_s).isoformat(
                        timespec="milliseconds"
                    )
                    link.send(json.dumps({"timestamp": stamp, "cells": [{"ue_list": users}]}, indent=2))
        except ConnectionClosed:
            pass

    @property
    def lift_db(self):
        """To where a base station's dBFS lie."""
        return -50 - round(self.reports[0]["power_db"])


@pytest.mark.slow
def test_a_room_is_served_and_stays_so_without_the_service(launch, start, tmp_path):
    (tmp_path / "board").touch()
    node, station, port = start().wait(), Station(tmp_path / "board"), free_port()
    served = station.site.served
    (tmp_path / "scene.json").write_text(json.dumps(served.told, default=np.ndarray.tolist))
    assert (
        launch("surfaces", "add", "hall", "--scene", "scene.json", "--interval-s", 0.2, url=node.url).wait(60)
        == 0
    )
    with serve(station.publish, "127.0.0.1", port) as listener, Client(node.url) as client:
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        commands = [
            launch("gateway", "hall", "--set", 'echo "{hex} $(date +%s.%N)" >> board', url=node.url),
            launch("feed", "hall", "--from", "ocudu", f"ws://127.0.0.1:{port}", url=node.url),
        ]
        wait_until(lambda: len(station.reports) >= 2 * 260, 120)
        status = client.get_surface("hall")
        # One mask in several is a check, so the board is judged by the mask that it mostly shows.
        masks, times_s = zip(*station.board(), strict=True)
        recent = [
            (served.loss_db(mask), held_s)
            for mask, held_s, at_s in zip(masks, np.diff(times_s), times_s, strict=False)
            if at_s > time.time() - 5
        ]
        assert (
            np.average([loss_db < 1 for loss_db, _ in recent], weights=[held_s for _, held_s in recent]) > 0.5
        )
        assert (status.health, served.loss_db(status.best.array) < 1, served.loss_db(masks[0]) > 6) == (
            "ok",
            True,
            True,
        )
        node.kill()
        time.sleep(10)
        assert served.loss_db(station.board()[-1][0]) < 1
        assert [each.poll() for each in commands] == [None, None]
        assert all(each.err.read_text().count("\n") < 6 for each in commands)
        commands[1].kill()


@pytest.mark.slow
def test_the_demo_tells_its_story_through_the_service(launch, start, examples):
    node = start().wait()
    assert (
        launch(
            "surfaces", "add", "real", "--scene", examples / "room.json", "--interval-s", 1, url=node.url
        ).wait(60)
        == 0
    )
    refused = launch("demo", "--name", "real", url=node.url)
    assert (refused.wait(60), "not the demo's" in refused.err.read_text()) == (1, True)
    early = launch("demo", url=node.url)
    early.lines(7)
    early.terminate()
    assert early.wait(30) == 0
    demo = launch("demo", url=node.url)
    assert demo.wait(600) == 0
    intro, *scenes, _ = demo.out.read_text().split("\n\n")
    ends = [
        re.findall(r"s  (\w+) +(\d) of \d served  gain (\S+).*truly (\S+) dB", each)[-1] for each in scenes
    ]
    assert ("simulation" in intro, [end[0] for end in ends]) == (True, ["ok", "ok", "no_effect", "ok"])
    for _, _, said_db, true_db in (ends[0], ends[1], ends[3]):
        assert (float(true_db) > 10, float(said_db)) == (True, pytest.approx(float(true_db), abs=2.5))
    with Client(node.url) as client:
        healths = [each.health for each in client.surface_history("demo", limit=200).changes]
        assert ("no_effect" in healths, len(client.get_surface("demo").users)) == (True, 5)


def test_the_demo_waits_for_a_new_service_s_kernels(launch, tmp_path):
    node = Node(tmp_path / "node", variables={"NUMBA_CACHE_DIR": str(tmp_path / "kernels")})
    try:
        node.start().wait("/healthz")
        demo = launch("demo", url=node.url)
        assert demo.lines(1) == ["The service is new, and compiles its solvers first."]
        # Longer than httpx waits by default.
        time.sleep(6)
        has_begun = node.http.get("/v1/surfaces/demo").status_code != 404
        assert not has_begun or "the kernels are compiled" in node.log_path.read_text()
        assert demo.poll() is None
    finally:
        node.close()
