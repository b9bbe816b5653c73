"""`risctl gateway` and the C loop, as processes before a real service."""

import itertools
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from testbed.processes import wait_until

C = Path(__file__).parents[2] / "clients/c"
PIN, OTHER = "F0" * 32, "0F" * 32
# It fails while there is a file called broken.
SET = 'test ! -e broken && echo "{frame} $(date +%s.%N)" >> board'


def shown(tmp_path, count=1):
    """Each frame that the board has taken, with its time."""

    def lines():
        return (tmp_path / "board").read_text().split("\n")[:-1] if (tmp_path / "board").exists() else []

    wait_until(lambda: len(lines()) >= count, 30)
    return [(line.split()[0], float(line.split()[-1])) for line in lines()]


def probing(client, name):
    """With a user, its masks are probes."""
    client.report_to_surface(name, [{"user": "a", "power_db": -90}])
    return name


@pytest.mark.parametrize("ahead_s", [0, -0.7])
def test_each_mask_is_shown_for_its_hold_and_told_on_the_service_s_clock(
    launch, relay, surface, client, tmp_path, ahead_s
):
    name, relay.ahead_s = probing(client, surface(wiring={"invert": True})), ahead_s
    gateway = launch("gateway", name, "--set", f"sleep 0.1; {SET}", url=relay.url)
    wait_until(lambda: len(relay.steps()) >= 4)
    gateway.send_signal(signal.SIGTERM)
    assert gateway.wait(30) == 0
    asked = [each for step in relay.steps()[:3] for each in step["masks"]]
    told = [each for body in relay.sent("steps")[:4] for each in body["shown"]]
    frames, times_s = zip(*shown(tmp_path), strict=True)
    assert [each["id"] for each in told] == [each["id"] for each in asked]
    assert [*frames[: len(asked)], frames[-1]] == [*(each["frame"] for each in asked), "FF" * 32]
    assert (
        abs(np.median(np.subtract([each["time_s"] for each in told], times_s[: len(told)])) - ahead_s) < 0.05
    )
    assert (np.diff(times_s)[: len(asked)] >= [each["hold_s"] for each in asked]).all()
    assert gateway.err.read_text() == f"{name} is served\n"


def test_a_mask_that_cannot_be_set_is_tried_again_and_never_told(launch, relay, surface, client, tmp_path):
    (tmp_path / "broken").touch()
    gateway = launch(
        "gateway", probing(client, surface()), "--set", f"echo {{hex}} >> tries; {SET}", url=relay.url
    )
    wait_until(lambda: len(relay.steps()) >= 3)
    assert [body["shown"] for body in relay.sent("steps")[:3]] == [[]] * 3
    assert (tmp_path / "tries").read_text().split()[:3] == [relay.steps()[0]["masks"][0]["mask"]["hex"]] * 3
    (tmp_path / "broken").unlink()
    first = wait_until(lambda: [each for body in relay.sent("steps") for each in body["shown"]])[0]
    masks = {each["id"]: each["mask"]["hex"] for step in relay.steps() for each in step["masks"]}
    assert masks[first["id"]] == shown(tmp_path)[0][0]
    (tmp_path / "broken").touch()
    gateway.terminate()
    assert (gateway.wait(30), gateway.err.read_text().count("exit status 1")) == (1, 1)
    gateway.says("could not be left on the board")


@pytest.mark.parametrize("fault", ["drops", "hangs", "refuses", "is a stranger"])
def test_with_no_service_it_shows_the_best_mask_and_then_goes_on(
    launch, relay, surface, client, tmp_path, fault
):
    gateway = launch("gateway", probing(client, surface(max_changes=60)), "--set", SET, url=relay.url)
    wait_until(lambda: len(relay.steps()) >= 2)
    relay.fault = fault
    gateway.says("The board gets the best mask")
    frames = [frame for frame, _ in shown(tmp_path)]
    assert (frames[-1], len(set(frames)) > 3) == ("00" * 32, True)
    count, relay.fault = len(relay.steps()), None
    wait_until(lambda: len(relay.steps()) > count + 1)
    gateway.says("the service is back")
    frames = [int(frame, 16) for frame, _ in shown(tmp_path)]
    assert max((first ^ second).bit_count() for first, second in itertools.pairwise(frames)) <= 60


def test_a_change_of_wiring_switches_no_more_cells_than_are_allowed(
    launch, server, surface, client, tmp_path
):
    order = np.random.default_rng(0).permutation(256)
    name = surface(max_changes=40)
    client.set_surface_mode(name, "pinned", {"hex": PIN})
    launch("gateway", name, "--set", SET, url=server.url)
    wait_until(lambda: shown(tmp_path)[-1][0] == PIN)
    wiring = {"order": order.tolist(), "invert": True, "lsb_first": True}
    surface(max_changes=40, wiring=wiring)
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(PIN), np.uint8))
    rewired = np.packbits(1 - bits[order], bitorder="little").tobytes().hex().upper()
    wait_until(lambda: shown(tmp_path)[-1][0] == rewired)
    frames = [int(frame, 16) for frame, _ in shown(tmp_path)]
    assert max((first ^ second).bit_count() for first, second in itertools.pairwise(frames)) <= 40


def test_a_file_that_cannot_be_moved_aside_is_left_as_it_is(launch, server, surface, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "notes.txt.unread").mkdir()
    gateway = launch("gateway", surface(), "--set", SET, "--state", "notes.txt", url=server.url)
    gateway.says("cannot be moved aside")
    shown(tmp_path)
    gateway.terminate()
    assert (gateway.wait(30), (tmp_path / "notes.txt").read_text()) == (0, "mine")


def test_after_a_power_cut_it_serves_from_its_file_and_a_damaged_one_is_not_shown(
    launch, server, surface, client, tmp_path
):
    name = surface(codebook=[{"hex": OTHER}, {"hex": PIN}])
    client.set_surface_mode(name, "pinned", {"hex": PIN})
    words = ("gateway", name, "--set", "echo {index} 0 >> board")
    gateway = launch(*words, url=server.url)
    (path,) = wait_until(lambda: list(tmp_path.glob("state/rismask/*.json")))
    gateway.kill()
    gateway.wait()
    (tmp_path / "board").unlink()
    again = launch(*words)
    assert (shown(tmp_path)[0][0], again.poll()) == ("1", None)
    again.send_signal(signal.SIGHUP)
    assert again.wait(30) == 0
    (tmp_path / "board").unlink()
    path.write_text(path.read_text().replace('"index": 1', '"index": 0'))
    damaged = launch(*words)
    damaged.says("No best mask is known yet")
    assert ("is damaged" in damaged.err.read_text(), (tmp_path / "board").exists()) == (True, False)


def test_a_serial_board_may_be_unplugged(launch, server, surface, client, tmp_path, examples, monkeypatch):
    monkeypatch.syspath_prepend(examples)
    from emulated_board import EmulatedBoard

    client.set_surface_mode(name := surface(), "pinned", {"hex": PIN})
    with EmulatedBoard(tmp_path) as board:
        gateway = launch("gateway", name, "--port", board.port, "--state", "best.json", url=server.url)
        wait_until(lambda: board.pattern == PIN)
    gateway.says("It is tried again")
    with EmulatedBoard(tmp_path) as board:
        wait_until(lambda: board.pattern == PIN)
    assert json.loads((tmp_path / "best.json").read_text())["kept"]["frame"] == PIN


@pytest.mark.parametrize(
    ("is_known", "setter", "cause"),
    [
        (False, "echo {hex}", "no such surface"),
        (True, "echo {index}", "no codebook"),
        (True, "true", "would set no mask"),
    ],
)
def test_a_mistake_ends_it_at_once(run, surface, is_known, setter, cause):
    words = ("gateway", surface() + "?" * (not is_known), "--set", setter, "--state", "best.json")
    assert cause in run("risctl", *words, status=1).stderr


@pytest.fixture(scope="module")
def c_gateway(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    program = tmp_path_factory.mktemp("c") / "gateway"
    flags = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Werror -g -fsanitize=address,undefined"
    sources = (C / name for name in ("posix_gateway.c", "rismask_gateway.c", "rismask.c"))
    subprocess.run(["cc", *flags.split(), "-fno-sanitize-recover=all", *sources, "-o", program], check=True)
    return program


@pytest.mark.parametrize("has_codebook", [False, True])
def test_the_c_loop_shows_each_mask_and_tells_when(
    launch, c_gateway, relay, surface, client, rng, has_codebook
):
    # With so few changes at a time, a step has more masks than a line of the client can hold.
    settings = {"codebook": rng.integers(2, size=(200, 256))} if has_codebook else {"max_changes": 2}
    name = probing(client, surface(**settings))
    gateway = launch("127.0.0.1", relay.port, name, "best", program=c_gateway)
    wait_until(lambda: len(relay.passed) >= 3)
    gateway.terminate()
    assert (gateway.wait(30), gateway.err.read_text()) == (0, "")
    lines, all_told = gateway.lines(1), 0
    for (_, _, answer), (_, body, _) in itertools.pairwise(relay.passed[:3]):
        ids, holds_s = (json.loads(answer.headers[f"x-rismask-{each}"]) for each in ("ids", "hold-s"))
        indices = json.loads(answer.headers.get("x-rismask-indices", json.dumps([-1] * len(ids))))
        frames = answer.content.hex(" ", 32).upper().split()
        assert lines[all_told:][: len(ids)] == [f"{frames[at]} {indices[at]}" for at in range(len(ids))]
        times_s = [each["time_s"] for each in body["shown"]]
        assert ([each["id"] for each in body["shown"]], len(ids) > (1 if has_codebook else 40)) == (ids, True)
        assert 0 <= times_s[0] - float(answer.headers["x-rismask-time-s"]) < 0.5
        assert (np.diff(times_s) >= np.array(holds_s[:-1]) - 0.001).all()
        all_told += len(ids)
    assert (lines[-1].split()[0], client.get_surface(name).counts["unknown_ids"]) == (frames[-1], 0)


@pytest.mark.parametrize("fault", ["drops", "hangs"])
def test_the_c_loop_falls_back_and_outlasts_a_power_cut(
    launch, c_gateway, relay, surface, client, tmp_path, fault
):
    name = probing(client, surface(codebook=[{"hex": each * 32} for each in ("A5", "F0", "0F", "3C")]))
    words, best = ("127.0.0.1", relay.port, name, "best"), f"{'A5' * 32} 0"
    gateway = launch(*words, program=c_gateway)
    wait_until(lambda: len(set(gateway.lines(1))) > 1)
    relay.fault = fault
    gateway.says("failed")
    count = len(gateway.lines(1))
    wait_until(lambda: gateway.lines(count)[-1] == best, 10)
    gateway.kill()
    again = launch(*words, program=c_gateway)
    assert again.lines(1) == [best]
    relay.fault = None
    again.says("ok")


def test_the_c_loop_never_tells_a_mask_that_was_refused(c_gateway, relay, surface, client, tmp_path):
    """Its board is its standard output, which takes nothing here."""
    if sys.platform != "linux":
        pytest.skip("needs /dev/full")
    words = [c_gateway, "127.0.0.1", str(relay.port), probing(client, surface()), tmp_path / "best"]
    with open("/dev/full", "w") as full, subprocess.Popen(words, stdout=full) as gateway:
        try:
            wait_until(lambda: len(relay.passed) >= 3)
        finally:
            gateway.terminate()
    assert (gateway.returncode, [body["shown"] for body in relay.sent("steps")[:3]]) == (1, [[]] * 3)


def test_the_systemd_units_are_valid(examples, tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd")
    for unit in (examples / "systemd").iterdir():
        path = tmp_path / unit.name.replace("@", "@hall")
        path.write_text(unit.read_text().replace("/opt/rismask/bin", str(Path(sys.executable).parent)))
        checked = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
        assert (checked.returncode, path.name in checked.stderr) == (0, False), checked.stderr
