"""On a path: where to aim next, and what a beam's reading says of the track."""

import math
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Bits, Complexes, Reals, Waves
from rismask.following.filters import AIM
from rismask.following.memory import FORGETTING, KEPT_POWER, SURE_OF_DIRECT, YOUNG, Followed, Stage
from rismask.following.panel import Panel
from rismask.following.track import Track, rates_of

# These were chosen together, on simulated walks and on the ray-traced one.
_START_M = 0.08  # the deviation of each coordinate of a stated start
_DROP = 0.45  # a path is lost if its gain falls to this share of what it has been of late
_GRACE = 0.7  # a young track's may fall further
_BACK = 0.55  # a path with this share of a lost one's gain ends the search for that
_DITHER, _LEAST_DITHER, _MOST_DITHER = 1.35, 0.08, 0.35  # in deviations, and its limits in beam widths
_TURN = 2.1  # radians from one mask's offset to the next
_OF_LATE = 0.1  # the latest reading's share in `delivered`, and in a rising `usual_direct`
# An outlier is 8 dB from what was predicted. Three in a row come once in 8,000 readings if one in 20 is one.
_FAR, _MOST_OUTLIERS = 2.5, 2


@dataclass(frozen=True)
class Tracker:
    panel: Panel
    memory: Followed
    step_m: float  # from one reading to the next
    most_sightings: int

    def stated(self, aim: Reals, gain: float, direct: float) -> Track:
        deviations = np.append(rates_of(self.panel, aim, _START_M), 0.15 * aim[2] + 0.01)
        return Track.starting(
            aim, deviations, rates_of(self.panel, aim, self.step_m), gain, direct, 0.1 * gain
        )

    def dithered(self, track: Track, number: int) -> Reals:
        """On a circle about the estimate, since a beam's peak is flat and shows nothing of a move."""
        *sines, bend = (math.sqrt(abs(variance)) for variance in track.covariance.diagonal()[AIM].tolist())
        first, second = (min(max(_DITHER * each, _LEAST_DITHER), _MOST_DITHER) for each in sines)
        # A mask that may change little needs several readings to get to one side.
        angle = number * min(_TURN, 8 * (self.panel.max_changes or math.inf) / self.panel.cells.count)
        steps = (first * math.cos(angle), second * math.sin(angle), min(bend, 0.5) * (-1) ** (number % 2))
        return self.panel.possible(track.mean[AIM] + steps if number else track.mean[AIM])

    def beam(self, track: Track, mask: Bits) -> float:
        """|B|: what the mask sends along the track."""
        return self._along(track, self.panel.sent(mask[None])[0])

    def _along(self, track: Track, sent: Complexes | Waves) -> float:
        return abs(complex(sent @ self.panel.waves(track.mean[None, AIM])[0]))

    def confirm(self, track: Track, mask: Bits, amplitude: float) -> None:
        """By the reading of a mask with no beam. Without it, d could pass for a path at the stated start."""
        memory = self.memory
        memory.age, memory.rest = (1, -1) if memory.peak else (0, 1)
        # Under `max_changes` much of the beam is left, and the reading shows little.
        if memory.peak and amplitude > memory.peak * (_DROP**2 + self.beam(track, mask)):
            memory.peak, memory.rest = 0.8 * max(memory.peak, amplitude), 1
            memory.track = self.stated(track.mean[AIM], memory.peak, amplitude)
            memory.direct = SURE_OF_DIRECT * amplitude * (amplitude > _DROP * memory.peak)
            memory.sight(mask, amplitude, self.most_sightings)

    def hear(self, track: Track, mask: Bits, amplitude: float) -> None:
        """Pass over an outlier, update the filters, and then keep the track or lose it."""
        memory, panel, is_young = self.memory, self.panel, self.memory.age <= YOUNG
        sent = panel.sent(mask[None])[0]
        if self._is_outlier(track, sent, amplitude):
            return
        if not memory.peak:
            memory.peak = amplitude / max(0.9 * self._along(track, sent), 1e-3)
            track = self.stated(track.mean[AIM], memory.peak, 0)
        memory.track = heard = track.heard(panel, sent, amplitude)
        self._weigh_against_no_beam(heard, amplitude, is_young)
        if is_young and memory.noise_floor:
            memory.sight(mask, amplitude, self.most_sightings)
        if self._is_gone(heard, is_young):
            memory.track = track
            memory.drop_track(may_return=True)
            if memory.age > 2 * YOUNG:
                memory.sight(mask, amplitude, 1)
        elif memory.lost is not None and heard.gain > _BACK * memory.lost.gain and not is_young:
            memory.lost = None
        elif memory.rest < 0 and memory.stage is Stage.DOUBTED:
            memory.rest = 0
        # A gain may fall as fast as the range can grow. More is a shadow's edge, or a slip to a side lobe.
        fall = 1 if is_young else 0.001 + 0.7 * self.step_m * float(heard.mean[2]) * panel.units[2]
        memory.peak += max(0.05 * (heard.gain - memory.peak), -fall * memory.peak)

    def _is_outlier(self, track: Track, sent: Complexes | Waves, amplitude: float) -> bool:
        """Far from any sum of the beam and d. Only a few in a row are, since the path may have gone."""
        memory, scatter = self.memory, 2 * math.sqrt(track.noise)
        beam, direct = track.gain * self._along(track, sent), math.sqrt(track.direct_power)
        is_far = not (abs(beam - direct) - scatter) / _FAR < amplitude < _FAR * (beam + direct + scatter)
        memory.outliers = (memory.outliers + 1) * (is_far and memory.age > 0)
        return 0 < memory.outliers <= _MOST_OUTLIERS

    def _is_gone(self, track: Track, is_young: bool) -> bool:
        if is_young:
            return track.gain < _DROP * self.memory.peak * _GRACE
        return track.gain < _DROP * self.memory.peak or track.gain**2 < KEPT_POWER * self.memory.noise_floor

    def _weigh_against_no_beam(self, track: Track, amplitude: float, is_young: bool) -> None:
        """The filters can shrink d until its level passes for a beam, but d does not go with the beam."""
        memory, direct = self.memory, math.sqrt(track.direct_power)
        if is_young:
            memory.delivered, memory.usual_direct = 1, 0
            return
        rate = _OF_LATE if direct > memory.usual_direct else 1 - FORGETTING
        memory.usual_direct += rate * (direct - memory.usual_direct)
        share = (amplitude - memory.usual_direct) / max(track.gain, 1e-30)
        memory.delivered += _OF_LATE * (min(max(share, -1), 1) - memory.delivered)
