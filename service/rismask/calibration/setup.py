"""What a fit or a tuning is told before any reading, as a prior for each user's link."""

from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals
from rismask.base.caching import cached_property
from rismask.base.errors import InputError
from rismask.base.sealed import hashed
from rismask.calibration.users import Users
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.fitting.link_prior import UNSAID_M, LinkPrior
from rismask.fitting.world import Rig
from rismask.readings.meter import StatedMeter

MAX_VALUES, MAX_COLUMNS = 2**15, 64  # of CSI that is fitted with its phase
# Two entries hold a mean over a band. Each pair of antennas gets one, up to the second number.
_ENTRIES = (2, 4)
_MOST_OPENINGS = 24
_MARKED = 8


@dataclass(frozen=True)
class Setup:
    scene: Scene  # as it was stated
    cells: Cells
    tolerances: Tolerances
    users: Users
    meter: StatedMeter
    span: int  # the readings that there will be in all
    is_mean: bool  # each reading is a power, and a mean over a band or over antennas
    is_report: bool  # one link's powers in whole dB, which may be means though nothing says so
    mark: str | None  # a digest of the first readings, by which a scene that was fitted to them knows them

    @classmethod
    def of(
        cls,
        scene: Scene,
        cells: Cells,
        tolerances: Tolerances,
        users: Users,
        meter: StatedMeter,
        span: int,
        readings: Complexes | Reals,
    ) -> "Setup":
        """`readings` are as they were given. CSI that the scene cannot hold is taken as powers."""
        if len(users) > 1 and len(scene.rx) not in (0, len(users)):
            raise InputError(
                "scene.rx", f"has {len(scene.rx)} places for {len(users)} users; give one for each, or none"
            )
        pairs = len(scene.tx) * max(len(scene.rx), 1)
        if np.iscomplexobj(readings):
            is_held = pairs == 1 or (readings.shape[1:] == (pairs,) and len(scene.rx) > 0)
            is_mean = not is_held or pairs > MAX_COLUMNS or span * pairs > MAX_VALUES
        else:
            is_mean = pairs > 1 or readings.ndim > 1 or len(users) > 1
        first = np.array(readings[:_MARKED], np.complex128, order="C").view(np.float64)
        mark = hashed(np.nan_to_num(first).tobytes()).hex() if len(readings) >= _MARKED else None
        is_mean = is_mean or len(scene.frequencies_hz) > 1
        # A tuning has these readings before its first fit, so all of its calls agree.
        is_report = not is_mean and span >= 2 * _MARKED and _are_whole(readings[:_MARKED])
        return cls(scene, cells, tolerances, users, meter, span, is_mean, is_report, mark)

    def unlearned(self) -> "Setup":
        """For the readings that the scene came from, which must not also count as known beforehand."""
        tx_m, rx_m = (
            UNSAID_M if each is None else each for each in (self.tolerances.tx_m, self.tolerances.rx_m)
        )
        scene = replace(self.scene, ris=replace(self.scene.ris, stencil=None))
        return replace(self, scene=scene, tolerances=replace(self.tolerances, tx_m=tx_m, rx_m=rx_m))

    @cached_property
    def priors(self) -> list[LinkPrior]:
        """One for each user. A mean is modelled from one pair of its antennas, at the middle of its band.

        The other antennas then appear as further paths and entries.
        """
        scene, count = self.scene, len(self.users)
        if not self.is_mean:
            rig = Rig(scene, self.cells, num_entries=_ENTRIES[0] if self.is_report else 1)
            return [LinkPrior(rig, self.tolerances, self.span)]
        receivers = np.array_split(np.arange(len(scene.rx)), count)
        entries = int(np.clip(len(scene.tx) * len(receivers[0]), *_ENTRIES))
        tx = _middle(scene.tx, np.arange(len(scene.tx)))
        return [self._between(tx, _middle(scene.rx, own), entries) for own in receivers]

    @property
    def openings(self) -> list[LinkPrior]:
        """The pairs of antennas that the first masks look for."""
        scene = self.scene
        if not len(scene.rx):
            return self.priors[:1]
        count = len(scene.tx) * len(scene.rx)
        pairs = np.unique(np.linspace(0, count - 1, min(count, _MOST_OPENINGS)).astype(int))
        return [self._between([pair // len(scene.rx)], [pair % len(scene.rx)], 1) for pair in pairs]

    def check_paths(self) -> None:
        """The model has nothing to start from where an antenna cannot see the surface."""
        scene, narrow = self.scene, self.scene.subcarriers()[0]
        for end, hop in (("tx", narrow.tx_ris), ("rx", narrow.ris_rx if len(scene.rx) else np.ones((1, 1)))):
            # A mean needs only one of its antennas to have a path.
            is_blind = ~hop.any(axis=0)
            is_mean = self.is_mean and (end == "tx" or len(self.users) == 1)
            for antenna in np.flatnonzero(is_blind & (is_blind.all() or not is_mean)):
                raise InputError(
                    "scene",
                    f"has an antenna with no path to the surface: {end}[{antenna}] is in the surface's plane "
                    "or behind it, or is aimed away. Check its place, ris.normal and the antennas' aim"
                    + ", or leave rx out"
                    * (end == "rx"),
                )
        # Reading it refuses a stencil that is not passive.
        _ = self.scene.coupling

    def _between(self, tx: list[int], rx: list[int], entries: int) -> LinkPrior:
        scene, cells = self.scene, self.cells
        frequencies = np.array(scene.frequencies_hz)
        middle = int(np.abs(frequencies - frequencies.mean()).argmin())
        narrow = replace(
            scene,
            frequencies_hz=(float(frequencies.mean()),),
            tx=scene.tx[tx],
            rx=scene.rx[rx],
            direct_path=False,
        )
        if cells.states is not None and cells.states.shape[2] > 1:
            cells = replace(cells, states=cells.states[..., [middle]])
        return LinkPrior(
            Rig(narrow, cells, num_entries=entries), self.tolerances, self.span, len(self.users) > 1
        )


def _are_whole(readings: Complexes | Reals) -> bool:
    """Whether they are powers that lie whole dB apart."""
    arrived = readings[np.isfinite(readings)]
    if np.iscomplexobj(readings) or len(arrived) < 2:
        return False
    apart = arrived - arrived[0]
    return bool(np.abs(apart - apart.round()).max() < 1e-4)


def _middle(places: Reals, among: Integers) -> list[int]:
    """The one of these that is nearest to their mean, if there is any."""
    if not len(among):
        return []
    return [int(among[np.linalg.norm(places[among] - places[among].mean(axis=0), axis=1).argmin()])]
