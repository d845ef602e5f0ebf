"""Refraction at the flat window of a camera's housing."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.camera import Calibration
from savor_ros.core.geometry import Array

WATER_INDEX = 1.34


@dataclass(frozen=True)
class FlatPort:
    """A thin window, square to the axis.

    Rays in the water meet in no one point. The camera's frame is where those near the axis do,
    which is a third of `distance` behind the lens.
    """

    lens: Calibration  # in air
    distance: float  # from the lens

    def refract(self, rays: Array) -> tuple[Array, Array]:
        """Where unit rays (3, …) from the lens enter the water, and their directions there."""
        origins = rays * (self.distance / rays[2])
        origins[2] = WATER_INDEX * self.distance
        directions = rays / WATER_INDEX  # Snell's law, across the axis
        directions[2] = np.sqrt(1 - directions[0] ** 2 - directions[1] ** 2)
        return origins, directions
