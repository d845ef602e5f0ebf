"""The factor graph's data: keyframes, landmarks and their measurements, of a window or a dive.

"Stated" is the calibration as configured; `parameters` are the estimated corrections to it.
"""

from dataclasses import astuple, dataclass, field, replace
from itertools import pairwise

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.camera import Pinhole
from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import RANGE_GUESS_SIGMA
from savor_ros.core.factors.reprojection import Reprojection
from savor_ros.core.factors.sonar_range import SonarRange
from savor_ros.core.geometry import (
    Array,
    adjoint,
    carry_error,
    invert,
    make_pose,
    rotate,
    rotate_covariance,
)
from savor_ros.core.lens_fit import corrected, residual_lens
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.solver import Solution
from savor_ros.core.optimization.state import State
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.core.rig import Lens
from savor_ros.onboard.odometry.pings import Returns

CONVERGED_DEPTH_SIGMA = 0.03  # relative; below it, a landmark's depth counts as known
OUTLIER_SIGMAS = 5.0  # a larger residual is not noise
LOOKING_DOWN = -0.5  # the optical axis along the base's z; below it, within 60° of straight down
# The median residual after a fit, in sigmas, when the noise is as modelled.
_MEDIAN_IMAGE_RESIDUAL, _MEDIAN_RANGE_RESIDUAL = 0.7, 0.5
_STAMP_JITTER, _MIN_SHIFT_SIGMA = 0.003, 0.001  # s and m; see `Graph.shift_sigmas`

LANDMARK = np.dtype(
    [
        ("id", np.int64),
        ("point", float, 3),  # in `odom`
        ("covariance", float, (3, 3)),
        ("depth_sigma", float),  # as a fraction of the range
        ("ranged", bool),  # has a sonar range
        ("mapped", bool),  # already given to the map
    ]
)
OBSERVATION = np.dtype(
    [
        ("keyframe", np.int64),  # its index
        ("id", np.int64),
        ("seen", float, 2),  # normalised image coordinates, in the undistorted frame
        ("row", float),  # from −0.5 at the top of the image to 0.5 at the bottom
        ("sigma", float),
    ]
)
RANGE = np.dtype(  # a landmark matched to the sonar's surface
    [
        ("keyframe", np.int64),  # whose pings gave it
        ("id", np.int64),
        ("time", float),  # this and the next three are as in `SonarRange`
        ("point", float, 3),
        ("origin", float, 3),
        ("by_sound_speed", float, 3),
        ("normal", float, 3),  # in that keyframe's camera
        ("sigma", float),
    ]
)


@dataclass(frozen=True, eq=False)
class Keyframe:
    """A state of the smoother. Most are at an image, and some only at a time."""

    time: float
    base_from_camera: Array
    pings: list[Returns] = field(default_factory=list)  # its sweep: since the keyframe before
    travel: float = 0.0  # the baseline to that keyframe, over the scene's depth
    since: float = np.nan  # the time of that keyframe
    is_blind: bool = False  # no feature was tracked to it, though new ones may start in it


@dataclass(eq=False)
class Graph:
    keyframes: list[Keyframe]
    poses: Array  # (K, 4, 4) odom_from_camera
    pose_buffer: PoseBuffer  # the trajectory: odom_from_base at every image
    parameters: Array  # calibration corrections and sensor biases; see `factors.parameters`
    stated_readout: float = 0.0  # s, of the rolling shutter
    stated_lens: Lens = field(default_factory=Lens)  # as it was taken out of the frames
    landmarks: Array = field(default_factory=lambda: np.empty(0, LANDMARK))  # sorted by id
    observations: Array = field(default_factory=lambda: np.empty(0, OBSERVATION))  # by keyframe
    ranges: Array = field(default_factory=lambda: np.empty(0, RANGE))
    image_noise: float = 0.0  # learnt; added in quadrature to the observations' sigmas
    range_noise: float = 1.0  # learnt; multiplies the ranges' sigmas
    footprint: float = 0.0  # rad, the half-width of a feature's patch
    shading_bias: float = 0.0  # see `Shading`
    twists: Array = field(default_factory=lambda: np.empty((0, 6)))  # as in `State`

    @property
    def times(self) -> Array:
        return np.array([keyframe.time for keyframe in self.keyframes])

    @property
    def intervals(self) -> Array:
        """Seconds from the state that came before each, even if that one has left; or NaN."""
        return np.array([keyframe.time - keyframe.since for keyframe in self.keyframes])

    @property
    def is_blind(self) -> Array:
        return np.array([keyframe.is_blind for keyframe in self.keyframes])

    @property
    def seen_count(self) -> int:
        """How many states have observations. Only blind ones at the end have none."""
        return 1 + sum(not keyframe.is_blind for keyframe in self.keyframes[1:])

    @property
    def is_joined(self) -> Array:
        """For each link from a state to the next, whether factors are to join the two. If a state
        between them has been marginalised, the prior already does."""
        return np.array(
            [second.since == first.time for first, second in pairwise(self.keyframes)], bool
        )

    @property
    def shift_sigmas(self) -> Array:
        """For each link, how far (m) the jitter of the images' stamps may put its ends off."""
        speeds = np.linalg.norm(self.twists[1:, :3], axis=1)
        return np.hypot(_STAMP_JITTER * speeds, _MIN_SHIFT_SIGMA) * ~self.is_blind[1:]

    @property
    def camera_from_base(self) -> Array:
        return invert(np.array([keyframe.base_from_camera for keyframe in self.keyframes]))

    @property
    def misfit(self) -> float:
        """How many times noisier the observations are than the tracker states."""
        return float(np.hypot(1.0, self.image_noise / upper_median(self.observations["sigma"])))

    def rows(self, ids: Array) -> Array:
        """The indices of these ids in `landmarks`."""
        return self.landmarks["id"].searchsorted(ids)

    def state(self) -> State:
        """The solver's unknowns. A landmark's host is the first keyframe that observes it."""
        hosts, backward = np.zeros(len(self.landmarks), int), self.observations[::-1]
        hosts[self.rows(backward["id"])] = backward["keyframe"]
        points = self.landmarks["point"].copy()
        return State(self.poses, self.parameters, points, hosts, self.twists)

    def factors(self) -> dict[str, Factor]:
        """The factors on landmarks: of the camera and of the sonar."""
        observations, ranges, times = self.observations, self.ranges, self.times
        twists = adjoint(self.camera_from_base) @ self.pose_buffer.twists(times)[:, :, None]
        return {
            "reprojection": Reprojection(
                observations["keyframe"].copy(),
                self.rows(observations["id"]),
                self.stated_lens.distort(observations["seen"]),
                observations["row"].copy(),
                np.hypot(observations["sigma"], self.image_noise),
                twists[:, :, 0],
                np.append(astuple(self.stated_lens), self.stated_readout),
            ),
            "sonar range": SonarRange(
                self.rows(ranges["id"]),
                ranges["time"],
                ranges["point"],
                ranges["origin"],
                ranges["by_sound_speed"],
                rotate(self.poses[ranges["keyframe"]], ranges["normal"]),
                ranges["sigma"] * self.range_noise,
                self.pose_buffer,
                times,
                self.poses,
            ),
        }

    def add_observations(self, observations: Array) -> None:
        """Add these to the newest keyframe."""
        observations["keyframe"] = len(self.keyframes) - 1
        self.observations = joined(self.observations, observations)

    def add_landmarks(self, observations: Array, depths: Array) -> None:
        """Start landmarks along rays of the newest keyframe, at guessed depths."""
        new = np.zeros(len(depths), LANDMARK)
        offsets = rotate(self.poses[-1], self.undistorted_rays(observations) * depths[:, None])
        new["id"], new["point"] = observations["id"], self.poses[-1, :3, 3] + offsets
        new["depth_sigma"] = RANGE_GUESS_SIGMA
        new["covariance"] = RANGE_GUESS_SIGMA**2 * offsets[:, :, None] * offsets[:, None, :]
        new["covariance"] += (observations["sigma"] * depths)[:, None, None] ** 2 * np.eye(3)
        self.landmarks = joined(self.landmarks, new)
        self.add_observations(observations)

    def take_converged(self, depth_sigma: float) -> Array:
        """The points (N, 3) whose depth has become this sure. Marks them, to give each once."""
        converged = ~self.landmarks["mapped"] & (self.landmarks["depth_sigma"] < depth_sigma)
        self.landmarks["mapped"] |= converged
        return self.landmarks["point"][converged]

    def shift(self, offset: Array) -> None:
        """Translate all poses and landmarks. No factor depends on where the graph is."""
        move = make_pose(translation=offset)
        self.poses = move @ self.poses
        self.pose_buffer = replace(self.pose_buffer, poses=move @ self.pose_buffer.poses)
        self.landmarks["point"] += offset

    def adopt(self, solution: Solution) -> None:
        """Adopt a solution. The poses between keyframes get the interpolated correction."""
        state, landmarks = solution.state, self.landmarks
        self.pose_buffer = self.pose_buffer.warped(self.times, state.poses @ invert(self.poses))
        self.poses, self.parameters, self.twists = state.poses, state.parameters, state.twists
        landmarks["point"] = state.points
        landmarks["covariance"] = solution.equations.point_covariances
        distances = np.linalg.norm(state.points - state.poses[state.hosts, :3, 3], axis=1)
        landmarks["depth_sigma"] = np.sqrt(np.einsum("nii->n", landmarks["covariance"])) / distances
        landmarks["ranged"] = self.has_any(self.ranges)

    def newest_link_covariance(self, covariance: Array) -> Array:
        """The covariance (6, 6) in `base_link` of the motion between the two newest states, from
        that of a solution's dense columns."""
        before, newest = self.poses[-2:]
        by_poses = np.hstack([-carry_error((newest - before)[:3, 3]), np.eye(6)])
        both = slice(6 * len(self.poses) - 12, 6 * len(self.poses))
        in_odom = by_poses @ covariance[both, both] @ by_poses.T
        to_base = adjoint(self.keyframes[-1].base_from_camera)
        return to_base @ rotate_covariance(newest[:3, :3].T, in_odom) @ to_base.T

    def learn_noise(self, solution: Solution) -> None:
        """Estimate `image_noise` and `range_noise` from the median residuals."""
        sigmas = self.observations["sigma"]
        ratio = upper_median(solution.factors["reprojection"].errors) / _MEDIAN_IMAGE_RESIDUAL
        total = ratio * upper_median(np.hypot(sigmas, self.image_noise))
        self.image_noise = float(np.sqrt(max(total**2 - upper_median(sigmas) ** 2, 0.0)))
        if len(errors := solution.factors["sonar range"].errors):
            ratio = self.range_noise * upper_median(errors) / _MEDIAN_RANGE_RESIDUAL
            self.range_noise = max(ratio, 1.0)

    def drop_outliers(self, solution: Solution) -> None:
        """Drop each landmark with an outlying observation: it is a fish, or was mistracked."""
        errors = solution.factors["reprojection"].errors
        limit = OUTLIER_SIGMAS * max(upper_median(errors) / _MEDIAN_IMAGE_RESIDUAL, 1.0)
        self.keep_landmarks(~self.has_any(self.observations[errors > limit]))

    def has_any(self, measurements: Array) -> Array:
        """Which landmarks have one of these observations or ranges."""
        return self.counts(measurements) > 0

    def counts(self, measurements: Array) -> Array:
        return np.bincount(self.rows(measurements["id"]), minlength=len(self.landmarks))

    def keep_landmarks(self, kept: Array) -> None:
        self.observations = self.observations.compress(kept[self.rows(self.observations["id"])])
        self.ranges = self.ranges.compress(kept[self.rows(self.ranges["id"])])
        self.landmarks = self.landmarks.compress(kept)

    def observations_in(self, keyframe: int) -> Array:
        first, end = self.observations["keyframe"].searchsorted([keyframe, keyframe + 1])
        return self.observations[first:end]

    def residual_distortion(self, camera: Pinhole) -> Lens:
        """What the stated lens left in the frames. A quick approximation of `undistorted_rays`."""
        return residual_lens(layout.lens_of(self.parameters), camera, self.stated_lens)

    def undistorted_rays(self, observations: Array) -> Array:
        """The rays (M, 3) of these observations at a depth of one, by the estimated lens."""
        lens = corrected(self.stated_lens, layout.lens_of(self.parameters))
        normalised = lens.undistort(self.stated_lens.distort(observations["seen"]))
        return np.column_stack([normalised, np.ones(len(normalised))])


def pairs_from(firsts: Array) -> Array:
    """The indices (M, 2) of the states at both ends of the links that start at these."""
    return np.column_stack([firsts, firsts + 1])


def joined(*tables: Array) -> Array:
    """As `numpy.concatenate`, which copies a record's fields one by one and is ten times slower."""
    return np.frombuffer(bytearray().join(table.tobytes() for table in tables), tables[0].dtype)
