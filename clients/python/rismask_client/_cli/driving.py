"""A gateway's loop: ask for masks, show them, and fall back on the best one while the service is away."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import NamedTuple

from rismask_client import (
    AuthenticationError,
    Client,
    DeviceError,
    Mask,
    NotFound,
    RismaskError,
    TransportError,
)
from rismask_client._answers import Json
from rismask_client._cli.board import Board
from rismask_client._cli.fallback import Fallback, Pattern
from rismask_client._cli.notices import Notices
from rismask_client._cli.service_clock import ServiceClock
from rismask_client._cli.stopping import Interrupts

# It may raise DeviceError. The flag asks it to read the mask back, if it can.
SetPattern = Callable[[Pattern, bool], None]

_GRACE_S = 1.0  # for so long after its hold, the service takes a step's last mask to stay on
_RETRY_S, _TRIES_TO_SET = 0.5, 3
_RENEW_S = 10  # in an outage the best mask is set again after this, in case the board lost its power
_SETTINGS_S = 60
_SETTINGS = ("cells", "wiring", "max_changes", "min_hold_s")


class _Step(NamedTuple):
    masks: list[tuple[int, Pattern, float]]  # each with its id and its hold
    best: Pattern
    settings: Json


class Driver:
    def __init__(
        self,
        client: Client,
        name: str,
        set_pattern: SetPattern,
        fallback: Fallback,
        notices: Notices,
        interrupts: Interrupts,
    ) -> None:
        self.clock = ServiceClock(client)
        self._client, self._name, self._set_pattern = client, name, set_pattern
        self._fallback, self._notices, self._interrupts = fallback, notices, interrupts
        self._shown: list[tuple[int, float]] = []  # since the last answer: ids, and monotonic times
        self._on: Pattern | None = None  # the last that was set
        self._set_s = self._settings_s = self._renew_s = -math.inf
        self._is_sure = self._has_served = False

    def turn(self) -> None:
        """One step. A mask that cannot be set ends it, and is not reported as shown."""
        step = self._next_step()
        self._fallback.best, self._fallback.settings, self._shown = step.best, step.settings, []
        for number, pattern, hold_s in step.masks:
            is_shown, started_s = self._show(pattern), time.monotonic()
            if is_shown:
                self._shown.append((number, self._set_s))
            self._fallback.save()
            time.sleep(max(started_s + (hold_s if is_shown else _RETRY_S) - time.monotonic(), 0))
            if not is_shown:
                break

    def stop(self) -> None:
        """Leave the best mask on the board, and on disk."""
        try:
            if self._fallback.best is not None and not self._show(self._fallback.best, verify=True):
                raise DeviceError("the best mask could not be left on the board")
        finally:
            self._fallback.save(at_once=True)

    def _next_step(self) -> _Step:
        """A request runs in a thread, since no time-out covers a name's look-up or a slow answer."""
        self._renew_s = time.monotonic() + _GRACE_S
        while True:
            answer: Future[_Step] = Future()
            threading.Thread(target=self._ask, args=(answer,), daemon=True).start()
            while not wait([answer], _RETRY_S / 5).done:
                self._fall_back("the service is slow to answer")
            try:
                step = answer.result()
            except RismaskError as error:
                if isinstance(error, NotFound | AuthenticationError) and not self._has_served:
                    raise
                self._settings_s = -math.inf
                time.sleep(_RETRY_S)
                self._fall_back(str(error))
                continue
            if not self._has_served:
                self._notices.say(f"{self._name} is served")
            self._has_served = True
            self._notices.over("service", "the service is back")
            return step

    def _ask(self, answer: Future[_Step]) -> None:
        try:
            shown = [{"id": number, "time_s": self.clock.time_s(at_s)} for number, at_s in self._shown]
            step = self._client.step_surface(self._name, self.clock.time_s(), shown)
            masks = [
                (each.id, Pattern.of(each.mask, each.frame, each.index), each.hold_s) for each in step.masks
            ]
            best = Pattern.of(step.best, step.best_frame, step.best_index)
            answer.set_result(_Step(masks, best, self._settings_for([best, *(each for _, each, _ in masks)])))
        except RismaskError as error:
            answer.set_exception(error)
        except Exception as error:
            answer.set_exception(TransportError(f"the service's answer cannot be read: {error!r}"))

    def _settings_for(self, patterns: list[Pattern]) -> Json:
        """They are asked for again now and then, and as soon as a frame shows that the wiring has changed."""
        settings = self._fallback.settings
        if time.monotonic() < self._settings_s + _SETTINGS_S and all(
            _board_of(each.mask, settings).is_frame(each.frame, each.mask) for each in patterns
        ):
            return settings
        given = self._client.get_surface(self._name).settings or {}
        self._settings_s = time.monotonic()
        return {name: given[name] for name in _SETTINGS if given.get(name)}

    def _fall_back(self, cause: str) -> None:
        if time.monotonic() < self._renew_s:
            return
        best = self._fallback.best
        is_done = best is None or self._show(best, verify=True)
        self._renew_s = time.monotonic() + (_RENEW_S if is_done else _RETRY_S)
        self._fallback.save(at_once=True)
        meanwhile = "No best mask is known yet" if best is None else "The board gets the best mask"
        self._notices.trouble("service", f"{cause}. {meanwhile}, and the service is asked again")

    def _show(self, pattern: Pattern, *, verify: bool = False) -> bool:
        for each in self._way_to(pattern):
            time.sleep(max(self._set_s + self._fallback.settings.get("min_hold_s", 0) - time.monotonic(), 0))
            if not any(self._set(each, verify) for _ in range(_TRIES_TO_SET)):
                return False
        return True

    def _way_to(self, pattern: Pattern) -> Iterator[Pattern]:
        """The service keeps to `max_changes`, but it knows nothing of a failure or of a fall-back."""
        settings, mask = self._fallback.settings, pattern.mask
        if pattern.index is None and self._on is not None and len(self._on.mask.bits) == len(mask.bits):
            board = _board_of(mask, settings)
            *between, _ = board.steps(board.shown_by(self._on.frame), mask, settings.get("max_changes"))
            yield from (Pattern(each, board.frame(each), None) for each in between)
        yield pattern

    def _set(self, pattern: Pattern, verify: bool) -> bool:
        with self._interrupts.held():
            try:
                self._set_pattern(pattern, verify or not self._is_sure)
            except DeviceError as error:
                self._is_sure = False
                self._notices.trouble("board", f"{error}. It is tried again")
            else:
                self._on, self._set_s, self._is_sure = pattern, time.monotonic(), True
                self._notices.over("board", "the board takes masks again")
        return self._is_sure


def _board_of(mask: Mask, settings: Json) -> Board:
    return Board(mask.size, None, {"cells": settings.get("cells", {})}, settings.get("wiring"))
