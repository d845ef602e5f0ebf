"""When the camera gathers the light of each row."""

import math
from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array


@dataclass(frozen=True)
class Shutter:
    """Delays are in seconds from the middle of the middle row's exposure."""

    readout: float  # from the first row to the last
    exposure: float

    def row_delays(self, rows: Array, height: int) -> Array:
        return self.readout * (rows / (height - 1) - 0.5)

    def samples(self, least: float) -> Array:
        """At least so many delays, evenly spaced, whose variance is that of the whole exposure."""
        if not self.exposure:
            return np.zeros(1)
        count = max(math.ceil(least), 2)
        return self.exposure * (np.arange(count) - (count - 1) / 2) / math.sqrt(count**2 - 1)
