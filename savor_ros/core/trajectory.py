"""Poses in time: their interpolation, their length and their gaps."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from savor_ros.core.geometry import Array, interpolate

TOW_LINE = 0.25  # m within which `log_distance` ignores movement; more than a track's jitter
_GAP_INTERVALS = 5.0  # times the usual interval: a few dropped images are no gap
_MIN_GAP = 2.0  # s: over less, interpolation still follows the vehicle


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The poses of one frame at rising times."""

    times: Array  # (N,) seconds, rising
    poses: Array  # (N, 4, 4)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def positions(self) -> Array:
        return self.poses[:, :3, 3]

    def at(self, times: ArrayLike) -> Array:
        """The poses interpolated at `times`. Beyond either end, that end's pose holds."""
        place = np.interp(np.asarray(times), self.times, np.arange(len(self)))
        before = np.floor(place).astype(int)
        after = np.minimum(before + 1, len(self) - 1)
        return interpolate(self.poses[before], self.poses[after], place - before)


def log_distance(positions: Array) -> Array:
    """The length of the track up to each position, to which jitter and hovering add nothing.

    It is the distance travelled by a point that is towed on a line of length `TOW_LINE`. The line
    is added back, so a straight run reads true, and a sharp corner reads short by less than it.
    """
    if not len(positions):
        return np.empty(0)
    x, y, z = positions[0].tolist()
    towed, readings = 0.0, []
    for to_x, to_y, to_z in positions.tolist():
        line = math.hypot(to_x - x, to_y - y, to_z - z)
        readings.append(towed + line)
        if line > TOW_LINE:
            pull = 1 - TOW_LINE / line
            x, y, z = x + pull * (to_x - x), y + pull * (to_y - y), z + pull * (to_z - z)
            towed += line - TOW_LINE
    return np.maximum.accumulate(readings)


def gap_threshold(usual_interval: float) -> float:
    """The interval between poses, in seconds, beyond which the track has a gap."""
    return max(_GAP_INTERVALS * usual_interval, _MIN_GAP)
