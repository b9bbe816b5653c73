"""All that a controller knows. Its fields are the stored format, so a change here needs a new version."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from rismask.base.arrays import Bits, Complexes, Reals
from rismask.control.settings import Settings
from rismask.control.timeline import Timeline, Timing
from rismask.control.timing import stated_timing
from rismask.control.user import User

_FAINT = 28  # probes


class Stage(StrEnum):
    SOUNDING = "sounding"  # a few masks are repeated, to find the feed's timing and any effect
    RUNNING = "running"  # each user is searched or served
    DEAD = "dead"  # sounding found no effect, and goes on


class Mode(StrEnum):
    AUTO = "auto"
    HOLD = "hold"
    PINNED = "pinned"


@dataclass
class Counts:
    """Of input that was not as it should be. Only reports that are out of order are still taken."""

    out_of_order: int = 0
    repeated: int = 0
    too_old: int = 0
    from_the_future: int = 0
    out_of_range: int = 0
    too_many_users: int = 0
    unknown_ids: int = 0
    """Entries of `shown`, with an id that no recent step gave, or with a time that cannot be right."""


@dataclass(frozen=True, eq=False)
class Slot:
    """A mask that a step has asked for."""

    id: int
    mask: Bits
    start_s: float
    hold_s: float


@dataclass(eq=False)
class State:
    settings: Settings
    best: Bits
    timing: Timing | None
    is_timed: bool  # and it is more than a guess
    stage: Stage
    stencil: Complexes  # what fits have added to the stated coupling
    untested: Reals  # [G]: of each direction's stakes, the share that the latest probes have left
    mode: Mode = Mode.AUTO
    pinned: Bits | None = None
    basis: list[float] = field(default_factory=list)  # numbers that tell what `best` was chosen for
    users: dict[str, User] = field(default_factory=dict)
    counts: Counts = field(default_factory=Counts)
    num_reports: int = 0
    heard_s: float | None = None  # the time of the newest report
    resumed_s: float | None = None  # and of the first after a silence of all users
    num_steps: int = 0
    stepped_s: float | None = None
    timeline: Timeline | None = None
    shown_s: float | None = None  # until when the board is known to show the timeline's last mask
    slots: list[Slot] = field(default_factory=list)  # the latest
    target: Slot | None = None  # one that had no room in the last step
    pool: list[Bits] = field(default_factory=list)  # the masks that sounding repeats
    telling: list[Bits] = field(default_factory=list)  # those that seem to move a report most
    owed: float = 0.0  # the part of a check that is due
    moved_s: float = -1e12  # when the masks were last seen to move a report
    rival: Timing | None = None  # one that sounding has found once, in place of the known one
    proven: Bits | None = None  # the best mask of that time
    probes: int = 0  # since then, in this stage
    sounded: int = 0  # of those, when the timing was last looked for
    refitted: int = 0  # the reports when the timing was last refined
    coupled: int = 0  # and when coupling was last looked for

    @classmethod
    def first(cls, settings: Settings) -> "State":
        codebook, timing = settings.codebook, stated_timing(settings)
        return cls(
            settings,
            settings.lowest if codebook is None else codebook[0],
            timing,
            timing is not None,
            Stage.SOUNDING if timing is None else Stage.RUNNING,
            settings.prior.rig.blank.stencil,
            np.ones(len(settings.prior.grid.sines) if codebook is None else len(codebook)),
        )

    @property
    def present(self) -> dict[str, User]:
        return {name: user for name, user in self.users.items() if user.is_present}

    @property
    def weighed(self) -> list[tuple[User, float]]:
        """The users that are present and count, with their priorities."""
        priorities = self.settings.priorities
        weighed = ((user, priorities.get(name, 1.0)) for name, user in self.present.items())
        return [(user, priority) for user, priority in weighed if priority]

    @property
    def left_on(self) -> Bits:
        """The mask to leave on the board."""
        return self.best if self.pinned is None else self.pinned

    @property
    def is_faint(self) -> bool:
        """Whether sounding has long found nothing, and no user was ever found. It then takes whole beams."""
        return self.stage != Stage.RUNNING and self.probes > _FAINT and not self.has_found

    @property
    def has_found(self) -> bool:
        return any(user.former or user.is_confirmed for user in self.users.values())

    @property
    def silence_s(self) -> float:
        """After so long with no word, a user, the feed or the gateway is taken to be away."""
        return max(10.0, 8 * self.settings.interval_s)

    def hears(self, time_s: float) -> bool:
        """Whether reports come in. At first they get the time of a silence to begin."""
        newest_s = self.resumed_s if self.heard_s is None else self.heard_s
        return newest_s is not None and time_s - newest_s <= self.silence_s

    def new_rng(self) -> np.random.Generator:
        """For this step. Two surfaces that reach one user must not probe alike, whatever their seeds."""
        return np.random.default_rng([self.settings.seed, int(self.settings.surface, 16), self.num_steps])

    def copy(self) -> "State":
        """Its lists are replaced and never changed, and so are all the parts of a user."""
        users = {name: User(**vars(user)) for name, user in self.users.items()}
        own = {"users": users, "counts": Counts(**vars(self.counts)), "untested": self.untested.copy()}
        return State(**vars(self) | own)

    def set_mode(self, mode: Mode, pinned: Bits | None) -> None:
        self.mode, self.pinned, self.target = mode, pinned, None

    def enter(self, stage: Stage) -> None:
        self.stage, self.probes, self.sounded, self.pool, self.telling = stage, 0, 0, [], []
