import json
import shutil
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import rismask
from testbed.scenes import ROOM

SOURCE = Path(__file__).parents[2] / "clients/c"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", f"-I{SOURCE}"]
FIELDS = ("status", "http", "size", "power_db", "gap_db", "optimal", "reusable", "retry", "frame", "message")
PARTS = ("<i2", "<f4", "<f8")
HEAD = b"HTTP/1.1 200 OK\r\nX-Rismask-Size: 21\r\nX-Rismask-Gap-Db: 2.5e-05\r\n"
WHOLE = HEAD + b"Content-Length: 3\r\n\r\nabc"


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    folder = tmp_path_factory.mktemp("c")
    sanitizers = ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    for main in (*map(Path(__file__).with_name, ("driver.c", "follower.c")), SOURCE / "posix_example.c"):
        subprocess.run(
            ["cc", *STRICT, *sanitizers, main, SOURCE / "rismask.c", "-o", folder / main.stem], check=True
        )
    return folder


@pytest.fixture
def iq(rng):
    return rng.integers(-2000, 2000, (22, 3, 2))


@pytest.fixture
def ask(build, iq, tmp_path):
    """Runs the client on a socket, or on a reply that is already waiting in one."""

    def ask(peer, dtype=0, options="", capacity=3, piece=10**6, sends=10**9, receives=10**9, key=()):
        iq.astype(PARTS[dtype]).tofile(tmp_path / "iq")
        if isinstance(peer, bytes):
            peer, other, reply = *socket.socketpair(), peer
            other.sendall(reply)
            other.shutdown(socket.SHUT_WR)
        else:
            other = peer
        numbers = (dtype, 21, 3, 1, options, capacity, piece, sends, receives, *key)
        done = subprocess.run(
            [build / "driver", tmp_path / "iq", *map(str, numbers)],
            stdin=peer,
            capture_output=True,
            timeout=60,
        )
        if other is not peer:
            peer.close(), other.close()
        assert (done.returncode, done.stderr) == (0, b"")
        return SimpleNamespace(
            **dict(zip(FIELDS, done.stdout.decode(errors="replace").split("\n"), strict=False))
        )

    return ask


@pytest.fixture
def link(server):
    with socket.create_connection(("127.0.0.1", server.port)) as link:
        yield link


def test_every_type_and_any_size_of_piece_give_the_librarys_frame_on_one_connection(ask, link, iq):
    channel = iq @ [1, 1j]
    best = rismask.optimize(channel[:-1], channel[-1], wiring={"invert": True})
    for dtype, piece in ((0, 1), (1, 7), (2, 10**6)):
        answer = ask(link, dtype, "invert=true", piece=piece)
        assert (answer.status, answer.optimal, answer.reusable) == ("ok", "1", "1")
        assert bytes.fromhex(answer.frame) == best.frame
        assert float(answer.power_db) == pytest.approx(best.power_db, abs=1e-9)


def test_a_small_buffer_and_a_refusal_leave_the_connection_usable(ask, link):
    small, refused = ask(link, capacity=2), ask(link, options="method=guess")
    assert (small.status, small.size, small.reusable) == ("the frame's buffer is too small", "3", "1")
    assert (refused.status, refused.http) == ("refused", "422")
    assert refused.message.startswith("method: got 'guess'")
    assert ask(link).status == "ok"


def test_a_key_is_sent_and_cannot_write_headers(ask, start):
    node = start(api_keys="lab:secret").wait()
    for key, status, http in (
        ("secret", "ok", "200"),
        ("wrong", "refused", "401"),
        ("a\r\nb: c", "bad argument", "0"),
    ):
        with socket.create_connection(("127.0.0.1", node.port)) as link:
            answer = ask(link, key=[key])
        assert (answer.status, answer.http) == (status, http)


def test_an_answer_cut_anywhere_is_never_ok(ask):
    for length in range(0, len(WHOLE), 3):
        for answer in (ask(WHOLE[:length]), ask(WHOLE, receives=length)):
            assert (answer.status, answer.reusable) == ("receiving failed", "0")


@pytest.mark.parametrize(
    ("reply", "status", "reusable"),
    [
        (WHOLE, "ok", "1"),
        (b"HTTP/1.1 100 Continue\r\n\r\n" + WHOLE, "ok", "1"),
        (
            HEAD + b"Transfer-Encoding: chunked\r\n\r\n1;x=y\r\na\r\n2\r\nbc\r\n0\r\nTrailer: 1\r\n\r\n",
            "ok",
            "1",
        ),
        (HEAD + b"Cookie: " + b"x" * 5000 + b"\r\n\r\nabc", "ok", "0"),
        (HEAD + b"Connection: Close\r\ncontent-length:3\r\n\r\nabc", "ok", "0"),
        (HEAD + b"Content-Length: 99999999999999999999999\r\n\r\nabc", "receiving failed", "0"),
        (HEAD + b"Content-Length: 2\r\n\r\nab", "the answer is not the service's", "0"),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\n<p>", "the answer is not the service's", "0"),
        (b"SSH-2.0\r\n", "the answer is not the service's", "0"),
    ],
    ids=range(9),
)
def test_what_a_proxy_or_a_stranger_may_answer(ask, reply, status, reusable):
    answer = ask(reply, piece=5)
    assert (answer.status, answer.reusable) == (status, reusable)
    if status == "ok":
        assert (answer.frame, float(answer.gap_db)) == ("616263", pytest.approx(2.5e-5))


def test_a_refusal_that_ends_the_sending_is_still_read(ask):
    reply = (
        b'HTTP/1.1 429 Slow\r\nRetry-After: 2\r\n\r\n{"status":429,"detail":"a \\"b\\" ' + b"c" * 400 + b'"}'
    )
    answer = ask(reply, sends=150)
    assert (answer.status, answer.retry, answer.message) == ("refused", "2", 'a "b" ' + "c" * 153)
    assert ask(b"", sends=150).status == "sending failed"


def test_garbled_answers_stay_within_the_buffers(ask, rng):
    for _ in range(40):
        reply = np.frombuffer(WHOLE, np.uint8).copy()
        reply[rng.integers(len(reply), size=3)] = rng.integers(256, size=3)
        answer = ask(reply.tobytes())
        assert answer.status != "ok" or len(answer.frame) == 6


def test_the_example_prints_the_best_frame(build, server):
    cells = np.arange(64)
    best = rismask.optimize(cells * 37 % 201 - 100 + 1j * (cells * 91 % 199 - 99))
    printed = subprocess.check_output([build / "posix_example", "127.0.0.1", str(server.port)], text=True)
    assert printed == f"{best.hex} {best.power_db:.2f} dB, optimal\n"


def test_a_silence_says_what_kind_it_is(ask):
    assert "connection is closed" in ask(b"").message
    assert "connection is closed" in ask(b"", sends=150).message
    assert "timed out" in ask(WHOLE, receives=0).message
    assert "cut short" in ask(WHOLE[:20]).message


@pytest.mark.parametrize(("answers", "status", "lines"), [((1, 1, 1), 0, 3), ((1, 0), 1, 1), ((0,), 1, 0)])
def test_the_example_connects_again_once_if_its_kept_connection_was_closed(build, answers, status, lines):
    reply = b"HTTP/1.1 200 OK\r\nX-Rismask-Size: 64\r\nContent-Length: 8\r\n\r\n12345678"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        words = [build / "posix_example", "127.0.0.1", str(listener.getsockname()[1]), "3"]
        with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as gateway:
            for count in answers:
                with listener.accept()[0] as link, link.makefile("rb") as request:
                    while request.readline().strip():
                        pass
                    request.read(256)
                    link.sendall(reply * count)
            printed, errors = gateway.communicate(timeout=60)
    assert (gateway.returncode, printed.count("3132333435363738")) == (status, lines)
    assert ("connection is closed" in errors) == bool(status)


@pytest.fixture
def follow(build, link):
    """The steps that it prints, for a setup and its readings."""
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def follow(setup, readings=(), frame_capacity=64, state_capacity=12_000):
        text = setup if isinstance(setup, str) else "\n " + json.dumps(setup)
        command = [build / "follower", *map(str, (link.fileno(), text, 256, frame_capacity, state_capacity))]
        given = "".join(f"{reading}\n" for reading in readings)
        done = subprocess.run(
            command, pass_fds=[link.fileno()], input=given, capture_output=True, text=True, timeout=60
        )
        assert (done.returncode, done.stderr) == (0, "")
        return [line.split("|") for line in done.stdout.splitlines()]

    return follow


ONE_LINK = {"scene": ROOM | {"rx": ROOM["rx"][:1]}}
TWO_BITS = {"cells": {"states": {"db": [0] * 4, "deg": [0, 90, 180, 270]}}, "wiring": {"lsb_first": True}}


@pytest.mark.parametrize("setup", [ONE_LINK, {"scene": ROOM | {"rx": None}}, ONE_LINK | TWO_BITS])
def test_the_loop_gives_the_librarys_steps(follow, rng, setup):
    readings = [0.0, -25.5, *rng.normal(0, 0.2, 12).round(3), np.nan, *rng.normal(-30, 3, 60).round(3)]
    printed, last = follow(setup, readings, state_capacity=14_000 if "cells" in setup else 12_000), {}
    for (status, _, locked, direction, frame), reading in zip(printed, [*readings, 0], strict=True):
        step = rismask.follow(**setup, **last)
        assert (status, locked) == ("ok", str(int(step.locked)))
        assert frame == (step.frames[0].hex().upper() if step.frames else step.masks[0].hex)
        expected = [] if step.direction is None else step.direction.tolist()
        assert list(map(float, direction.split())) == pytest.approx(expected, abs=1e-6)
        last = {"state": step.state, "power_db": [reading]}


@pytest.mark.parametrize(
    ("setup", "more", "status"),
    [
        (ONE_LINK, {"frame_capacity": 31}, "the frame's buffer is too small"),
        (ONE_LINK, {"state_capacity": 5000}, "the state's buffer is too small"),
        (ONE_LINK | {"count": 2}, {}, "the answer is not the service's"),
        ({"scene": ROOM}, {}, "refused"),
        ("scene", {}, "bad argument"),
    ],
)
def test_a_step_that_fails_says_why(follow, setup, more, status):
    (printed,) = follow(setup, **more)
    assert (printed[0], "follow takes one" in printed[1]) == (status, status == "refused")


@pytest.mark.parametrize("source", ["rismask.c", "rismask_gateway.c"])
def test_the_client_needs_no_heap_and_no_static_memory(build, source):
    subprocess.run(
        [
            "cc",
            *STRICT,
            "-Os",
            "-fno-stack-protector",
            "-fno-pic",
            "-c",
            SOURCE / source,
            "-o",
            build / "alone.o",
        ],
        check=True,
    )
    symbols = [
        line.split()[-2:]
        for line in subprocess.check_output(["nm", build / "alone.o"], text=True).splitlines()
    ]
    assert {name.lstrip("_") for kind, name in symbols if kind == "U"} <= {
        "memset",
        "memcpy",
        "strlen",
        "bzero",
        *["memcmp", "strcpy", "rismask_step"] * (source != "rismask.c"),
    }
    assert not [name for kind, name in symbols if kind in "bBC"]
