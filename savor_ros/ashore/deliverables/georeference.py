"""Projects `map` and other places to a CRS. This needs pyproj, which a vehicle may lack."""

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import GeoOrigin, Georeference
from savor_ros.core.geometry import Array, make_pose, rotation_from_vector
from savor_ros.onboard.extras import missing

WGS_84 = "EPSG:4326"  # longitude and latitude, in degrees
_BASELINE = 100.0  # m over which the projection's rotation and scale are measured
_MAX_SCALE_ERROR = 0.01


def georeference(
    origin: GeoOrigin, heading_deg: float, depth: float = 0.0, crs: str | None = None
) -> Georeference:
    """Place `map` on the Earth, and on the grid of this CRS or else of its UTM zone.

    The origin of `map` is `depth` below the surface, and its x axis points `heading_deg` clockwise
    from true north. The projection is linearised at the origin.
    """
    name = crs or utm_zone(origin)
    steps = [origin, *(origin.moved(step) for step in np.eye(2) * _BASELINE)]
    degrees = np.array([(at.longitude_deg, at.latitude_deg) for at in steps])
    here, *there = reprojected(degrees, WGS_84, name)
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
    east_north_from_map = make_pose(rotation_from_vector((0, 0, np.radians(90 - heading_deg))))

    from pyproj import CRS

    system = CRS.from_user_input(name)
    return Georeference(
        grid_from_map=grid_from_east_north @ east_north_from_map,
        offset=np.append(here, -depth),
        crs_wkt=system.to_wkt(),
        description=f"{system.name} ({system.to_string()[:40]})",
        crs=name,
        origin=origin,
        heading_deg=heading_deg,
    )


def reprojected(places: Array, source: str, target: str) -> Array:
    """Convert places (…, 2) from one CRS to another. The easting or the longitude comes first.

    A place that the target cannot show comes out as infinite.
    """
    if absent := missing("pyproj"):
        raise InputError(f"cannot place the map on the Earth: {absent}")
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        convert = Transformer.from_crs(source, target, always_xy=True).transform
    except ProjError as error:
        name = target if source == WGS_84 else source
        raise InputError(f"--crs {name} is not known; give a code such as EPSG:32632") from error
    return np.stack(convert(places[..., 0], places[..., 1]), axis=-1)


def degrees_outside(place: GeoOrigin, crs: str) -> float:
    """How far a place lies outside the area that a known CRS is meant for."""
    from pyproj import CRS

    if not abs(place.latitude_deg) <= 90:
        return np.inf
    if (area := CRS.from_user_input(crs).area_of_use) is None:
        return 0.0
    width, east = (area.east - area.west) % 360 or 360, (place.longitude_deg - area.west) % 360
    across = min(max(east - width, 0.0), 360 - east)
    return max(across, area.south - place.latitude_deg, place.latitude_deg - area.north)


def utm_zone(origin: GeoOrigin) -> str:
    """The EPSG code of the UTM zone that holds this place."""
    north = origin.latitude_deg >= 0
    if not -80 <= origin.latitude_deg <= 84:
        return "EPSG:5041" if north else "EPSG:5042"  # the polar stereographic caps
    return f"EPSG:{(32601 if north else 32701) + int((origin.longitude_deg + 180) // 6) % 60}"
