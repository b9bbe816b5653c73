"""Any board and any meter: a 2-bit surface that a command sets, and an analyser that speaks SCPI."""

import json
import os
import socket
import threading
import time
import tty
from contextlib import contextmanager, suppress

import numpy as np
import pytest

import rismask
from examples.emulated_bench import STATES, EmulatedBench
from examples.emulated_board import EmulatedBoard
from rismask_client import DeviceError
from rismask_client._cli.instrument import Instrument
from rismask_client._cli.meter import parse_reading
from rismask_client.files import read_measurements

SET = ("--set", "echo {levels} > levels")
MARKER = "CALC:MARK:Y?"


@pytest.fixture
def bench(tmp_path):
    with EmulatedBench(tmp_path) as bench:
        yield bench


@pytest.fixture
def flags(bench, examples):
    return (
        *SET,
        "--meter",
        bench.resource,
        "--query",
        MARKER,
        "--scene",
        examples / "two_bits.json",
        "--log",
        "log.csv",
    )


def loss_db(bench):
    best = rismask.optimize(
        bench.cascaded,
        bench.response(0 * bench.shown()) - STATES[0] * bench.cascaded.sum(),
        cells={"states": STATES},
    )
    return best.power_db - 20 * np.log10(abs(bench.response(bench.shown())))


@pytest.mark.slow
@pytest.mark.parametrize("command", [("calibrate",), ("tune", "--budget", 64)], ids=lambda each: each[0])
@pytest.mark.parametrize(
    "reading", [("--reading", "re,im"), ("--setup", "CALC:FORM MLOG")], ids=["s21", "level"]
)
def test_the_best_mask_is_found_and_set_last(run, bench, flags, tmp_path, command, reading):
    report = json.loads(run("risctl", *command, *flags, *reading, "--json").stdout)
    assert bench.shown().tolist() == report["best"].get("mask", report["best"])["levels"]
    assert loss_db(bench) < 0.3
    assert bench.heard.count("CALC:FORM MLOG") == ("--setup" in reading)
    log = read_measurements(tmp_path / "log.csv", num_cells=64, num_states=4)
    assert len(log.power_db if "--setup" in reading else log.csi) == report["readings"]


def test_a_board_with_no_scene_is_calibrated_from_two_readings_a_cell(run, bench, tmp_path):
    cells = {"states": {"re": STATES.real.tolist(), "im": STATES.imag.tolist()}}
    (tmp_path / "board.json").write_text(json.dumps({"cells": cells}))
    meter = ("--meter", bench.resource, "--query", MARKER, "--reading", "re,im")
    printed = run("risctl", "calibrate", *SET, *meter, "--num-cells", 64, "--options", "board.json").stdout
    assert "64 of 2 bits" in printed
    assert loss_db(bench) < 0.2


@pytest.mark.parametrize(
    ("query", "options", "lags"),
    [
        (MARKER, {}, False),
        (MARKER, {"trigger": ""}, True),
        (MARKER, {"trigger": "INIT:IMM"}, False),
        (MARKER, {"trigger": "INITIATE;*OPC?", "setup": "CALC:FORM POL;*OPC?"}, False),
        (f"INIT:IMM;*OPC?;:{MARKER}", {}, False),
        (f":INIT:IMM;:{MARKER}", {"trigger": ""}, False),
    ],
)
def test_a_reading_belongs_to_the_mask_that_is_shown(bench, rng, query, options, lags):
    with Instrument(
        bench.resource, query, **{"setup": None, "trigger": None} | options, timeout_s=5
    ) as meter:
        for _ in range(3):
            bench.levels.write_text(",".join(map(str, rng.integers(4, size=64))))
            assert (abs(meter.read("re,im") - bench.response(bench.shown())) > 4e-4) == lags
    assert sum(command in ("INIT:IMM", "INITIATE") for command in bench.heard) == 3 * (not lags)


@pytest.mark.parametrize(
    ("query", "trigger", "sent"),
    [
        ("READ?", None, ["INIT:CONT OFF", "READ?"]),
        (f"INIT2;:{MARKER}", None, ["INIT2:CONT OFF", "INIT2", "*OPC?", MARKER]),
        (MARKER, "TRIG:SING", ["TRIG:SING", "*OPC?", MARKER]),
    ],
)
def test_only_a_sweep_by_init_needs_a_hold(bench, monkeypatch, query, trigger, sent):
    """A bus trigger needs the instrument to go on sweeping."""
    working = bench.answer
    monkeypatch.setattr(bench, "answer", lambda command: working(command) or {"READ?": "1,2"}.get(command))
    with Instrument(bench.resource, query, setup=None, trigger=trigger, timeout_s=5) as meter:
        meter.read("re,im")
    assert bench.heard == ["*OPC?"] * (trigger is None) + sent


@contextmanager
def serial_meter(delays_s, identity):
    """Its n-th reading is -n dBm, and comes after `delays_s[n]`, or never if that is None."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)

    def serve():
        count = 0
        with suppress(OSError), open(ours, "rb", closefd=False) as lines:
            for command in map(bytes.strip, lines):
                answer = {b"*OPC?": "1", b"*IDN?": identity}.get(command)
                count += command in (b"READ?", b"INIT:IMM")
                if command in (b"READ?", b"FETC?"):
                    answer = f"-{count}.0"
                if command in (b"READ?", b"*OPC?") and count in delays_s:
                    delay_s = delays_s.pop(count)
                    time.sleep(delay_s or 0)
                    answer = delay_s and answer
                os.write(ours, f"{answer}\n".encode() * bool(answer))

    (thread := threading.Thread(target=serve)).start()
    try:
        yield f"ASRL{os.ttyname(theirs)}::INSTR"
    finally:
        os.close(theirs)
        thread.join()
        os.close(ours)


@pytest.mark.parametrize("query", ["READ?", "FETC?"])
@pytest.mark.parametrize("identity", ["maker,meter,0,1", None])
@pytest.mark.parametrize("delays_s", [{2: 0.6}, {2: 1}, {2: None}, {2: 0.6, 3: 0.6}], ids=str)
def test_a_serial_meter_is_in_step_again_after_a_time_out(query, identity, delays_s):
    levels = []
    with (
        serial_meter(dict(delays_s), identity) as resource,
        Instrument(resource, query, setup=None, trigger=None, timeout_s=0.4) as meter,
    ):
        for _ in range(10):
            with suppress(DeviceError):
                levels.append(meter.read("dbm"))
    assert len(levels) >= 6
    assert levels == [-count for count in range(1, 11) if count not in delays_s][: len(levels)]


def test_a_late_answer_is_not_taken_for_the_next(bench, monkeypatch):
    answers = iter([(0.6, "1,1"), (0, "2,2")])

    def answer(command):
        wait_s, text = next(answers)
        time.sleep(wait_s)
        return text

    monkeypatch.setattr(bench, "answer", answer)
    with Instrument(bench.resource, MARKER, setup=None, trigger="", timeout_s=0.3) as meter:
        with pytest.raises(DeviceError, match=r"no answer within 0\.3 s"):
            meter.read("re,im")
        time.sleep(0.5)
        assert meter.read("re,im") == 2 + 2j


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["9.91E37,9.91E37", "busy", None, "set"])
def test_a_fault_loses_nothing(run, bench, flags, tmp_path, monkeypatch, fault):
    log, working = tmp_path / "log.csv", bench.answer

    def answer(command):
        is_due = command == MARKER and fault != "set" and log.exists() and log.read_text().count("\n") > 20
        return fault if is_due else working(command)

    command = ("risctl", "tune", *flags, "--reading", "re,im", "--budget", 32)
    failing = ("--set", "test ! -f log.csv || test $(wc -l < log.csv) -le 20 && echo {levels} > levels")
    with monkeypatch.context() as patch:
        patch.setattr(bench, "answer", answer)
        stopped = run(
            *command, "--timeout-s", 0.5 if fault is None else 5, *failing * (fault == "set"), status=1
        ).stderr
    assert "20 readings are kept" in stopped
    assert {None: "no answer within", "set": "--set command failed"}.get(fault, "imaginary part") in stopped
    kept = log.read_text()
    assert (
        "another --reading"
        in run(*command, "--resume", "--reading", "dbm", "--setup", "CALC:FORM MLOG", status=1).stderr
    )
    run(*command, "--resume", "--setup", "CALC:FORM POL")
    assert (log.read_text().startswith(kept), log.read_text().count("\n")) == (True, 33)
    assert loss_db(bench) < 0.5


def test_every_form_of_a_mask_is_filled_in(run, tmp_path):
    wiring = {"order": list(range(10))[::-1], "invert": True, "lsb_first": True}
    cells = {"states": {"db": [0, 0, 0], "deg": [0, 120, 240]}, "fixed": {"2": 1}}
    (tmp_path / "board.json").write_text(json.dumps({"wiring": wiring, "cells": cells}))
    command = "echo {hex} {bits} {frame} {levels} ${HOME:+kept} > shown"
    board = ("--set", command, "--num-cells", 10, "--options", "board.json")
    meter = ("--measure", "echo $(cksum < shown | cut -c 3),5 dB")
    best = json.loads(run("risctl", "tune", *board, *meter, "--budget", 7, "--json").stdout)["best"]
    frame = rismask.optimize(np.ones(10), cells=cells, wiring=wiring, start=best, max_changes=0).frame
    levels = ",".join(map(str, best["levels"]))
    assert (tmp_path / "shown").read_text().split() == [
        best["hex"],
        best["bits"],
        frame.hex().upper(),
        levels,
        "kept",
    ]


@pytest.mark.slow
def test_follow_keeps_up_through_lost_readings_and_a_restart(run, bench, flags, tmp_path, monkeypatch):
    bench.step, working = (0, -0.012, 0), bench.answer
    is_due = lambda command: command == MARKER and (bench.heard.count(MARKER) + 1) % 25 == 0  # noqa: E731
    monkeypatch.setattr(bench, "answer", lambda command: [working(command), "9.91E37,0"][is_due(command)])
    command = ("risctl", "follow", *flags, "--reading", "re,im", "--interval-s", 0.01)
    assert "counts as lost" in run(*command, "--steps", 80).stderr
    report = json.loads(run(*command, "--steps", 160, "--resume", "--json").stdout)
    assert (report["readings"], report["locked"]) == (160, True)
    assert bench.shown().tolist() == report["masks"][0]["levels"]
    assert bench.rx[1] < -0.9
    assert loss_db(bench) < 2
    assert np.isnan(read_measurements(tmp_path / "log.csv", num_cells=64, num_states=4).csi).sum() == 6


def test_follow_drives_an_opensourceris_and_stops_when_its_meter_is_gone(run, examples, tmp_path):
    with EmulatedBoard(tmp_path, in_room=True) as board:
        command = (
            "risctl",
            "follow",
            "--port",
            board.port,
            "--scene",
            examples / "room.json",
            "--log",
            "log.csv",
        )
        failing = "test $(wc -l < log.csv) -le 40 && cat power"
        assert (
            "49 readings are kept" in run(*command, "--measure", failing, "--speed-m-s", 0.2, status=1).stderr
        )
        printed = run(
            *command, "--measure", "cat power", "--speed-m-s", 0.2, "--resume", "--steps", 60
        ).stdout
    assert [line.split()[:2] for line in printed.splitlines()][0:3:2] == [
        ["locked", "yes"],
        ["mask", board.pattern],
    ]


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("+1.5E-03,-2.0E-03", "re,im", 0.0015 - 0.002j),
        ("1,2", "re,im", 1 + 2j),
        ("0,5; -0,25", "re,im", 0.5 - 0.25j),
        ("S21 0.5 0.25", "re,im", 0.5 + 0.25j),
        ("(1e-3-2e-3j)", "re,im", 0.001 - 0.002j),
        ("0.5 - 0.25i", "re,im", 0.5 - 0.25j),
        ("-20.0 dB, 90 deg", "db,deg", 0.1j),
        ("-20,0 -180,0", "db,deg", -0.1),
        ("0.5", "re,im", None),
        ("1,2,3", "re,im", None),
        ("nan,0.1", "re,im", None),
        ("-9.9E37,0", "db,deg", None),
        ("-20 dB 1.2 rad", "db,deg", None),
        ("-999.0,-999.0", "re,im", None),
        ("-999.0,0", "db,deg", None),
    ],
)
def test_complex_readings_as_meters_print_them(text, kind, value):
    if value is None:
        with pytest.raises(DeviceError, match="expected"):
            parse_reading(text, kind, "it printed")
    else:
        assert parse_reading(text, kind, "it printed") == pytest.approx(value)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (("--set", "true", "--num-cells", 4, "--measure", "echo 1"), "has none of {hex}"),
        ((*SET, "--measure", "echo 1"), "--num-cells"),
        ((*SET, "--num-cells", 4, "--meter", "x"), "needs a --query"),
        ((*SET, "--num-cells", 4, "--measure", "echo 1", "--query", "x?"), "go with --meter"),
        ((*SET, "--num-cells", 4, "--meter", "nonsense", "--query", "x?"), "nonsense failed"),
        ((*SET, "--num-cells", 4, "--meter", "{closed}", "--query", "x?"), "refused"),
        ((*SET, "--num-cells", 4, "--measure", "echo 1", "--options", "board.json"), "wiring.order"),
    ],
)
def test_a_bench_that_cannot_work_is_named_before_a_log_is_made(run, tmp_path, more, cause):
    (tmp_path / "board.json").write_text('{"wiring": {"order": [0, 0, 1, 2]}}')
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        closed = f"TCPIP::127.0.0.1::{unheard.getsockname()[1]}::SOCKET"
        more = [closed if flag == "{closed}" else flag for flag in more]
        assert cause in run("risctl", "tune", *more, status=1).stderr
    assert not list(tmp_path.glob("*.csv"))
