"""The window: recent keyframes, the landmarks that they see, and the ranges to those."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from savor_ros._retired.window.bootstrap import slanted_starts
from savor_ros._retired.window.bundle import DEPTH_PRIOR, Adjusted, Sightings, adjust
from savor_ros._retired.window.projection import moved, undistort
from savor_ros._retired.window.slant import Slant
from savor_ros._retired.window.sweep import Sweep
from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array, invert, orthonormalised, transform

MAX_KEYFRAMES = 9
SURE_DEPTH = 0.03  # the sigma, as a fraction, below which a landmark's depth counts as known
_OUTLIER_SIGMAS = 5.0
_USUAL_ERROR = 0.7  # the median, in sigmas, of what a fit leaves of honest errors
_MIN_RANGES = 3
_NEIGHBOURS = 5
_IN_VIEW = 0.15  # of the newest keyframe's landmarks, seen by the oldest too
_LINEAR_LENS = 0.01
_CLEARLY_BETTER = 0.85
_BASELINE = 0.02  # of the range to the scene: the least that shows its shape
_RESCALE = 0.03  # ranges that disagree with the window by more than this set its scale anew

LANDMARK = np.dtype(
    [
        ("id", np.int64),
        ("point", float, 3),
        ("covariance", float, (3, 3)),
        ("depth_sigma", float),  # as a fraction of the range
        ("unfit", bool),
        ("given", bool),  # as ground, to the map
        # The rest is by keyframe, and NaN where there is none.
        ("seen", float, (MAX_KEYFRAMES, 2)),  # on the unit image plane, lens error and all
        ("seen_sigma", float, MAX_KEYFRAMES),
        ("range", float, MAX_KEYFRAMES),  # from the camera's centre, by the sonar
        ("range_sigma", float, MAX_KEYFRAMES),
        ("sought", bool, MAX_KEYFRAMES),  # in that keyframe's sweep, for good
    ]
)
_BY_KEYFRAME = {"seen": np.nan, "seen_sigma": np.nan, "range": np.nan, "range_sigma": np.nan}
_BY_KEYFRAME["sought"] = False


@dataclass(eq=False)
class Keyframe:
    time: float
    world_from_camera: Array
    sweep: Sweep | None = None


@dataclass(eq=False)
class Window:
    keyframes: list[Keyframe] = field(default_factory=list)
    landmarks: Array = field(default_factory=lambda: np.empty(0, LANDMARK))  # in order of id
    lens: float = 0.0  # radial distortion left in the images, corrected here
    noise: float = 0.0  # what the tracker's sigmas miss, such as a rolling shutter; unit plane
    is_ranged: bool = False  # whether ranges hold the scale now
    scale_sigma: float = DEPTH_PRIOR
    _doubts: int = 3  # how many more times other starts are tried
    slant: Slant = field(default_factory=Slant)

    @property
    def poses(self) -> Array:
        return np.array([keyframe.world_from_camera for keyframe in self.keyframes])

    def rows(self, ids: Array) -> Array:
        return np.searchsorted(self.landmarks["id"], ids)

    def add_keyframe(self, keyframe: Keyframe, ids: Array, seen: Array, sigmas: Array) -> None:
        """Add a keyframe that sees these landmarks, and let the least needed go."""
        if len(self.keyframes) == MAX_KEYFRAMES:
            spare = self._spare_keyframe()
            del self.keyframes[spare]
            for name, blank in _BY_KEYFRAME.items():
                self.landmarks[name][:, spare:-1] = self.landmarks[name][:, spare + 1 :]
                self.landmarks[name][:, -1] = blank
        self.keyframes.append(keyframe)
        self._observe(self.rows(ids), seen, sigmas)
        sightings = np.isfinite(self.landmarks["seen_sigma"]).sum(axis=1)
        self.landmarks = self.landmarks[(sightings > 1) | np.isin(self.landmarks["id"], ids)]

    def add_landmarks(self, ids: Array, rays: Array, depths: Array, sigma: float) -> None:
        """Start landmarks along rays of the newest keyframe, at guessed depths."""
        new = np.zeros(len(ids), LANDMARK)
        for name, blank in _BY_KEYFRAME.items():
            new[name] = blank
        pose = self.keyframes[-1].world_from_camera
        offsets = (undistort(rays, self.lens) * depths[:, None]) @ pose[:3, :3].T
        new["id"], new["point"], new["depth_sigma"] = ids, pose[:3, 3] + offsets, DEPTH_PRIOR
        new["covariance"] = DEPTH_PRIOR**2 * offsets[:, :, None] * offsets[:, None, :]
        new["covariance"] += (sigma * depths[:, None, None]) ** 2 * np.eye(3)
        self.landmarks = np.concatenate([self.landmarks, new])
        self._observe(self.rows(ids), rays[:, :2], np.full(len(ids), sigma))

    def sure(self) -> tuple[Array, Array]:
        """The ids and positions of the landmarks whose depth is known."""
        known = self.landmarks["depth_sigma"] < SURE_DEPTH
        return self.landmarks["id"][known], self.landmarks["point"][known]

    def take_settled(self) -> Array:
        """The landmarks (N, 3) that have become good enough to map since the last call."""
        settled = ~self.landmarks["given"] & (self.landmarks["depth_sigma"] < SURE_DEPTH / 2)
        self.landmarks["given"] |= settled
        return self.landmarks["point"][settled]

    def swept(self) -> Array:
        parts = [transform(k.world_from_camera, k.sweep.points) for k in self.keyframes if k.sweep]
        return np.concatenate([np.empty((0, 3)), *parts])

    def move(self, new_from_old: Array) -> None:
        rotation = new_from_old[:3, :3]
        self._set_poses(new_from_old @ self.poses)
        self.landmarks["point"] = transform(new_from_old, self.landmarks["point"])
        self.landmarks["covariance"] = rotation @ self.landmarks["covariance"] @ rotation.T

    def refine(self) -> Adjusted:
        """Adjust everything, and mark the landmarks that do not fit."""
        marks = self.landmarks
        self._find_ranges()
        self._rescale()
        rows, columns = np.nonzero(np.isfinite(marks["seen_sigma"]))
        seen = undistort(marks["seen"][rows, columns], self.lens)
        sigmas = marks["seen_sigma"][rows, columns]
        images = Sightings(columns, rows, seen, np.hypot(sigmas, self.noise))
        hosts = np.isfinite(marks["seen_sigma"]).argmax(axis=1)
        poses, ranges = self.poses, self._ranges()
        result = adjust(poses, marks["point"], hosts, images, ranges)
        if self._doubts and self._has_moved(result):
            self._doubts -= 1
            starts = slanted_starts(poses, marks["point"], hosts, images)
            others = (adjust(*start, hosts, images, ranges) for start in starts)
            best = min(others, key=lambda other: other.cost)
            result = best if best.cost < _CLEARLY_BETTER * result.cost else result

        self._set_poses(result.poses)
        marks["point"], marks["covariance"] = result.points, result.point_covariances
        spread = np.sqrt(np.einsum("nii->n", result.point_covariances))
        marks["depth_sigma"] = spread / np.linalg.norm(
            result.points - result.poses[hosts, :3, 3], axis=1
        )
        agreeing = result.range_errors < _OUTLIER_SIGMAS
        self.is_ranged = bool(agreeing.sum() >= _MIN_RANGES)
        if self.is_ranged:
            precision = ((ranges.values[:, 0] / ranges.sigmas)[agreeing] ** 2).sum()
            self.scale_sigma = float(precision**-0.5)
            lengths = ranges.values[:, 0]
            errors = result.range_errors * ranges.sigmas / lengths
            own_sigmas = marks["range_sigma"][ranges.landmarks, ranges.keyframes] / lengths
            self.slant.learn(result.remainder, errors, own_sigmas)
        misfit = upper_median(result.image_errors) / _USUAL_ERROR
        needed = (misfit * upper_median(images.sigmas)) ** 2 - upper_median(sigmas) ** 2
        self.noise = float(np.sqrt(max(needed, 0.0)))
        limit = _OUTLIER_SIGMAS * max(misfit, 1.0)
        marks["unfit"] = False
        marks["unfit"][rows[result.image_errors > limit]] = True
        return result

    def correct_lens(self, lens: float, solution: Adjusted) -> None:
        """Follow a new lens correction, leaving the keyframe before the newest where it is."""
        change, self.lens = lens - self.lens, lens
        anchor = self.keyframes[-2].world_from_camera
        self._set_poses(moved(self.poses, change * solution.motions_by_lens))
        self.landmarks["point"] += change * solution.shifts_by_lens
        if abs(change) > _LINEAR_LENS:
            self.refine()
        self.move(anchor @ invert(self.keyframes[-2].world_from_camera))

    def drop_unfit(self) -> None:
        self.landmarks = self.landmarks[~self.landmarks["unfit"]]

    def depths_around(self, rays: Array) -> Array | None:
        """The depth of the landmarks near each ray of the newest keyframe, if enough are known."""
        marks = self.landmarks
        trusted = marks["point"][marks["depth_sigma"] < DEPTH_PRIOR / 2]
        points = transform(invert(self.keyframes[-1].world_from_camera), trusted)
        points = points[points[:, 2] > 0]
        if len(points) < _NEIGHBOURS or not len(rays):
            return None
        _, nearest = cKDTree(points[:, :2] / points[:, 2:]).query(rays[:, :2], _NEIGHBOURS)
        return np.median(points[nearest, 2], axis=1)

    def _spare_keyframe(self) -> int:
        """The oldest, unless it is still in view: then it holds a hovering vehicle in place."""
        seen = np.isfinite(self.landmarks["seen_sigma"])
        if seen[seen[:, -1], 0].sum() < _IN_VIEW * seen[:, -1].sum() + 1:
            return 0
        centres = self.poses[:, :3, 3]
        gaps = np.sort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)
        return 1 + int(gaps[1:-2, 1].argmin())  # the one that adds the least baseline

    def _has_moved(self, solution: Adjusted) -> bool:
        before, now = solution.poses[-2:, :3, 3]
        scene = upper_median(np.linalg.norm(solution.points - now, axis=1))
        return bool(np.linalg.norm(now - before) > _BASELINE * scene)

    def _set_poses(self, poses: Array) -> None:
        for keyframe, pose in zip(self.keyframes, orthonormalised(poses), strict=True):
            keyframe.world_from_camera = pose

    def _observe(self, rows: Array, seen: Array, sigmas: Array) -> None:
        column = len(self.keyframes) - 1
        self.landmarks["seen"][rows, column] = seen
        self.landmarks["seen_sigma"][rows, column] = sigmas

    def _find_ranges(self) -> None:
        """Look each landmark up in each sweep, until its direction from there is certain."""
        marks = self.landmarks
        for column, keyframe in enumerate(self.keyframes):
            seen = np.isfinite(marks["seen_sigma"][:, column])
            placed = marks["depth_sigma"] < SURE_DEPTH
            rows = np.flatnonzero(~marks["sought"][:, column] & (seen | placed))
            if keyframe.sweep is None or not len(rows):
                continue
            rays = transform(invert(keyframe.world_from_camera), marks["point"][rows])
            rays[seen[rows], :2] = undistort(marks["seen"][rows[seen[rows]], column], self.lens)
            rays[seen[rows], 2] = 1.0
            found = keyframe.sweep.ranges_along(rays / np.linalg.norm(rays, axis=1)[:, None])
            marks["range"][rows, column], marks["range_sigma"][rows, column] = found
            marks["sought"][rows, column] = seen[rows] | self.is_ranged

    def _ranges(self) -> Sightings:
        rows, columns = np.nonzero(np.isfinite(self.landmarks["range"]))
        values, sigmas = (self.landmarks[name][rows, columns] for name in ("range", "range_sigma"))
        points = transform(invert(self.poses)[columns], self.landmarks["point"][rows])
        directions = points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-9)
        values, sigmas = self.slant.corrected(values, sigmas, directions)
        return Sightings(columns, rows, values[:, None], sigmas)

    def _rescale(self) -> None:
        """When ranges first come, or come back, bring the whole window to their scale."""
        ranges, marks = self._ranges(), self.landmarks
        if self.is_ranged or len(ranges.sigmas) < _MIN_RANGES:
            return
        offsets = marks["point"][ranges.landmarks] - self.poses[ranges.keyframes, :3, 3]
        scale = float(upper_median(ranges.values[:, 0] / np.linalg.norm(offsets, axis=1)))
        if abs(scale - 1) > _RESCALE:
            poses = self.poses
            pivot = poses[-2, :3, 3].copy()
            marks["point"] = pivot + scale * (marks["point"] - pivot)
            poses[:, :3, 3] = pivot + scale * (poses[:, :3, 3] - pivot)
            self._set_poses(poses)
