"""What a localization gives back."""

from dataclasses import dataclass
from typing import Any, Self

from rismask.base.answers import Answered, as_json
from rismask.base.arrays import Reals
from rismask.sensing.estimate import FALSE_ALARM_RATE, Target


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Location(Answered):
    """Where the targets are, and how far to trust that. Lengths are in metres."""

    targets: list[Target]
    """The strongest first, each with `position`, `std_m` and `covariance_m2`."""
    ambiguous: bool
    """Do not rely on `position`: see `candidates` and `warnings`."""
    candidates: Reals
    model_fits: bool
    probes_used: int
    map: dict[str, Any] | None = None
    simulated: bool = False
    error_m: float | None = None
    total_power_db: float | None = None
    communication_power_db: float | None = None

    false_alarm_rate = FALSE_ALARM_RATE
    status = "succeeded"

    @property
    def detected(self) -> bool:
        return bool(self.targets)

    @property
    def position(self) -> Reals | None:
        return self.targets[0].position if self.targets else None

    @property
    def std_m(self) -> Reals | None:
        return self.targets[0].std_m if self.targets else None

    @property
    def result(self) -> Self:
        """With `status`, this lets code read a location as it reads the SDK's finished job."""
        return self

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form of a job's `result`."""
        always = ("std_m", "covariance_m2")
        targets = [
            as_json(vars(each), (*always, "error_m") if self.simulated else always) for each in self.targets
        ]
        content = {
            "detected": self.detected,
            **{name: targets[0][name] if targets else None for name in ("position", "std_m")},
            "targets": targets,
            "ambiguous": self.ambiguous,
            "candidates": self.candidates.tolist(),
            "model_fits": self.model_fits,
            "false_alarm_rate": self.false_alarm_rate,
            "probes_used": self.probes_used,
        }
        if self.notes:
            content["notes"] = as_json(self.notes)
        if self.simulated:
            content |= {
                name: getattr(self, name) for name in ("error_m", "total_power_db", "communication_power_db")
            }
        return content if self.map is None else content | {"map": self.map}
