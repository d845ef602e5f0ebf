"""Lays a route file on the dive's grid, and names the cause when the two do not meet."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from savor_ros.ashore.charting.datums import change_sentences, unshifted
from savor_ros.ashore.charting.systems import WGS_84, CoordinateSystem
from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.georeference import onto_grid
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.findings.route import Route
from savor_ros.ashore.importing.route import RouteFile, route_system
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import DatumChange, PlaneMap
from savor_ros.core.geometry import Array

_FAR = 50.0  # m between a route and a dive that cannot be a survey of it
_CORRIDOR = 10.0  # m of DCC within which a pipe is laid
_SKEW = np.radians(10)  # between a pipe and a route that it follows
_LOCAL = 50_000.0  # m: no easting or northing is so small on a grid such as UTM
_DATUM_SHIFT = 500.0  # m: about the most by which an old datum differs from WGS 84
_UTM_ZONES = [*range(32601, 32661), *range(32701, 32761)]  # as EPSG codes
_PLACE_IT = "run `savor refine` with its fixes, or add --origin LAT LON and --heading"


def with_route(chart: SurveyChart, file: RouteFile) -> SurveyChart:
    """The chart with the route laid on its grid. Raises InputError if that misses the dive."""
    to_grid, change = _onto_chart(file, chart)
    places, swapped = to_grid(file.places), to_grid(file.places[:, ::-1])
    if not np.isfinite(places).all() or not np.ptp(places, axis=0).any():
        raise InputError(
            f"the route {file.source} cannot be laid on the dive's grid; check that it is the "
            "right route, and that its axes are not swapped"
        )
    route = Route.through(places, None if file.kp is None else 1000 * file.kp)
    track = _track(chart)
    if (apart := route.distance(track).min()) > _FAR:
        raise InputError(
            f"the route {file.source} comes no closer to the dive than {_distance(apart)}; "
            + _likely_cause(file, chart, route, swapped)
        )
    if not _runs_along(route, track) and _fits_swapped(swapped, track, along=True):
        raise InputError(f"the route {file.source} crosses the dive; {_swapped(file)}")
    return replace(chart, route=route, route_datum=change)


def route_warnings(chart: SurveyChart, pipes: Sequence[Pipe]) -> list[str]:
    """Sentences that say why KP and DCC (distance cross course) may be wrong."""
    doubts = [one for one in chart.route_datum.doubts if one not in chart.place.datum.doubts]
    return [*(f"For the route: {doubt}" for doubt in doubts), *_strays(chart, pipes)]


def _strays(chart: SurveyChart, pipes: Sequence[Pipe]) -> list[str]:
    assert chart.route is not None
    lines = [chart.place.projected_metres(pipe.centre) for pipe in pipes] or [_track(chart)]
    if any(_runs_along(chart.route, line) for line in lines):
        return []
    dcc = np.abs(chart.route.locate(lines[0])[1])
    if not pipes and dcc.min() < _CORRIDOR:  # a search pattern may cross its route at will
        return []
    suspects = "--origin and --heading" if chart.is_typed else "the datum of the route and fixes"
    return [
        f"The {'pipe' if pipes else 'track'} does not follow the route, but lies {dcc.min():.1f} "
        f"to {dcc.max():.1f} m off it. Before using KP and DCC, check that it is the right route, "
        f"and check {suspects if chart.place.has_grid else 'that it is in the frame of the map'}."
    ]


def route_notes(chart: SurveyChart) -> list[str]:
    """Sentences that say what was assumed in laying the route."""
    assert chart.route is not None
    notes, (first, last), kp = [], chart.route.chainage[[0, -1]], chart.track_columns["kp"] * 1000
    for end, beyond in ((first, first - kp.min()), (last, kp.max() - last)):
        if beyond > 1:
            notes.append(
                f"The dive goes {beyond:.0f} m beyond the route's end at KP {end / 1000:.4f}; "
                "there KP and DCC follow its last leg, drawn straight on."
            )
    if not chart.place.has_grid:
        notes.append("The dive is not placed, so the route is taken to be in the map's own metres.")
    used, own = chart.route_datum.transformation, chart.place.datum.transformation
    if used is not None and (own is None or own.code != used.code):
        notes += change_sentences(chart.route_datum, "The route")
        notes.append("KP and DCC share the error of the route's transformation, but no bound does.")
    return notes


def _onto_chart(file: RouteFile, chart: SurveyChart) -> tuple[PlaneMap, DatumChange]:
    source, target = file.crs or (WGS_84 if file.is_geographic else None), chart.place.crs_wkt
    if target is None and file.is_geographic:
        raise InputError(
            f"the route {file.source} is in degrees, but the dive "
            + (
                "is on a grid with no name; give `savor refine` the --crs of its fixes"
                if chart.place.has_grid
                else f"is not placed on the Earth; {_PLACE_IT}"
            )
        )
    if source is None or target is None:
        return lambda places: places, DatumChange()
    system = route_system(source, file.source)
    try:
        projection, change = onto_grid(system, chart.place)
    except InputError as error:
        raise InputError(
            f"the route {file.source} is on {system.datum}; give it on the dive's grid, "
            f"since {error}"
        ) from error
    return projection.forward, change


def _likely_cause(file: RouteFile, chart: SurveyChart, route: Route, swapped: Array) -> str:
    track = _track(chart)
    if _fits_swapped(swapped, track):
        return _swapped(file)
    if np.abs(route.locate(track)[1]).max() < _CORRIDOR and route.distance(track)[0] < _LOCAL:
        return "it points at the dive but stops short; give the part of the route that was surveyed"
    if not chart.place.has_grid:
        return f"the dive is not placed on the Earth: {_PLACE_IT}"
    advice = "check --origin, " * chart.is_typed + "check that it is the right route, "
    if route.distance(track).min() < _DATUM_SHIFT:
        return advice + "and its datum, which can shift it that far: --crs names a route's grid"
    if not file.is_geographic and not file.crs and chart.place.crs_wkt:
        if np.abs(file.places).min(axis=0).max() < _LOCAL:
            return (
                f"it seems to be in local metres, and the dive is in {chart.place.description}: "
                "give the route on that grid or in degrees, or name its grid with --crs"
            )
        if route.distance(track[:1] * chart.place.unit)[0] < _DATUM_SHIFT:
            return (
                f"it fits in metres, and the unit of the CRS is the {chart.place.unit_name}: "
                "head its columns 'easting (m)' and 'northing (m)'"
            )
        own = CoordinateSystem.named(chart.place.crs_wkt)
        for code in _UTM_ZONES:
            there = unshifted(own, CoordinateSystem.named(f"EPSG:{code}")).forward(track[:1, :2])
            if np.isfinite(there).all() and route.distance(there)[0] < _DATUM_SHIFT:
                zone = f"{code % 100}{'N' if code < 32700 else 'S'}"
                return (
                    f"it fits UTM zone {zone}, and the dive is in {chart.place.description}: "
                    f"add --crs EPSG:{code}"
                )
    return advice + f"and that it is in {chart.place.description} or in degrees of WGS 84"


def _fits_swapped(places: Array, track: Array, along: bool = False) -> bool:
    if not np.isfinite(places).all():
        return False
    route = Route.through(places)
    return bool(route.distance(track).min() <= _FAR) and (not along or _runs_along(route, track))


def _swapped(file: RouteFile) -> str:
    axes = "latitude and longitude" if file.is_geographic else "easting and northing"
    return f"it fits with {axes} swapped: exchange them in the file"


def _runs_along(route: Route, line: Array) -> bool:
    chainage, dcc = route.locate(line)
    is_parallel = np.ptp(dcc) <= np.tan(_SKEW) * np.ptp(chainage) + _CORRIDOR / 4
    return bool(np.median(np.abs(dcc)) < _CORRIDOR and is_parallel)


def _track(chart: SurveyChart) -> Array:
    positions = chart.dive.track.trajectory.positions
    return chart.place.projected_metres(positions[:: len(positions) // 1000 + 1])


def _distance(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 10_000 else f"{metres / 1000:,.0f} km"
