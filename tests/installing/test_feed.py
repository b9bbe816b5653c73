"""`risctl feed` as a process, with sources of our own on loopback."""

import json
import shutil
import socket
import subprocess
import threading
import time
from datetime import UTC, datetime, timedelta

import pytest
from websockets.sync.server import serve

from rismask_client import Client
from rismask_client._cli.feeding import sender
from rismask_client._cli.feeding.reporter import Report
from rismask_client._cli.notices import Notices
from testbed.processes import free_port, wait_until


def printed(feed, count):
    return [" ".join(line.split()[1:3]) for line in feed.lines(count)]


def line(user, power_db, **more):
    return json.dumps({"user": user, "power_db": power_db, **more}) + "\n"


def test_ocudu_is_subscribed_to_again_and_its_local_times_are_corrected(launch, relay, surface):
    greetings, sent_s = [], []

    def publish(link):
        greetings.append(json.loads(link.recv()))
        link.send('{"cmd": "metrics_subscribe"}')
        if len(greetings) < 3:
            now = datetime.now(UTC)
            stamp = (now + timedelta(hours=2)).replace(tzinfo=None).isoformat()
            sent_s.append(now.timestamp())
            users = [{"rnti": 17920 + len(greetings), "pusch_rsrp_db": -20.5}]
            link.send(json.dumps({"timestamp": stamp, "cells": [{"ue_list": users}]}))

    port, relay.ahead_s = free_port(), 0
    feed = launch("feed", surface(), "--from", "ocudu", f"ws://me:secret@127.0.0.1:{port}", url=relay.url)
    feed.says("It is tried again")
    with serve(publish, "127.0.0.1", port) as station:
        threading.Thread(target=station.serve_forever, daemon=True).start()
        wait_until(lambda: len(relay.reports()) == 2)
    assert greetings[:2] == [{"cmd": "metrics_subscribe"}] * 2
    assert [(each["user"], each["power_db"]) for each in relay.reports()] == [
        ("17921", -20.5),
        ("17922", -20.5),
    ]
    assert [each["time_s"] for each in relay.reports()] == pytest.approx(sent_s, abs=1e-5)
    said = feed.err.read_text()
    assert (said.count("power control can hide"), said.count("tried again"), "secret" in said) == (
        1,
        1,
        False,
    )


def test_srsran_s_datagrams(launch):
    port = free_port()
    feed = launch("feed", "hall", "--from", "srsran", f"udp://127.0.0.1:{port}", "--dry-run")
    feed.says("listening")
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        for snr in (11.5, 12.5):
            frame = {
                "timestamp": time.time(),
                "ue_list": [{"ue_container": {"rnti": 9, "pusch_snr_db": snr}}],
            }
            for datagram in (b"\xff\0", json.dumps(frame, indent=2).encode(), json.dumps(frame).encode()):
                station.sendto(datagram, ("127.0.0.1", port))
    assert printed(feed, 2) == ["9 11.5", "9 12.5"]
    feed.says("read rnti as the user, and pusch_snr_db as the level")
    assert launch("feed", "hall", "--from", "srsran", f"udp://127.0.0.1:{port}", "--dry-run").wait(30) == 1


def test_a_file_that_is_rewritten_in_place_or_replaced(launch, tmp_path):
    path, text = (
        tmp_path / "nrMAC_stats.log",
        "UE RNTI 2460 CU-UE-ID 1 in-sync, average RSRP {} (8 meas)\nUE 2460: CQI 9\n",
    )
    feed = launch("feed", "hall", "--from", "oai", path, "--dry-run")
    feed.says("No such file")
    for count, level in enumerate((-74, -74, -101, -75), 1):
        with path.open("w") as file:
            file.write(text.format(level)[:48])
            file.flush()
            time.sleep(0.1)
            file.write(text.format(level)[48:])
        feed.lines(count)
    path.write_text(text.format(-75))
    feed.lines(5)
    (tmp_path / "new").write_text(text.format(-60))
    (tmp_path / "new").replace(path)
    assert printed(feed, 6) == [f"2460 {level}" for level in (-74, -74, -101, -75, -75, -60)]
    assert "power control" not in feed.err.read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_long_file_that_grows_and_is_rotated(launch, tmp_path, encoding):
    path = tmp_path / "levels.csv"
    with path.open("w", encoding=encoding, newline="\r\n") as file:
        file.write("user;power_db\n" + "a;-70\n" * 200_000 + "a;-80,5\nb;-9")
        file.flush()
        feed = launch("feed", "hall", "--from", "csv", path, "--dry-run")
        feed.lines(1)
        path.rename(tmp_path / "levels.1")
        file.write("1\n")
    path.write_text("power_db,user\n-82,c\n")
    assert printed(feed, 3) == ["a -80.5", "b -91", "c -82"]


def test_a_pipe_from_mosquitto_sub(launch, relay, surface):
    if not (
        broker := shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    ) or not shutil.which("mosquitto_sub"):
        pytest.skip("needs Mosquitto and its clients")
    place, name = ["-h", "127.0.0.1", "-p", str(port := free_port()), "-t", "hall/levels"], surface()
    launch("-p", port, program=broker).says("running")
    subprocess.run(["mosquitto_pub", *place, "-r", "-m", line("a", -90)], check=True)
    feed = launch("feed", name, "--from", "jsonl", "-", url=relay.url)
    with subprocess.Popen(["mosquitto_sub", *place, "-v", "-C", "2"], stdout=feed.stdin):
        wait_until(relay.reports)
        subprocess.run(["mosquitto_pub", *place, "-m", line("b", -91)], check=True)
    feed.stdin.close()
    assert (feed.wait(30), [(each["user"], each["power_db"]) for each in relay.reports()]) == (
        0,
        [("a", -90), ("b", -91)],
    )


def test_reports_wait_for_the_service_count_once_and_are_on_its_clock(launch, relay, surface, client):
    name, relay.fault, relay.ahead_s = surface(), "drops", 4
    feed = launch("feed", name, "--from", "jsonl", "-", url=relay.url)
    feed.write(line("a", -90))
    feed.says("The reports wait")
    relay.fault = "loses answers"
    feed.write(line("b", -91))
    wait_until(lambda: len(relay.passed) > 1)
    relay.fault = None
    feed.says("the service is back")
    feed.write(line("c", -92))
    feed.stdin.close()
    assert (feed.wait(30), client.get_surface(name).num_reports) == (0, 3)
    assert 1 < relay.reports()[-1]["time_s"] - time.time() < 4


def test_the_backlog_keeps_the_newest(relay, surface, monkeypatch):
    monkeypatch.setattr(sender, "BACKLOG", 50)
    name, relay.fault = surface(), "drops"
    with Client(relay.url, retries=0) as client:
        posting = sender.Sender(client, name, Notices())
        for number in range(200):
            posting.send([Report("a", time.time(), -number / 10)])
        assert posting.wait(0) == 50
        relay.fault = None
        assert posting.wait(30) == 0
    assert [each["power_db"] for each in relay.reports()][-50:] == [
        -number / 10 for number in range(150, 200)
    ]


def test_a_wrong_interval_and_a_faulty_record_are_told(launch, relay, surface):
    feed = launch("feed", surface(1), "--from", "jsonl", "-", "--trust-times", url=relay.url)
    feed.write("".join(line("a", -90, time_s=1000 + number / 5) for number in range(20)) + line("a", "weak"))
    for text in ("about every 0.2 s", "expects 1 s", "left out a power_db that is no number"):
        feed.says(text)
    assert wait_until(relay.reports)[0]["time_s"] == 1000


def test_a_source_with_nothing_usable_is_described_while_it_runs_and_at_its_end(launch):
    feed = launch("feed", "hall", "--from", "ocudu", "-", "--dry-run")
    feed.write('{"ru": {"ofh": "\x7f"}}\n')
    feed.says('It had a frame with ru (1×). It began: {"ru": {"ofh": "\\x7f"}}')
    feed.stdin.close()
    assert feed.wait(30) == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--from", "oai", "x.log"), "no such surface"),
        (("--from", "oai", "mqtt://broker"), "a pipe"),
        (("--from", "oai", ".", "--dry-run"), "is a folder"),
        (("--from", "oai", "-", "--columns", "a,b"), "goes with --from csv"),
    ],
)
def test_a_mistake_ends_it_at_once(run, words, cause):
    assert cause in run("risctl", "feed", "nowhere", *words, status=1).stderr
