"""The files that a release's `risctl` writes: its logs, states, channels and scenes must still open."""

import json
import subprocess
import sys

from examples.emulated_board import EmulatedBoard
from scripts.releases.installing import ROOT
from testbed import sites
from testbed.processes import environment

ROOM = str(ROOT / "examples/room.json")
BENCH = ("--port", "port", "--json", "--measure")
# Each is cut short by its meter, and is then resumed.
RUNS = {
    "calibrate": ("--count", "800", "--rounds", "1"),
    "tune": ("--scene", ROOM, "--budget", "48"),
    "follow": ("--scene", ROOM, "--speed-m-s", "0.2", "--interval-s", "0.01"),
}
CUT_AT = 40


def write(programs, url, folder):
    """Have a release write all that it can into `folder`. Gives the commands that read those files."""
    folder.mkdir()
    risctl = _risctl(programs, url, folder)
    risctl("fit", "../log_commas.csv", "-o", "fitted.json").check_returncode()
    with EmulatedBoard(folder, in_room=True):
        for command, flags in RUNS.items():
            log = f"{command}.csv"
            failing = f"test ! -f {log} || test $(wc -l < {log}) -le {CUT_AT} && cat power"
            ending = ("--steps", str(CUT_AT)) * (command == "follow")
            risctl(command, *flags, *ending, "--log", log, *BENCH, failing)
        risctl("tune", *RUNS["tune"], "--log", "whole.csv", "-o", "tuned.json", *BENCH, "cat power")
    (folder / "site.json").write_text(json.dumps(sites.scene_with([[2, 0.7, 1.1]])))
    room = sites.write_room(folder / "room.xml", [("metal", [-5, 2, -5], [9, 2, 9])])
    risctl("trace", room, "site.json", "-o", "traced.npz", "--samples", "20000")
    readers = {
        **{name: ["optimize"] for name in ("fitted.json", "tuned.json", "whole.scene.json", "traced.npz")},
        "whole.csv": ["fit", "--scene", ROOM],
    }
    wanted = {
        **{f"{command}.csv": command for command in RUNS},
        "follow.csv.state": "follow",
        "traced.npz": "trace",
    }
    for name, command in wanted.items():
        if not (folder / name).exists() and not risctl(command, "--help").returncode:
            sys.exit(f"the risctl {command} of {folder.name} wrote no {name}")
    return {
        f"{command} {folder.name}/{name}": [command, f"{folder.name}/{name}", *flags, "--json"]
        for name, (command, *flags) in readers.items()
        if (folder / name).exists()
    }


def resume(programs, url, folder):
    """Go on with the runs that a release began, and name those that fail."""
    risctl = _risctl(programs, url, folder)
    with EmulatedBoard(folder, in_room=True):
        for command, flags in RUNS.items():
            if not (log := folder / f"{command}.csv").exists():
                continue
            before = log.read_text()
            # Two readings are too few to lock, so only the release's state can have done it.
            ending = ("--steps", str(CUT_AT + 2)) * (command == "follow")
            done = risctl(command, *flags, *ending, "--log", log, "--resume", *BENCH, "cat power")
            if done.returncode:
                yield f"{command} --resume", f"fails: {done.stderr.strip()}"
            elif log.read_text() == before or not log.read_text().startswith(before):
                yield f"{command} --resume", "does not add to its log"
            elif not json.loads(done.stdout).get("locked", True):
                yield f"{command} --resume", "has lost its state"


def _risctl(programs, url, folder):
    return lambda *words: subprocess.run(
        [programs / "risctl", *words], cwd=folder, env=environment(url=url), capture_output=True, text=True
    )
