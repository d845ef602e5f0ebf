"""Finds the places where the ground is a short piece of cylinder, at any heading."""

import cv2
import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.geometry import Array
from savor_ros.onboard.mapping.filters import voxel_labels
from savor_ros.onboard.mapping.raster import Grid
from savor_ros.onboard.pipe.cylinder import BREAK, Crown, along, fit_crown

SECTION = np.dtype(
    [
        ("centre", float, 3),
        ("heading", float),
        ("radius", float),
        ("misfit", float),
        ("is_steep", bool),
        ("rider", float),  # the radius of a thin line that is strapped on top, or 0
    ]
)
CONTEXT = 1.3  # m of ground needed around a section
RADII = np.geomspace(0.09, 0.75, 20)
SAME_RADIUS = 0.15  # the logarithm of the ratio of two radii of one pipe
MAX_MISFIT = 0.045  # m

_PIXEL = 0.05  # m, of the height map in which ridges are sought
_LEAST_POINTS = 100
_SMOOTHING = 2.0  # pixels
_SPACING = 0.4  # m between sections
_HALF_LENGTH = 0.35  # m, of the slice that a section is fitted to
_CREST_ERROR = 0.15  # m, sideways
_TOP_DEPTH = 0.025  # m; the returns this near the highest are those of the top
_EXPOSED = 0.8  # radii that the crown stands over the bed on both sides; sand waves stand less
_LEAST_LOW = 0.15  # the share of one side that must lie so low, if a second pipe takes the rest
_STEEP = 1.0  # the slope of 45°, which is more than loose sediment can hold
_SHEER = 1.7  # the slope of 60°, which only the side of a solid thing has
_RIDERS = np.geomspace(0.14, 0.5, 8)  # the radius of a line on top of a pipe, over the pipe's
_LEAST_RIDER = 0.035  # m of radius
RIDER_CLEARANCE = 0.04  # m from its side, within which a return may be partly its own
_RIDER_SCORE = 0.11  # radii of mean misfit, beyond which that first try is not refined
_RIDER_SAMPLE = 150  # returns, on which the sizes of the two are first tried


def find_sections(points: Array, low: Array, high: Array, with_riders: bool = True) -> Array:
    """The sections of pipe, as records of SECTION, whose x and y lie between `low` and `high`.

    The points should reach CONTEXT beyond that box. A pipe that carries a thin line on top takes
    longer to find, and is sought only `with_riders`.
    """
    if len(points) < _LEAST_POINTS:
        return np.empty(0, SECTION)
    points = points.astype(float)
    crests, headings = _crests(points)
    inside = ((crests[:, :2] >= low) & (crests[:, :2] < high)).all(axis=1)
    if not inside.any():
        return np.empty(0, SECTION)
    sections, tree = [], cKDTree(points[:, :2], balanced_tree=False)
    for crest, heading in zip(crests[inside], headings[inside], strict=True):
        local = along(points[tree.query_ball_point(crest[:2], CONTEXT)], crest, heading)
        local = local[np.abs(local[:, 0]) < _HALF_LENGTH]
        carrier = _fit_carrier(local) if with_riders else None
        if found := carrier or fit_section(local):
            crown, misfit, rider = (*found, 0.0)[:3]
            centre = crest + along(np.array([0, crown.y, crown.z]), np.zeros(3), -heading)
            turned = heading + np.arctan(crown.turn)
            sections.append((centre, turned, crown.radius, misfit, is_steep(crown, local), rider))
    return np.array(sections, SECTION)


def _crests(points: Array) -> tuple[Array, Array]:
    """Points on sharp ridges, and the ridges' headings."""
    grid = Grid.around(points, _PIXEL)
    heights = grid.heights(points, reach=3)
    known = ~np.isnan(heights)
    if min(heights.shape) < 5:
        return np.empty((0, 3)), np.empty(0)
    level = np.median(heights[known])
    weight = cv2.GaussianBlur(known.astype(float), (0, 0), _SMOOTHING)
    smooth = cv2.GaussianBlur(np.nan_to_num(heights - level).astype(float), (0, 0), _SMOOTHING)
    smooth /= np.maximum(weight, 1e-9)
    dy, dx = np.gradient(smooth, _PIXEL)
    (dxy, dxx), dyy = np.gradient(dx, _PIXEL), np.gradient(dy, _PIXEL, axis=0)
    mean, difference = (dxx + dyy) / 2, np.hypot((dxx - dyy) / 2, dxy)
    bend_across, bend_along = mean - difference, mean + difference
    heading = np.arctan2(2 * dxy, dxx - dyy) / 2
    rise = np.abs(dy * np.cos(heading) - dx * np.sin(heading))
    is_crest = known & (weight > 0.6) & (bend_across < -0.8 / RADII[-1])
    is_crest &= (np.abs(bend_along) < -0.4 * bend_across) & (rise < -0.7 * _PIXEL * bend_across)

    rows, columns = np.nonzero(is_crest)
    crests = np.column_stack([grid.centres(columns, rows), heights[rows, columns]])
    picked = np.unique(voxel_labels(crests * (1, 1, 0), _SPACING), return_index=True)[1]
    return crests[picked], heading[rows, columns][picked]


def fit_section(points: Array, unknowns: int = 5) -> tuple[Crown, float] | None:
    """The crown through a crest and its misfit, or None if it is no pipe.

    The points have their origin on the crest, and x along it.
    """
    if (top := _top(points)) is None:
        return None
    top_y, top_z = top
    across, height = np.abs(points[:, 1] - top_y), points[:, 2] - top_z
    # Start from the radius that fits best out to its flanks.
    radii = RADII[:, None]
    errors = np.minimum(np.abs(np.hypot(across, height + radii) - radii) / radii, 0.3)
    over = across < 0.9 * radii
    scores = ((errors * over).sum(axis=1) + 1) / (over.sum(axis=1) + 1)
    radius = float(RADII[scores.argmin()])
    crown = fit_crown(points, Crown(top_y, top_z - radius, radius), unknowns)
    return _if_pipe(crown, points)


def _beside_rider(points: Array, crown: Crown, rider: float) -> Array:
    """The returns that cannot be from a line of this radius on top of the crown."""
    return points[np.abs(crown.offsets(points)[0]) > rider + RIDER_CLEARANCE]


def _fit_carrier(points: Array) -> tuple[Crown, float, float] | None:
    """The pipe under a crest that is a thin line strapped on top, its misfit and the line's radius.

    Only the pipe's shoulders show, so it must have a pipe's steep sides too.
    """
    if (top := _top(points)) is None:
        return None
    sample = points[np.abs(points[:, 1] - top[0]) < RADII[-1]]
    sample = sample[:: len(sample) // _RIDER_SAMPLE + 1]
    across, depth = np.abs(sample[:, 1] - top[0]), top[1] - sample[:, 2]
    radii = RADII[2:, None, None]
    riders = radii * _RIDERS[:, None]
    errors = np.minimum(
        np.abs(np.hypot(across, depth - riders) - riders),
        np.abs(np.hypot(across, depth - 2 * riders - radii) - radii),
    )
    over = across < 0.9 * radii
    scores = ((np.minimum(errors / radii, 0.3) * over).sum(axis=2) + 1) / (over.sum(axis=2) + 1)
    # The seabed would pass for the shoulders of a large pipe that is sunk in it.
    scores[(2 * riders + _EXPOSED * radii)[..., 0] > np.quantile(depth, 0.9)] = np.inf
    row, column = np.unravel_index(scores.argmin(), scores.shape)
    radius, rider = float(radii[row, 0, 0]), float(riders[row, column, 0])
    if scores.min() > _RIDER_SCORE:
        return None
    crown: Crown | None = Crown(top[0], top[1] - 2 * rider - radius, radius)
    for _ in range(2):  # the first fit finds which way the pipe runs
        if crown is not None:
            crown = fit_crown(_beside_rider(points, crown, rider), crown, unknowns=5)
    if crown is None or not (found := _if_pipe(crown, _beside_rider(points, crown, rider))):
        return None
    rider = (top[1] - crown.z - crown.radius) / 2
    is_thin = _LEAST_RIDER < rider < 1.1 * _RIDERS[-1] * crown.radius
    return (*found, rider) if is_thin and is_steep(crown, points) else None


def _top(points: Array) -> tuple[float, float] | None:
    """The y and z of the top of a crest at the origin, if it has lower ground on both sides."""
    across, height = np.abs(points[:, 1]), points[:, 2]
    beside = (across > 0.2) & (height < -_EXPOSED * RADII[0])
    if min((beside & (points[:, 1] * side > 0)).sum() for side in (1, -1)) < 3:
        return None
    # Seen from one side, the crest of a height map lies beyond the top, so the top is sought again.
    near = points[across < _CREST_ERROR]
    if not len(near):
        return None
    highest = np.sort(near[:, 2])[int(0.9 * len(near))]
    _, top_y, top_z = near[np.abs(near[:, 2] - highest) < _TOP_DEPTH].mean(axis=0).tolist()
    return top_y, top_z


def _if_pipe(crown: Crown | None, points: Array) -> tuple[Crown, float] | None:
    """The crown and its misfit, if it has a pipe's size, fits, and stands out of the bed."""
    if crown is None or not RADII[0] <= crown.radius <= RADII[-1] or abs(crown.turn) > 0.5:
        return None
    misfit = crown.misfit(points, width=0.85)
    if misfit > min(MAX_MISFIT, 0.25 * crown.radius):
        return None
    across, up = crown.offsets(points)
    beds = [
        up[(side > crown.radius + 0.03) & (side < crown.radius + 0.5)] for side in (across, -across)
    ]
    shares = [(bed < (1 - _EXPOSED) * crown.radius).mean() if len(bed) else 1.0 for bed in beds]
    return (crown, misfit) if max(shares) >= 0.5 and min(shares) >= _LEAST_LOW else None


def is_steep(crown: Crown, points: Array, squeeze: float = 1.0) -> bool:
    """Whether its sides are a pipe's. A ridge of earth can be as round on top, but no steeper than
    sediment stands, and it runs out into the bed in a skirt.

    If y was multiplied by a `squeeze` to make an ellipse round, the slopes are those from before.
    """
    slopes = [(flank * squeeze, foot * squeeze) for flank, foot in crown.flanks(points)]
    # Wide beams round a pipe off, so its sheer side may lie beyond the crown that was fitted.
    steepest = max(map(max, slopes), default=0.0)
    has_skirt = any(flank < BREAK * foot for flank, foot in slopes)
    return steepest > (_SHEER if has_skirt else _STEEP)
