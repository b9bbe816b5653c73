"""The public class that runs an installed surface."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rismask.base import checks
from rismask.base.errors import InputError
from rismask.base.masks import MaskLike
from rismask.compute.threads import one_thread
from rismask.control import choosing, intake, planning, saving
from rismask.control.answers import ControlStatus, ControlStep, status_of, step_of
from rismask.control.learning import learn
from rismask.control.settings import MAX_DIP_DB, Settings
from rismask.control.state import Mode, State

Saved = Mapping[str, Any] | str | bytes


class _Load:
    """`load`, as a method of the class and of its instances."""

    def __get__(
        self, instance: "Controller | None", owner: type["Controller"]
    ) -> Callable[[Saved], "Controller"]:
        def load(state: Saved) -> "Controller":
            """Go on from what `save` gave, or from its JSON text.

            `Controller.load(state)` makes a controller with the saved settings. `controller.load(state)`
            keeps that controller's own, which must be of the same surface, and returns it.
            """
            body = saving.opened(state)
            controller = instance or owner(**body["settings"])
            controller._take(saving.state_of(body, controller._state.settings))
            return controller

        return load


class Controller:
    """Runs one installed surface from a network's reports: it learns while it serves, and notices changes.

    It has no clock and does no I/O, so the same calls give the same answers. Times are Unix seconds. Call it
    from one thread at a time.

    Args:
        scene: `frequency_hz`, `tx` [1, 3] in metres, and `ris`. It has no `rx`, since users come and go.
        interval_s: about how often each user reports.
        cells: `states` (complex [Q] or [N, Q]), `fixed` ({cell: level}) and `groups` ([N] labels).
        wiring: `order` ([N] cell numbers), `invert` and `lsb_first`. It adds a `frame` to each mask.
        tolerances: as for `tune`.
        goal: its `kind` is "fair" (the default, with `priorities` as {user: weight} if wanted) or "max_min",
            which needs all users at one reference.
        delay_s: how long before its `time_s` a report was measured. It is learned unless it is given.
        smoothing: the share of the report before in each report, in dB. It is learned unless it is given.
        window_s: the time that a report averages over. It is learned unless it is given.
        max_dip_db: the most that a probe is expected to cost a user that is served.
        min_hold_s: the shortest time that the board can show a mask.
        max_changes: the most cells that may switch at once.
        codebook: the masks that the board stores. Only these are shown.
        seed: the same seed and calls give the same masks.
    """

    def __init__(
        self,
        scene: Mapping[str, Any],
        *,
        interval_s: float,
        cells: Mapping[str, Any] | None = None,
        wiring: Mapping[str, Any] | None = None,
        tolerances: Mapping[str, Any] | None = None,
        goal: Mapping[str, Any] | None = None,
        delay_s: float | None = None,
        smoothing: float | None = None,
        window_s: float | None = None,
        max_dip_db: float = MAX_DIP_DB,
        min_hold_s: float = 0.0,
        max_changes: int | None = None,
        codebook: Iterable[MaskLike] | None = None,
        seed: int = 0,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        settings = Settings.parse(given)
        if settings.codebook is not None:
            given["codebook"] = [{"hex": settings.mask(mask).hex} for mask in settings.codebook]
        self._given: dict[str, Any] = saving.as_values(given)
        self._state = State.first(settings)

    def step(self, time_s: float, shown: Iterable[Mapping[str, Any]] | None = None) -> ControlStep:
        """The masks to show next, and the best one. It first learns from the reports so far.

        Args:
            time_s: now.
            shown: an `id` and a `time_s` for each mask that was shown since the last step. If it is left out,
                the last step's masks count as shown by its plan.
        """
        state, time_s = self._state, intake.parse_time("time_s", time_s)
        timeline = intake.take_shown(state, time_s, None if shown is None else intake.parse_shown(shown))
        # Two surfaces that reach one user must not probe alike, whatever their seeds.
        rng = np.random.default_rng([state.settings.seed, int(state.settings.surface, 16), state.num_steps])
        with one_thread():
            learn(state, timeline, time_s, rng)
            choosing.renew_best(state, time_s, rng)
            return step_of(state, planning.plan(state, time_s, rng))

    def report(self, reports: Iterable[Mapping[str, Any]]) -> int:
        """Take reports in any order, and give how many were new.

        Args:
            reports: each has a `user`, its `time_s`, and a `power_db` at that user's own reference. One with
                the same user and time counts once.
        """
        return intake.take_reports(self._state, intake.parse_reports(reports))

    def status(self, time_s: float) -> ControlStatus:
        """Its health, the best mask, and what each user gains. It changes nothing."""
        with one_thread():
            return status_of(self._state, intake.parse_time("time_s", time_s))

    def set_mode(self, mode: str, mask: MaskLike | None = None) -> ControlStatus:
        """Gives the status at the time of the last step.

        Args:
            mode: "auto", "hold" to show the best mask with no probes, or "pinned" to show `mask`.
            mask: the one to pin.
        """
        state, chosen = self._state, Mode(checks.choice("mode", mode, [each.value for each in Mode]))
        if (mask is None) == (chosen == Mode.PINNED):
            raise InputError("mask", "is required to pin" if mask is None else "is only for the mode pinned")
        state.pinned = None if mask is None else state.settings.parse_mask("mask", mask)
        state.mode, state.target = chosen, None
        return self.status(state.stepped_s or 0)

    def save(self) -> dict[str, Any]:
        """All that it knows, and its settings, as JSON values with a `version`."""
        return saving.saved_form(self._given, self._state)

    load = _Load()

    def _take(self, state: State) -> None:
        """What these settings state of the feed holds over what was learned."""
        stated = {name: getattr(state.settings, name) for name in ("delay_s", "smoothing", "window_s")}
        known = {name: value for name, value in stated.items() if value is not None}
        known |= {"smoothing_std": 0.0} if "smoothing" in known else {}
        state.timing = state.timing and replace(state.timing, **known)
        self._state = state
