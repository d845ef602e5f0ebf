"""Where `map` lies among a topic's fixes, so that its own numbers stay small."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array

LOCAL = 5e3  # m, within which a float32 is good to half a millimetre
# An origin is rounded to about 10 m, so that it hardly depends on which fixes came first.
_DEGREE_DECIMALS, _METRE_DECIMALS = 4, -1


@dataclass(frozen=True)
class MapFrame:
    """Its x and y are zero at `place`: longitude and latitude, or easting and northing."""

    place: tuple[float, float]
    is_geographic: bool

    @classmethod
    def near(cls, places: Array, is_geographic: bool) -> "MapFrame":
        """A grid whose numbers are small already is taken as it is."""
        place = np.median(places, axis=0)
        place = place.round(_DEGREE_DECIMALS if is_geographic else _METRE_DECIMALS)
        place *= is_geographic or np.abs(place).max() > LOCAL
        return cls((float(place[0]), float(place[1])), is_geographic)

    @property
    def origin(self) -> GeoOrigin | None:
        return GeoOrigin(*self.place[::-1]) if self.is_geographic else None

    @property
    def grid_origin(self) -> tuple[float, float] | None:
        return None if self.is_geographic else self.place

    def in_map(self, records: Array) -> Array:
        """Records of FIX, with east and north in `map` for their places."""
        records, origin = records.copy(), self.origin
        if origin is None:
            records["place"] -= self.place
        else:
            for place in records["place"]:
                place[:] = origin.east_north(place[1], place[0])
        return records
