"""Poses in time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from savor_ros.core.geometry import Array, interpolate


@dataclass(frozen=True, eq=False)
class Trajectory:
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
