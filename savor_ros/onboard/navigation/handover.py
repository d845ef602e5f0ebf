"""The state that a navigator saves for a successor in the same `odom`, as after a respawn."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field

import numpy as np

from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array
from savor_ros.core.trajectory import Trajectory

ARRAYS = ("times", "poses", "origin", "covariance", "biases", "bias_covariance", "gauge")


@dataclass(frozen=True, eq=False)
class Guess:
    """The pose extrapolated over a node's outage."""

    odom_from_base: Array
    velocity: Array  # along the axes of the base
    sigma: float  # m


@dataclass(frozen=True, eq=False)
class Handover:
    """A navigator's saved state. With loop closure alone it holds only the corrections."""

    corrections: Trajectory  # `map_from_odom` over the dive so far
    origin: GeoOrigin | None = None
    covariance: Array = field(default_factory=lambda: np.empty(0))  # these three: the newest node's
    biases: Array = field(default_factory=lambda: np.empty(0))
    bias_covariance: Array = field(default_factory=lambda: np.empty(0))
    gauge: bool = False  # the pressure is gauge pressure, which shows only near the surface

    def arrays(self) -> dict[str, Array]:
        origin = () if self.origin is None else astuple(self.origin)
        track = self.corrections.times, self.corrections.poses
        values = *track, origin, self.covariance, self.biases, self.bias_covariance, self.gauge
        return dict(zip(ARRAYS, map(np.asarray, values), strict=True))

    @classmethod
    def from_arrays(cls, arrays: Sequence[Array]) -> "Handover":
        """Undo `arrays`, given its values in the order of `ARRAYS`."""
        times, poses, origin, covariance, biases, bias_covariance, gauge = arrays
        place = GeoOrigin(*origin.tolist()) if len(origin) else None
        return cls(
            Trajectory(times, poses), place, covariance, biases, bias_covariance, bool(gauge)
        )
