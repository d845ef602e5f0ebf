"""Finds a beam that runs along a strip with no features, such as the top of a smooth pipe.

The strip then passes for the bed, and every echo agrees with the features at a wrong scale. Over an
ordinary bed the beam keeps passing close to features, at a rate that their density gives.
"""

import math

import numpy as np

from savor_ros.core.faults import kinds
from savor_ros.core.geometry import Array

_NEAR = 0.05  # altitudes; an echo this close to a feature is of the same ground
_MOST_MISSED = 12.0  # features that the beam should have met; the rest allows for clusters


class BareStrip:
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
        return (
            kinds.BEAM_ON_BARE_STRIP().but(start=self._since) if self._missed > _MOST_MISSED else ""
        )


def _surround(offsets: Array) -> bool:
    """Whether the origin lies well inside the convex hull of these points (N, 2)."""
    bearings = np.sort(np.arctan2(offsets[:, 1], offsets[:, 0]))
    return len(offsets) > 2 and np.diff(bearings, append=bearings[0] + 2 * np.pi).max() < 3
