"""Where a dive's own fixes place it, as it is sent and stored."""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.faults.fault import Fault
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class DivePlacement:
    """What is known of the whole dive. Each one replaces the one before, and its faults too."""

    corrections: Trajectory = field(  # `map_from_odom`; empty while the dive is not placed
        default_factory=lambda: Trajectory(np.empty(0), np.empty((0, 4, 4)))
    )
    origin: GeoOrigin | None = None
    grid_origin: tuple[float, float] | None = None  # easting and northing, of fixes in metres
    faults: list[Fault] = field(default_factory=list)
