"""Watch a running service steer a simulated surface for simulated phones."""

import argparse
import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from urllib.parse import quote

import httpx

from rismask_client import (
    Client,
    Conflict,
    NotFound,
    RismaskError,
    SurfaceStatus,
    TransportError,
    Unavailable,
)
from rismask_client._cli import common, connection, demo_room
from rismask_client._cli.demo_room import PHONES, SCENE, Room
from rismask_client._cli.driving import Driver
from rismask_client._cli.fallback import Fallback
from rismask_client._cli.feeding.sender import Sender
from rismask_client._cli.notices import Notices
from rismask_client._cli.stopping import Interrupts

_LOOK_S, _READY_S, _LINE_S, _PAUSE_S, _PATIENCE_S = 0.5, 2, 5, 5, 240


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--name", default="demo", help="of the surface that it registers (demo)")
    parser.add_argument("--stay", action="store_true", help="go on serving at the end, until Ctrl-C")
    connection.add_flags(parser, json_flag=False, local_flag=False)


def run(arguments: argparse.Namespace) -> None:
    with (
        contextlib.suppress(KeyboardInterrupt),
        Interrupts().caught(),
        connection.connect(arguments, needs_store=True) as client,
    ):
        _register(client, arguments.name)
        url = str(client._http.base_url.copy_with(userinfo=b"")).rstrip("/")
        _tell(
            "This is a simulation. Its board, its hall and its phones are not real, but the service is.\n"
            f"Each phone reports every {demo_room.INTERVAL_S} s in whole dB, late and smoothed.\n"
            "The service is told neither that delay nor where the phones are.\n"
            f"Watch it in the console: {url}/#surfaces/{quote(arguments.name, safe='', errors='replace')}"
        )
        with _simulated(arguments) as room:
            story = _Story(client, arguments.name, room)
            story.play()
            while arguments.stay:
                story.watch(lambda _: True, _PATIENCE_S, every_s=60)
        _tell("\nThe simulation has ended. Its surface stays, until risctl surfaces remove forgets it.")


def _register(client: Client, name: str) -> None:
    """An earlier demo's surface is replaced, and a real one never is."""
    with contextlib.suppress(NotFound):
        if (client.get_surface(name).settings or {}).get("scene") != SCENE:
            raise Conflict(f"there is a surface called {name} that is not the demo's; give another --name")
        client.delete_surface(name)
    _wait_for_kernels(client)
    client.put_surface(name, SCENE, interval_s=demo_room.INTERVAL_S)


def _wait_for_kernels(client: Client) -> None:
    """A service does not answer /readyz until it has them. Any other trouble shows in the next call."""
    with contextlib.suppress(httpx.HTTPError):
        try:
            client._http.get("/readyz", timeout=_READY_S)
        except httpx.ReadTimeout:
            _tell("The service is new, and compiles its solvers first.")
            client._http.get("/readyz", timeout=_PATIENCE_S)


@contextmanager
def _simulated(arguments: argparse.Namespace) -> Iterator[Room]:
    """With the same gateway and the same sender as a real surface has."""
    room, notices, ended = Room(), Notices(), threading.Event()
    with connection.connect(arguments, needs_store=True, timeout_s=10, retries=0) as client:
        driver = Driver(
            client, arguments.name, room.set_pattern, Fallback(None, notices), notices, Interrupts()
        )
        sender = Sender(client, arguments.name, notices)

        def drive() -> None:
            with contextlib.suppress(RismaskError):
                while not ended.is_set():
                    driver.turn()

        threads = [
            threading.Thread(target=drive, daemon=True),
            threading.Thread(
                target=room.report_for_good, args=(sender.send, driver.clock.time_s, ended), daemon=True
            ),
        ]
        for thread in threads:
            thread.start()
        try:
            yield room
        finally:
            ended.set()
            for thread in threads:
                thread.join(2)
            sender.wait(1)


class _Story:
    def __init__(self, client: Client, name: str, room: Room) -> None:
        self._client, self._name, self._room, self._started_s = client, name, room, time.monotonic()

    def play(self) -> None:
        room = self._room

        def is_served(status: SurfaceStatus) -> bool:
            return status.health == "ok" and sum(each.standing == "served" for each in status.users) == len(
                room.present
            )

        _tell("\nFour phones report. The service probes, and learns where they are.")
        self.watch(is_served)
        _tell("\nA fifth phone joins. The others keep most of their gain while it is searched.")
        room.present = list(PHONES)
        self.watch(is_served)
        _tell("\nThe board fails. It still takes masks, but shows none of them.")
        room.is_broken = True
        self.watch(lambda status: status.health == "no_effect")
        _tell("\nThe board works again.")
        room.is_broken = False
        self.watch(is_served)

    def watch(
        self, is_over: Callable[[SurfaceStatus], bool], pause_s: float = _PAUSE_S, every_s: float = _LINE_S
    ) -> None:
        """Until a pause after it is over, with a line now and then, and for each change of health."""
        end_s, has_ended, line_s, health = time.monotonic() + _PATIENCE_S, False, 0.0, None
        while time.monotonic() < end_s:
            with contextlib.suppress(TransportError, Unavailable):
                status = self._client.get_surface(self._name)
                if is_last := not has_ended and is_over(status):
                    end_s, has_ended = time.monotonic() + pause_s, True
                if is_last or status.health != health or time.monotonic() > line_s:
                    self._print(status)
                    line_s, health = time.monotonic() + every_s + pause_s * is_last, status.health
            time.sleep(_LOOK_S)
        if not has_ended:
            raise RismaskError(
                f"that took over {_PATIENCE_S} s. The service needs a free worker, and the mode auto"
            )

    def _print(self, status: SurfaceStatus) -> None:
        said = "unknown" if status.gain_db is None else f"{status.gain_db:.1f} ± {status.gain_std_db:.1f} dB"
        served = sum(each.standing == "served" for each in status.users)
        true_db = self._room.gain_db(status.best.array.astype(float))
        _tell(
            f"{time.monotonic() - self._started_s:4.0f} s  {common.printable(status.health):<10}  "
            f"{served} of {len(self._room.present)} served  gain {said:<13}  (truly {true_db:.1f} dB)"
        )


def _tell(text: str) -> None:
    print(text, flush=True)
