"""Bundle adjustment of keyframes and landmarks against image tracks and sonar ranges."""

from dataclasses import dataclass

import numpy as np

from savor_ros._retired.window.projection import cauchy_weights, moved, reproject
from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array

DEPTH_PRIOR = 0.3  # how far a landmark may be from its guessed range, as a fraction
_MAX_STEPS = 8
_SETTLED = 0.3  # a step that gains less than this, in squared sigmas a landmark, is the last


@dataclass(frozen=True, eq=False)
class Sightings:
    """Measurements of landmarks from keyframes, a row each."""

    keyframes: Array
    landmarks: Array
    values: Array  # (M, 2) on the unit image plane, or (M, 1) ranges from the camera's centre
    sigmas: Array

    def errors(self, predicted: Array) -> Array:
        """How many sigmas each lies from its prediction."""
        return np.linalg.norm(self.values - predicted, axis=1) / self.sigmas


@dataclass(frozen=True, eq=False)
class Adjusted:
    poses: Array
    points: Array
    point_covariances: Array  # with the poses held
    image_errors: Array  # of each sighting, in sigmas
    range_errors: Array
    lens_error: float  # the radial distortion that would fit the sightings better
    lens_sigma: float
    motions_by_lens: Array  # how the solution moves when a unit of it is corrected
    shifts_by_lens: Array
    remainder: Array  # see `_Solution`

    @property
    def cost(self) -> float:
        errors = np.concatenate([self.image_errors, self.range_errors])
        return float(-np.log(cauchy_weights(errors**2)).sum())


def adjust(
    poses: Array, points: Array, hosts: Array, images: Sightings, ranges: Sightings
) -> Adjusted:
    """Gauss–Newton with the landmarks eliminated and the first pose held.

    Each landmark is drawn weakly to the range that it has from its host keyframe. That decides only
    what nothing else does: a depth with no parallax, or the scale with no ranges.
    """
    for _ in range(_MAX_STEPS):
        guesses = np.linalg.norm(points - poses[hosts, :3, 3], axis=1) + 1e-9
        guessed = Sightings(hosts, np.arange(len(points)), guesses[:, None], DEPTH_PRIOR * guesses)
        system = _System(len(poses), len(points))
        system.add(images, *_image_rows(poses, points, images))
        system.add(ranges, *_range_rows(poses, points, ranges), _by_slant(poses, points, ranges))
        system.add(guessed, *_range_rows(poses, points, guessed), np.zeros((len(points), 1, 3)))
        solution = system.solve()
        motions, shifts = solution.motions[..., 0], solution.shifts[..., 0]
        centres = poses[hosts, :3, 3]
        poses = moved(poses, motions)
        points = poses[hosts, :3, 3] + _stepped(points - centres, shifts - motions[hosts, :3])
        if solution.gain < _SETTLED * len(points):
            break
    lens_information = max(solution.remainder[1, 1], 1e-9)
    return Adjusted(
        poses,
        points,
        solution.point_covariances,
        images.errors(_image_rows(poses, points, images)[0]),
        ranges.errors(_range_rows(poses, points, ranges)[0]),
        -solution.remainder[0, 1] / lens_information,
        lens_information**-0.5,
        solution.motions[..., 1],
        solution.shifts[..., 1],
        solution.remainder,
    )


def _image_rows(poses: Array, points: Array, seen: Sightings) -> tuple[Array, Array, Array]:
    plane, by_point, by_camera = reproject(poses[seen.keyframes], points[seen.landmarks])
    by_flaws = np.zeros((len(plane), 2, 3))
    by_flaws[:, :, 0] = -plane * (plane * plane).sum(axis=1, keepdims=True)
    return plane, np.concatenate([by_camera, by_point], axis=2), by_flaws


def _range_rows(poses: Array, points: Array, seen: Sightings) -> tuple[Array, Array]:
    offsets = points[seen.landmarks] - poses[seen.keyframes, :3, 3]
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-9
    along = offsets / lengths
    return lengths, np.concatenate([-along, np.zeros_like(along), along], axis=1)[:, None]


def _by_slant(poses: Array, points: Array, ranges: Sightings) -> Array:
    offsets = points[ranges.landmarks] - poses[ranges.keyframes, :3, 3]
    by_flaws = np.zeros((len(offsets), 1, 3))
    by_flaws[:, :, 1:] = -offsets[:, None] @ poses[ranges.keyframes, :3, :2]
    return by_flaws


def _stepped(offsets: Array, shifts: Array) -> Array:
    """Take a step in inverse range, in which a far landmark's image moves linearly."""
    outward = (offsets * shifts).sum(axis=1, keepdims=True) / (offsets**2).sum(axis=1)[:, None]
    return (offsets * (1 - outward) + shifts) / np.clip(1 - outward, 0.5, 2.0)


class _System:
    """The normal equations, from weighted rows kept by keyframe and landmark.

    They are solved for four right-hand sides: the errors, and the errors' change with each flaw of
    the rig: the lens, and the two parts of the sonar's `Slant`.
    """

    def __init__(self, keyframes: int, landmarks: int) -> None:
        # Four rows a pair (two of image, a range, a guess); columns: camera, point, the sides.
        self._rows = np.zeros((keyframes, landmarks, 4, 13))
        self._filled = 0

    def add(self, seen: Sightings, predicted: Array, jacobian: Array, by_flaws: Array) -> None:
        """Add one kind of sighting, under a loss that is as wide as its typical error."""
        errors, sizes = seen.values - predicted, seen.errors(predicted)
        spread = upper_median(sizes) if len(sizes) else 1.0
        weights = np.sqrt(cauchy_weights(sizes**2, max(spread, 1.0))) / seen.sigmas
        rows = np.concatenate([jacobian, errors[:, :, None], by_flaws], axis=2)
        start, self._filled = self._filled, self._filled + errors.shape[1]
        rows *= weights[:, None, None]
        self._rows[seen.keyframes, seen.landmarks, start : self._filled] = rows

    def solve(self) -> "_Solution":
        count, landmarks = self._rows.shape[:2]
        by_camera = self._rows.reshape(count, -1, 13)
        cameras = by_camera.transpose(0, 2, 1) @ by_camera
        by_point = self._rows.transpose(1, 0, 2, 3).reshape(landmarks, -1, 13)
        points = by_point[:, :, 6:9].transpose(0, 2, 1) @ by_point[:, :, 6:]
        pairs = self._rows[1:, :, :, 6:9].transpose(0, 1, 3, 2) @ self._rows[1:, :, :, :6]
        coupling = pairs.transpose(1, 2, 0, 3).reshape(landmarks, 3, -1)
        point_covariances = np.linalg.inv(points[:, :, :3] + 1e-6 * np.eye(3))
        eliminated = (point_covariances @ coupling).reshape(3 * landmarks, -1)

        reduced = -coupling.reshape(3 * landmarks, -1).T @ eliminated
        for free in range(count - 1):
            block = slice(6 * free, 6 * free + 6)
            reduced[block, block] += cameras[free + 1, :6, :6] + 1e-3 * np.eye(6)
        point_pull = points[:, :, 3:].reshape(-1, 4)
        pull = cameras[1:, :6, 9:].reshape(-1, 4) - eliminated.T @ point_pull
        motions = np.linalg.solve(reduced, pull)
        alone = (point_covariances @ points[:, :, 3:]).reshape(-1, 4)
        explained = point_pull.T @ alone + pull.T @ motions
        return _Solution(
            np.concatenate([np.zeros((1, 6, 4)), motions.reshape(-1, 6, 4)]),
            (alone - eliminated @ motions).reshape(-1, 3, 4),
            point_covariances,
            float(explained[0, 0]),
            cameras[:, 9:, 9:].sum(axis=0) - explained,
        )


@dataclass(frozen=True, eq=False)
class _Solution:
    motions: Array  # (keyframes, 6, 4) for each right-hand side
    shifts: Array  # (landmarks, 3, 4)
    point_covariances: Array
    gain: float  # in squared sigmas
    remainder: Array  # (4, 4) products of what is left of the sides
