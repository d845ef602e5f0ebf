"""Position fixes from a USBL, an INS or GNSS, and the placement of a dive that they give."""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.faults.fault import Fault
from savor_ros.core.geodesy import GeoOrigin, Georeference
from savor_ros.core.geometry import Array
from savor_ros.core.trajectory import Trajectory

FIX = np.dtype(
    [
        ("time", "<f8"),
        ("place", "<f8", 2),  # east and north, or else longitude and latitude in degrees
        ("depth", "<f8"),  # NaN when unknown
        ("sigma", "<f8"),  # of east and of north; NaN when unstated
        ("lever", "<f8", 3),  # the point that was fixed, in `base_link`
    ]
)
# A reading in Pa of the pressure sensor, which lies at `lever` in `base_link`.
PRESSURE = np.dtype([("time", "<f8"), ("pressure", "<f8"), ("lever", "<f8", 3)])
_METRES_A_DEGREE = 111_200.0


@dataclass(frozen=True, eq=False)
class Fixes:
    """The fixes of one source, in the coordinates that it gave them in."""

    records: Array = field(default_factory=lambda: np.empty(0, FIX))  # in order of time
    is_geographic: bool = False  # WGS 84; or else in metres, on some grid
    source: str = ""  # the file or the topic, for messages
    notes: tuple[str, ...] = ()  # what was skipped or assumed in reading them
    # (N, 2) longitude and latitude of the records, where a file gives them beside a grid. A row
    # that has none is NaN.
    geographic_places: Array | None = None

    def __len__(self) -> int:
        return len(self.records)

    def in_map(self, frame: Georeference) -> Array:
        """A copy of the records, whose places are the x and y of `map`."""
        records = self.records.copy()
        convert = frame.from_degrees if self.is_geographic else frame.from_grid
        records["place"] = convert(records["place"])
        return records

    def in_rough_metres(self) -> Array:
        """A copy of the records, with places in metres from their median.

        Degrees are scaled as on a sphere, which is good enough to compare shapes.
        """
        records = self.records.copy()
        centre = np.median(records["place"], axis=0)
        records["place"] -= centre
        if self.is_geographic:
            degrees = (records["place"] + 180) % 360 - 180
            records["place"] = degrees * _METRES_A_DEGREE * (abs(np.cos(np.radians(centre[1]))), 1)
        return records


@dataclass(frozen=True, eq=False)
class DivePlacement:
    """The result of one live solve with fixes, as it is published and stored.

    It covers the whole dive so far, so it replaces the result before it, faults included.
    """

    corrections: Trajectory = field(  # `map_from_odom`; empty while the dive is not placed
        default_factory=lambda: Trajectory(np.empty(0), np.empty((0, 4, 4)))
    )
    origin: GeoOrigin | None = None
    grid_origin: tuple[float, float] | None = None  # easting and northing, of fixes in metres
    faults: list[Fault] = field(default_factory=list)
