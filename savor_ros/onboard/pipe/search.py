"""Finds pipes of which nothing is known: in a sweep of ground, or else in one slice of it."""

import math
from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, yaw_of
from savor_ros.onboard.pipe.cylinder import Crown, along
from savor_ros.onboard.pipe.sections import RADII, SAME_RADIUS, find_sections, fit_section, is_steep

_REACH = 10.0  # m from the vehicle, in plan; it bounds the height map under a wide swath
_LEAST_SECTIONS = 3
_LEAST_LENGTH = 0.75  # m between the end sections, whose slices then cover twice that
_LEAST_STEEP = 0.5  # the share of a piece's sections that must have a pipe's sides
_LEAST_CHORD = 0.45  # m of sightings, which give a heading within a few degrees
_LINK = 2.5  # m between sections of one piece
_MAX_TURN = math.radians(10)
_MAX_ASIDE = 0.05, 0.06  # m from one section's axis to another's, and per metre between them
_BIN = 0.05  # m, of the profile in which a slice's crests are sought
_MOST_CRESTS = 3
# A fan that is not square to a pipe stretches its section into an ellipse. Each of these angles
# stretches it by about a sixth more than the one before.
_OBLIQUITIES = np.radians([0, 31, 43, 51, 57, 62, 67])
_TIGHT_MISFIT = 0.03  # m; one slice has no error of the track in it


@dataclass(frozen=True, eq=False)
class PipePiece:
    """A short, straight run of pipe."""

    centres: Array  # (N, 3) on the axis, in order along the heading
    heading: float
    heading_sigma: float
    radius: float

    def nearest(self, point: Array) -> Array:
        return self.centres[np.hypot(*(self.centres - point).T[:2]).argmin()]


def pieces_in_sweep(points: Array, odom_from_base: Array) -> list[PipePiece]:
    """The runs of sections that agree in line and radius."""
    # Along the vehicle's heading, the sweep fills its height map.
    origin, yaw = odom_from_base[:3, 3], yaw_of(odom_from_base)
    points = along(points, origin, yaw)
    points = points[np.hypot(points[:, 0], points[:, 1]) < _REACH]
    sections = find_sections(points, np.full(2, -_REACH), np.full(2, _REACH), with_riders=False)
    sections["centre"] = origin + along(sections["centre"], np.zeros(3), -yaw)
    sections["heading"] += yaw
    pieces = []
    while len(sections) >= _LEAST_SECTIONS:
        alike = _alike(sections)
        best = alike.sum(axis=1).argmax()
        run, heading = sections[alike[best]], sections["heading"][best]
        sections = sections[~alike[best]]
        stations = run["centre"][:, :2] @ (math.cos(heading), math.sin(heading))
        is_long = len(run) >= _LEAST_SECTIONS and np.ptp(stations) >= _LEAST_LENGTH
        if is_long and run["is_steep"].mean() >= _LEAST_STEEP:
            mean = np.angle(np.exp(2j * (run["heading"] - heading)).sum()) / 2 + heading
            centres, radius = run["centre"][stations.argsort()], np.median(run["radius"])
            pieces.append(PipePiece(centres, float(mean), _MAX_TURN / 4, float(radius)))
    return pieces


def pieces_in_slice(points: Array, odom_from_base: Array) -> list[PipePiece]:
    """The crowns in one slice, each taken to run square to the fan.

    An ellipse shows how oblique a pipe lies, but not to which side, so that goes into the sigma.
    """
    origin = odom_from_base[:3, 3]
    points = points[np.hypot(*(points - origin).T[:2]) < _REACH]
    if len(points) < 2:
        return []
    east, north, _ = (points - points.mean(axis=0)).T
    heading = math.atan2(2 * east @ north, east @ east - north @ north) / 2 + math.pi / 2
    local, pieces = along(points, origin, heading), []
    for crest in _crests(local):
        fits = []
        for obliquity in _OBLIQUITIES:
            squeeze = math.cos(obliquity)
            squeezed = (local - crest) * (0, squeeze, 1)
            found = fit_section(squeezed, unknowns=3)
            if found and found[1] < _TIGHT_MISFIT and is_steep(found[0], squeezed, squeeze):
                fits.append((-_support(squeezed, found[0], squeeze), obliquity, found[0]))
        if fits:
            _, obliquity, crown = min(fits)
            centre = crest + np.array([0, crown.y / math.cos(obliquity), crown.z])
            centres = origin + along(centre[None], np.zeros(3), -heading)
            pieces.append(PipePiece(centres, heading, max(obliquity, 2 * _MAX_TURN), crown.radius))
    return pieces


def piece_through(centres: Array, radius: float) -> PipePiece | None:
    """The piece through these sightings, if they are enough and lie in a line."""
    chord = centres[-1] - centres[0]
    length, heading = math.hypot(*chord[:2]), math.atan2(chord[1], chord[0])
    if len(centres) <= _LEAST_SECTIONS or length < max(_LEAST_CHORD, 1.5 * radius):
        return None
    if np.abs(along(centres, centres[0], heading)[:, 1]).max() > _MAX_ASIDE[0]:
        return None
    return PipePiece(centres, heading, _MAX_ASIDE[0] / length / 2, radius)


def _support(points: Array, crown: Crown, squeeze: float) -> float:
    """How many returns lie on the crown, by their distances before they were squeezed."""
    across, up = crown.offsets(points)
    distance = np.hypot(across, up)
    errors = (distance - crown.radius) * distance / (np.hypot(across * squeeze, up) + 1e-9)
    return float(np.maximum(1 - (errors[up > 0] / _TIGHT_MISFIT) ** 2, 0).sum())


def _alike(sections: Array) -> Array:
    """(N, N): whether the column's section continues the row's."""
    heading, logarithm = sections["heading"][:, None], np.log(sections["radius"])[:, None]
    east, north, up = (sections["centre"] - sections["centre"][:, None]).transpose(2, 0, 1)
    length, aside = np.hypot(east, north), north * np.cos(heading) - east * np.sin(heading)
    return (
        (length < _LINK)
        & (np.abs(aside) < _MAX_ASIDE[0] + _MAX_ASIDE[1] * length)
        & (np.abs(up) < _MAX_ASIDE[0] + 0.4 * length)
        & (np.abs(np.sin(heading - heading.T)) < math.sin(_MAX_TURN))
        & (np.abs(logarithm - logarithm.T) < SAME_RADIUS)
    )


def _crests(points: Array) -> Array:
    """The few peaks of a slice along y that stand highest over the ground on both sides."""
    bins = np.unique(np.floor(points[:, 1] / _BIN), return_inverse=True)[1]
    profile = np.array([np.bincount(bins, part) for part in points.T]).T
    profile /= np.bincount(bins)[:, None]
    apart, drop = profile[:, 1] - profile[:, 1:2], profile[:, 2:] - profile[:, 2]
    is_peak = ((drop >= 0) | (np.abs(apart) > 2 * RADII[0])).all(axis=1)
    sides = [(side > 0) & (side < 3 * RADII[-1]) for side in (apart, -apart)]
    standing = np.minimum(*((drop * side).max(axis=1) for side in sides)) * is_peak
    highest = standing.argsort()[::-1][:_MOST_CRESTS]
    return profile[highest[standing[highest] > RADII[0]]]
