"""Where the map lies on the Earth, or that nobody knows."""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array, make_pose, rotation_from_vector, transform
from savor_ros.onboard.extras import missing

_BASELINE = 100.0  # over which the projection's turn and scale are measured
_MAX_SCALE_ERROR = 0.01
_UNNAMED_GRID = "the eastings and northings of its fixes, whose CRS was not named"


@dataclass(frozen=True, eq=False)
class Georeference:
    """The grid frame has the projection's axes and scale, but the map's small numbers."""

    grid_from_map: Array = field(default_factory=lambda: np.eye(4))
    offset: Array = field(default_factory=lambda: np.zeros(3))  # from grid to projected
    crs_wkt: str | None = None
    description: str = "local coordinates in metres, with no place on the Earth"

    @property
    def map_from_grid(self) -> Array:
        return np.linalg.inv(self.grid_from_map)

    @property
    def has_grid(self) -> bool:
        """Whether `projected` gives eastings and northings, with or without a CRS."""
        return self.crs_wkt is not None or self.description == _UNNAMED_GRID

    def projected(self, points: Array) -> Array:
        return transform(self.grid_from_map, points) + self.offset


def georeference(
    origin: GeoOrigin, heading_deg: float, depth: float = 0.0, crs: str | None = None
) -> Georeference:
    """The map's origin is `depth` below the surface; its x is `heading_deg` from true north."""
    if absent := missing("pyproj"):
        raise InputError(f"cannot place the map on the Earth: {absent}")
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    name = crs or utm_zone(origin)
    steps = [origin, *(origin.moved(step) for step in np.eye(2) * _BASELINE)]
    try:
        system = CRS.from_user_input(name)
        project = Transformer.from_crs("EPSG:4326", system, always_xy=True).transform
        here, *there = (np.array(project(at.longitude_deg, at.latitude_deg)) for at in steps)
    except ProjError as error:
        raise InputError(f"--crs {name} is not known; give a code such as EPSG:32632") from error
    with np.errstate(invalid="ignore"):
        local = (np.array(there) - here).T / _BASELINE
    is_true = np.isfinite(local).all() and np.linalg.det(local) > 0
    if not is_true or np.abs(np.linalg.svd(local)[1] - 1).max() > _MAX_SCALE_ERROR:
        raise InputError(
            f"{name} does not give true metres east and north at {origin.latitude_deg:g}, "
            f"{origin.longitude_deg:g}; give the latitude first, and choose a "
            "projected CRS made for that place, or leave --crs out for its UTM zone"
        )
    grid_from_east_north = np.eye(4)
    grid_from_east_north[:2, :2] = local
    turn = make_pose(rotation_from_vector((0, 0, np.radians(90 - heading_deg))))
    description = f"{system.name} ({system.to_string()[:40]})"
    return Georeference(
        grid_from_east_north @ turn, np.append(here, -depth), system.to_wkt(), description
    )


def on_unnamed_grid(easting: float, northing: float, depth: float = 0.0) -> Georeference:
    """The map's axes are the grid's, and its origin lies here."""
    return Georeference(offset=np.array([easting, northing, -depth]), description=_UNNAMED_GRID)


def utm_zone(origin: GeoOrigin) -> str:
    north = origin.latitude_deg >= 0
    if not -80 <= origin.latitude_deg <= 84:
        return "EPSG:5041" if north else "EPSG:5042"  # the polar stereographic caps
    return f"EPSG:{(32601 if north else 32701) + int((origin.longitude_deg + 180) // 6) % 60}"
