"""A user who may be walking: a particle filter on one path with a rate.

Between two reports the user moves a good part of a wavelength, so no phase lasts. A report is then the power
of the beam along the strongest path, plus that of all else, and both fade. Each particle has a Kalman
filter for those two levels. The constants were set on the reference floor's walks and on six traced ones.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Complexes, Reals, Waves
from rismask.control.beliefs import LinkBelief, Listeners
from rismask.control.settings import Settings
from rismask.readings.meter import DB
from rismask.readings.record import Readings

_PARTICLES = 1200
# The deviations of a level direction sine's rate, in 1/s, and their odds. A slow walk at 5 m has the second.
_PACES, _PACE_ODDS, _NEW_PACE = np.array([0.025, 0.06, 0.2]), np.array([0.3, 0.5, 0.2]), 0.01
_UPRIGHT = 0.15  # of that, upwards
_TURNING_S = 9.0  # in which a walker forgets its heading
_HOMING_S, _ROAMING = 20.0, 0.42  # its home follows it in this time, and it strays by this sine from there
# Of the beam and of all else: the least and the most that a report fades by, and a second's drift over that.
_FADING_DB, _DRIFTS = np.array([[0.5, 0.7], [2.0, 3.5]]), np.array([1.2, 0.6])
_REFADING = 0.2  # the change of a fading's logarithm in a second
_FIRST_DB = np.array([1.5, 2.0])  # the deviations of both levels at the start
_NOISE_DB, _TAILS = 0.5, 4
_SHADOWS, _SHADOW_DB = 0.06, 8.0  # the chance a second that the path's level steps, and by how much
_JUMPS, _JUMP = 0.012, 0.3  # the same for another path to be the strongest, and how far off it is
_MOST_SINE = 0.95
# In widths of a beam: the spread of a sure place, the way to another place, and to another path.
_SURE, _ELSEWHERE, _LEAP = 0.7, 0.6, 3.0
_PLACES = 4


@dataclass(frozen=True, eq=False)
class Walk:
    settings: Settings
    sines: Reals  # [M, 2]
    rates: Reals  # [M, 2], in 1/s
    paces: Reals  # [M]
    levels_db: Reals  # [M, 2]: of the path under a random mask, and of all else
    covariances: Reals  # [M, 2, 2]: of those
    fadings_db: Reals  # [M, 2]
    reported_db: Reals  # [M]: the report before, or what it would have been
    time_s: float  # at which the last report was measured
    home: Reals  # [2]: the mean of where it has been
    places: Reals  # [K, 2]: the last few that it was found to have gone to
    stayed: int = 0  # the reports since it last walked to another place
    has_left: bool = False  # it has walked to another place
    lost: int = 0  # the reports for which it has not been sure of any place

    @classmethod
    def leaving(cls, belief: LinkBelief, time_s: float, rng: np.random.Generator) -> "Walk":
        """From where a belief had the user at this time."""
        world, sines = belief.worlds[0], belief.sines[0]
        powers = np.sort((np.abs(world.gains) ** 2).sum(axis=1))
        rest = powers[:-1].sum() + (np.abs(world.constants) ** 2).sum() + world.noise_floor[0] ** 2
        levels_db = 10 * np.log10(belief.unit**2 * np.array([powers[-1], rest + powers[-1] / 2]))
        paces, (least, most) = rng.choice(_PACES, _PARTICLES, p=_PACE_ODDS), np.log(_FADING_DB)
        fadings_db = np.exp(rng.uniform(least, most, (_PARTICLES, 2)))
        covariances = np.tile(np.diag(_FIRST_DB) ** 2, (_PARTICLES, 1, 1))
        rates = paces[:, None] * _steps(belief.settings, rng)
        return cls(
            belief.settings,
            sines=sines + rates / 4,
            rates=rates,
            paces=paces,
            levels_db=np.tile(levels_db, (_PARTICLES, 1)),
            covariances=covariances,
            fadings_db=fadings_db,
            reported_db=np.full(_PARTICLES, np.nan),
            time_s=time_s,
            home=sines,
            places=sines[None],
        )

    def after(self, readings: Readings, times_s: Reals, rng: np.random.Generator) -> "Walk":
        """With the readings that were measured later than its own time. `times_s` has each row's."""
        walk, cells = self, self.settings.cells
        new_s = np.unique(times_s[times_s > self.time_s + self.settings.interval_s / 4])
        for time_s in new_s.tolist():
            rows = readings[times_s == time_s]
            sent = (cells.coefficients(rows.masks) - self.settings.prior.rig.resting) * self._ahead
            walk = walk._moved(time_s, rng)._weighed(rows, sent.astype(np.complex64), rng)
        middle, widths = np.median(walk.sines, axis=0), self.settings.prior.grid.beam_widths
        spread = np.quantile((np.abs(walk.sines - middle) / widths).max(axis=1), 0.75)
        apart = (np.abs(middle - walk.places) / widths).max(axis=1).min()
        is_elsewhere = spread < _SURE and apart > _ELSEWHERE
        # The estimate of a user who stands still goes to and fro, and leaps to other paths.
        has_walked = is_elsewhere and apart < _LEAP
        return replace(
            walk,
            places=np.vstack([walk.places[1 - _PLACES :], middle]) if is_elsewhere else walk.places,
            has_left=walk.has_left or bool(has_walked),
            stayed=0 if has_walked else walk.stayed + len(new_s),
            lost=max(walk.lost + len(new_s) * (1 if spread > _SURE else -2), 0),
        )

    def listeners(self, time_s: float, count: int, rng: np.random.Generator) -> Listeners:
        """At so many of the places where the user may be by then."""
        rows = rng.choice(_PARTICLES, count, replace=False)
        sines = self.sines[rows] + self.rates[rows] * _TURNING_S * -math.expm1(
            (self.time_s - time_s) / _TURNING_S
        )
        (first, second), sizes = self._ramps(sines), 10 ** (self.levels_db[rows] / 20)
        cascaded, direct = np.zeros((count, 3, len(self._ahead)), complex), np.zeros((count, 3), complex)
        cascaded[:, 0] = (first[:, :, None] * second[:, None]).reshape(count, -1) * self._ahead * sizes[:, :1]
        direct[:, 0], direct[:, 1] = -cascaded[:, 0] @ self.settings.prior.rig.resting, sizes[:, 1]
        return Listeners(cascaded, direct)

    @property
    def _ahead(self) -> Complexes:
        return np.asarray(self.settings.prior.ahead.prod(axis=0))

    def _ramps(self, sines: Reals) -> list[Waves]:
        grid = self.settings.prior.grid
        phases = (
            np.outer(sines[:, axis], grid.wavenumber * grid.surface.steps_m[axis]).astype(np.float32)
            for axis in (0, 1)
        )
        return [np.asarray(np.cos(each) + 1j * np.sin(each), np.complex64) for each in phases]

    def _moved(self, time_s: float, rng: np.random.Generator) -> "Walk":
        step_s = min(time_s - self.time_s, _TURNING_S)
        kept, chances = math.exp(-step_s / _TURNING_S), rng.random((3, _PARTICLES))
        paces = np.where(
            chances[0] < _NEW_PACE * step_s, rng.permutation(np.resize(_PACES, _PARTICLES)), self.paces
        )
        rates = kept * self.rates + math.sqrt(1 - kept**2) * paces[:, None] * _steps(self.settings, rng)
        rates += (self.home - self.sines) * step_s * (paces[:, None] / _ROAMING) ** 2
        sines = self.sines + rates * step_s
        jumps = chances[1] < _JUMPS * step_s
        sines[jumps] += _JUMP * _steps(self.settings, rng)[jumps]
        covariances = self.covariances + step_s * (_DRIFTS * self.fadings_db)[:, None] ** 2 * np.eye(2)
        covariances[jumps | (chances[2] < _SHADOWS * step_s), 0, 0] += _SHADOW_DB**2
        fadings_db = self.fadings_db * rng.lognormal(0, _REFADING * math.sqrt(step_s), (_PARTICLES, 2))
        is_out = np.abs(sines) > _MOST_SINE
        return replace(
            self,
            sines=np.clip(sines, -_MOST_SINE, _MOST_SINE),
            rates=np.where(is_out, -rates, rates),
            paces=paces,
            covariances=covariances,
            fadings_db=np.clip(fadings_db, *_FADING_DB),
            time_s=time_s,
            home=self.home + (self.sines.mean(axis=0) - self.home) * step_s / _HOMING_S,
        )

    def _weighed(self, rows: Readings, sent: Waves, rng: np.random.Generator) -> "Walk":
        """By one report, which has a row for each mask that it spans."""
        shares, kept = np.asarray(rows.shares), rows.meter.smoothing
        report_db = DB * float(rows.nepers[-1])
        if not shares[-1]:
            return replace(self, reported_db=np.full(_PARTICLES, report_db))
        first, second = self._ramps(self.sines)
        sums = (first @ sent.reshape(len(sent), first.shape[1], -1) * second).sum(axis=2)
        beam, rest = 10 ** (self.levels_db.T / 10)
        beam = beam * (shares @ (sums.real**2 + sums.imag**2))
        expected_db = 10 * np.log10(beam + rest) * (1 - kept) + (kept * self.reported_db if kept else 0)
        if math.isnan(report_db) or math.isnan(expected_db[0]):
            return replace(
                self, reported_db=expected_db if math.isnan(report_db) else np.full(_PARTICLES, report_db)
            )
        slopes = (1 - kept) * np.column_stack([beam, rest]) / (beam + rest)[:, None]
        return self._updated(report_db, expected_db, slopes, _NOISE_DB**2 * (1 + kept**2), rng)

    def _updated(
        self, report_db: float, expected_db: Reals, slopes: Reals, noise: float, rng: np.random.Generator
    ) -> "Walk":
        """Kalman's step for the levels, by which `slopes` [M, 2] are taken. Then particles are drawn anew."""
        errors = report_db - expected_db
        shared = np.einsum("mij,mj->mi", self.covariances, slopes)
        variances = (shared * slopes).sum(axis=1) + (slopes * self.fadings_db).sum(axis=1) ** 2 + noise
        far = 1 + errors**2 / (_TAILS * variances)
        gains = shared / (variances * np.maximum(far / 2, 1))[:, None]
        own = {name: getattr(self, name) for name in ("sines", "rates", "paces", "fadings_db")}
        own["levels_db"] = self.levels_db + gains * errors[:, None]
        own["covariances"] = self.covariances - gains[:, :, None] * shared[:, None]
        weights = (far ** (-(_TAILS + 1) / 2) / np.sqrt(variances)).cumsum()
        chosen = weights.searchsorted((np.arange(_PARTICLES) + rng.random()) / _PARTICLES * weights[-1])
        chosen = np.minimum(chosen, _PARTICLES - 1)
        own = {name: each[chosen] for name, each in own.items()}
        return replace(self, **own, reported_db=np.full(_PARTICLES, report_db))


def _steps(settings: Settings, rng: np.random.Generator) -> Reals:
    """[M, 2]: random changes of the direction sines, which are mostly level."""
    steps, upwards = rng.standard_normal((_PARTICLES, 2)), settings.prior.rig.scene.ris.axes[:2, 2]
    return np.asarray(steps - (1 - _UPRIGHT) * np.outer(steps @ upwards, upwards))
