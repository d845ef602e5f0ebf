"""Gives the georeference of a stored dive that its own fixes or `savor refine` have placed."""

from savor_ros.ashore.deliverables.georeference import georeference
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import Georeference
from savor_ros.onboard.extras import missing
from savor_ros.store.dive import StoredDive


def own_place(dive: StoredDive, depth: float = 0.0, crs: str | None = None) -> Georeference:
    """Where the dive's `map` lies. A dive that was never placed keeps its local coordinates.

    `depth` is that of the origin of `map`. A `crs` replaces the one that the dive was refined in.
    """
    found = dive.refinement
    if dive.grid_origin is not None:
        if crs:
            raise InputError(
                "the dive was placed by fixes whose CRS was not named, so it cannot be "
                "projected; give `savor refine` the --crs of those fixes"
            )
        return Georeference.on_unnamed_grid(*dive.grid_origin, depth)
    if dive.origin is None:
        if crs or depth:
            raise InputError("the map's origin is missing; add --origin LAT LON")
        return Georeference()
    if (absent := missing("pyproj")) and not crs:
        return Georeference(description=f"local coordinates, since {absent}")
    return georeference(dive.origin, 90.0, depth, crs or (found and found.crs) or None)
