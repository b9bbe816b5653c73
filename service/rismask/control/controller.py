"""The public class that runs an installed surface."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from rismask.base.masks import MaskLike
from rismask.compute.threads import one_thread
from rismask.control import choosing, intake, planning, saving
from rismask.control.answers import ControlStatus, ControlStep, status_of, step_of
from rismask.control.learning import learn
from rismask.control.settings import MAX_DIP_DB, Settings
from rismask.control.state import State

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
            controller._state = saving.state_of(body, controller._state.settings)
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
        rng = state.new_rng()
        with one_thread():
            learn(state, timeline, time_s, rng)
            choosing.renew_best(state, time_s, rng)
            return step_of(state.settings, planning.plan(state, time_s, rng), state.left_on)

    def report(self, reports: Iterable[Mapping[str, Any]]) -> int:
        """Take reports in any order, and give how many were new.

        Args:
            reports: each has a `user`, its `time_s`, and a `power_db` at that user's own reference. One with
                the same user and time counts once.
        """
        return len(intake.take_reports(self._state, intake.parse_reports(reports))["new"])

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
        state = self._state
        state.set_mode(*intake.parse_mode(state.settings, mode, mask))
        return self.status(state.stepped_s or 0)

    def save(self) -> dict[str, Any]:
        """All that it knows, and its settings, as JSON values with a `version`."""
        return saving.saved_form(self._given, self._state)

    load = _Load()


def checked(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], Settings]:
    """All of a controller's keywords as JSON values, and what they mean."""
    controller = Controller(**keywords)
    return controller._given, controller._state.settings
