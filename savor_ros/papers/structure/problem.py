"""What structure from motion is given, and what it gives back."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from savor_ros.core.geometry import Array

APERTURE_EDGE = np.radians(1.0)  # how sharply the beam ends in elevation


@dataclass(frozen=True, eq=False)
class Observations:
    views: Array  # (K,) which pose
    ids: Array  # (K,) which landmark
    values: Array  # (K, 2) range and bearing

    def __len__(self) -> int:
        return len(self.views)

    def __getitem__(self, rows: Array) -> "Observations":
        return Observations(self.views[rows], self.ids[rows], self.values[rows])


@dataclass(frozen=True, eq=False)
class Noise:
    echo: Array  # (2,) sigmas of range and bearing
    steps: Array  # (6,) or (views − 1, 6) sigmas of the odometry from each view to the next
    aperture: float  # the full opening in elevation

    def beyond_aperture(self, elevations: Array) -> Array:
        """How far outside the beam these elevations lie, in sigmas and with their signs."""
        half = self.aperture / 2
        return (elevations - np.clip(elevations, -half, half)) / APERTURE_EDGE


class Flag(str, Enum):
    OK = "ok"  # the motion fixes the elevation
    MIRROR = "mirror"  # two separate elevations fit
    WEAK = "weak"  # a wide span of elevations fits
    SINGLE = "single"  # seen from one pose only
    MISFIT = "misfit"  # no one point explains the observations


@dataclass(frozen=True, eq=False)
class Landmarks:
    ids: Array = field(default_factory=lambda: np.empty(0, np.int64))
    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    # Along the world's axes. A flagged landmark's cover every elevation that could be the true one.
    sigmas: Array = field(default_factory=lambda: np.empty((0, 3)))
    flags: tuple[Flag, ...] = ()

    @property
    def is_fixed(self) -> Array:
        return np.array([flag is Flag.OK for flag in self.flags], dtype=bool)


@dataclass(frozen=True, eq=False)
class Structure:
    poses: Array  # (views, 4, 4) of the fan, refined; the first is as given
    landmarks: Landmarks  # in order of id
    used: Array  # (K,) whether each observation fitted
