"""Tests the method's one assumption about the scene: that echoes and features lie on a flat bed.

`Flatness` finds echoes that disagree with the features. `BareStrip` finds a beam that runs where
there are no features to disagree with.
"""

import math

import numpy as np

from savor_ros.core.faults import kinds
from savor_ros.core.geometry import Array
from savor_ros.core.settings.altimeter import AltimeterSettings

_MEMORY = 4.0  # s; a pipe that the beam crosses in 2.5 s is ignored
_MOST_WEIGHT = 0.25  # of one echo, so that a wild one after a gap decides nothing
_NOISE_SIGMAS = 4.0  # of an echo, which are allowed beyond the bed's roughness
_GROSS_MISFIT = 0.3  # of the altitude, beyond both; the scene is then no bed at all
_HARMLESS_TRAVEL = 0.25  # altitudes; a scale that is corrected sooner has done no harm
_KINDS = kinds.BED_NOT_FLAT, kinds.NO_LEVEL_BED  # beyond the first limit, and the second

_NEAR = 0.05  # altitudes; an echo this close to a feature is of the same ground
_MOST_MISSED = 12.0  # features that the beam should have met; the rest allows for clusters


class Flatness:
    """Looks for two signs: echoes that keep missing the features' height, and a jump of the scale.

    A beam that rests on a bare pipe agrees with the features, at a wrong scale. That shows only
    when the beam leaves the pipe, so the fault then reaches back to when the scale was set.
    """

    def __init__(self, settings: AltimeterSettings) -> None:
        tolerance = settings.roughness + _NOISE_SIGMAS * settings.range_noise
        self._limits = np.array([tolerance, tolerance + _GROSS_MISFIT])
        self._shares = np.zeros(2)  # of the recent echoes, beyond each limit
        self._jump, self._jump_time = "", -math.inf  # the fault of the last one
        self.start(-math.inf, np.zeros(3))

    def start(self, time: float, place: Array) -> None:
        """The scale was set anew, with the camera at this place."""
        self._start_time, self._start_place, self._time = time, place, time
        self._rescaling = 0.0  # the logarithm of what recent echoes have scaled the bed by

    def add(self, time: float, place: Array, echo: float, before: float, after: float) -> None:
        """Take an echo's height over the camera, and the bed's before and after that update."""
        weight, self._time = min((time - self._time) / _MEMORY, _MOST_WEIGHT), time
        self._shares += weight * ((abs(echo - before) > self._limits * abs(before)) - self._shares)
        if max(before, after) >= 0:  # a bed above the camera has no scale
            return
        self._rescaling = (1 - weight) * self._rescaling + math.log(after / before)
        if level := int((abs(self._rescaling) > self._limits).sum()):
            if math.dist(place, self._start_place) > _HARMLESS_TRAVEL * -after:
                self._jump = _KINDS[level - 1]().but(start=self._start_time)
                self._jump_time = time
            self.start(time, place)

    def note(self, time: float) -> str:
        """The graver of the two signs, or nothing."""
        is_uneven, is_no_bed = self._shares > 0.5
        if is_no_bed:
            return kinds.NO_LEVEL_BED()
        if time - self._jump_time < _MEMORY:
            return self._jump
        return kinds.BED_NOT_FLAT() if is_uneven else ""


class BareStrip:
    """Looks for a beam that runs along a strip with no features, such as the top of a smooth pipe.

    The strip passes for the bed, and every echo agrees with the features at a wrong scale. Over an
    ordinary bed the beam keeps passing close to features, at a rate that their density gives.
    """

    def __init__(self) -> None:
        self._missed, self._since = 0.0, math.inf
        self._echo: Array | None = None

    def add(self, time: float, echo: Array, features: Array, altitude: float) -> None:
        """Take an echo and the features (N, 3), both in `odom`."""
        way, self._echo = 0.0 if self._echo is None else math.dist(echo[:2], self._echo), echo[:2]
        offsets, near = (features - echo)[:, :2], _NEAR * altitude
        if (np.linalg.norm(offsets, axis=1) < near).any():
            self._missed, self._since = 0.0, time
        elif _surround(offsets):  # or else the camera does not see where the beam is
            area = 12 * math.sqrt(np.linalg.det(np.cov(offsets.T)))  # as of an even rectangle
            self._missed += len(offsets) / area * 2 * near * min(way, 2 * near)
            self._since = min(self._since, time)

    @property
    def note(self) -> str:
        if self._missed > _MOST_MISSED:
            return kinds.BEAM_ON_BARE_STRIP().but(start=self._since)
        return ""


def _surround(offsets: Array) -> bool:
    """Whether the origin lies well inside the convex hull of these points (N, 2)."""
    bearings = np.sort(np.arctan2(offsets[:, 1], offsets[:, 0]))
    return len(offsets) > 2 and np.diff(bearings, append=bearings[0] + 2 * np.pi).max() < 3
