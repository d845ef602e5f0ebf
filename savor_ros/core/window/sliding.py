"""The back end: bundle adjustment over a sliding window, with older keyframes marginalised."""

from dataclasses import replace

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import RANGE_GUESS_SIGMA, Gauge, ParameterPrior, RangeDamping
from savor_ros.core.geometry import Array, invert
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.solver import Solution, solve
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.core.tracking.median import upper_median
from savor_ros.core.tracking.pings import LATEST
from savor_ros.core.tracking.pose_buffer import PoseBuffer
from savor_ros.core.window.aiding import Aiding
from savor_ros.core.window.association import RangeAssociation
from savor_ros.core.window.graph import OUTLIER_SIGMAS, Graph, Keyframe
from savor_ros.core.window.initialisation import (
    has_baseline,
    in_scale_of,
    is_competing,
    plane_hypotheses,
    rescale,
    scale_by_ranges,
)
from savor_ros.core.window.marginal_prior import (
    first_prior,
    marginal_prior,
    prior_after_gap,
    random_walks,
)
from savor_ros.core.window.rig_prior import RigPrior
from savor_ros.core.window.sonar import MULTIBEAM_BEAMS

_TOLERANCE = 0.3  # χ² per landmark; a step that lowers the cost by less is the last
_MIN_RANGES = 3  # to fix the scale
_MIN_COVISIBILITY = 0.15  # of the newest keyframe's landmarks, seen by the oldest too
_INITIALISATION_TRIES = 3  # keyframes at which multi-hypothesis initialisation is tried
_SWITCH_COST_RATIO = 0.85  # another hypothesis is taken only below this fraction of the cost
_MAX_SCALE_ERROR = 0.03  # relative; first ranges that disagree by more rescale the window
_POSE_MARGIN = 1.5  # s of poses kept around a keyframe's pings, for a change of clock
_MIN_KEYFRAMES, _MIN_FEATURES = 3, 25  # of a lost window that is worth marginalising
_PARAMETER_BLOCK = np.s_[-layout.COUNT :, -layout.COUNT :]  # of the covariance, after the poses'
_MAX_RANDOM_MISFIT = 2.0  # times their noise, beyond which the ranges' misfit does not average away
_TRIM_EVERY = 64  # poses between trims of the pose buffer


class SlidingWindow:
    """A fixed-lag smoother of keyframe poses, landmarks, calibration and sensor biases."""

    def __init__(self, settings: Settings, aiding: Aiding) -> None:
        self._settings, self._aiding = settings.odometry, aiding
        self._rig_prior = RigPrior(settings.calibration)
        self._association = RangeAssociation(settings.odometry.range_noise)
        self._marginal_prior = first_prior(np.eye(4))
        self._random_walks = random_walks(settings.odometry)
        self._tries_left, self._has_solved = _INITIALISATION_TRIES, False
        parameters, readout = np.zeros(layout.COUNT), settings.input.shutter_readout
        self.graph = Graph([], np.empty((0, 4, 4)), PoseBuffer(), parameters, readout)
        nominal = self._rig_prior.nominal[layout.RIG].copy()
        self.rig = RigEstimate(np.zeros(len(nominal)), nominal, nominal)
        self.has_scale = self.had_scale = False  # whether ranges fix the scale now, or ever did
        self.scale_sigma = RANGE_GUESS_SIGMA  # relative

    def restart(self, keyframe: Keyframe, pose: Array, has_gyro: bool) -> None:
        """Reinitialise at a pose that was not measured. The prior keeps the calibration."""
        graph, count = self.graph, len(self.graph.keyframes)
        if count >= _MIN_KEYFRAMES and len(graph.observations_in(count - 1)) >= _MIN_FEATURES:
            self._marginalise(np.ones(len(graph.landmarks), bool), np.arange(count - 1), 0)
        elif count > 1:  # it may have tracked marine snow, so its measurements are dropped
            self._marginalise_later_poses()
        if self._has_solved:
            seconds = keyframe.time - graph.pose_buffer.times[-1]
            gyro_walk = self._aiding.gyro_walk if has_gyro else None
            self._marginal_prior = prior_after_gap(
                self._marginal_prior, pose, seconds, gyro_walk, self._random_walks
            )
        else:
            self._marginal_prior = first_prior(pose)
        track = PoseBuffer().with_pose(keyframe.time, pose @ invert(keyframe.base_from_camera))
        self.graph = Graph(
            [keyframe], pose[None], track, self._marginal_prior.parameters, graph.stated_readout
        )
        self.has_scale, self.scale_sigma = False, RANGE_GUESS_SIGMA
        self._tries_left = _INITIALISATION_TRIES

    def add_pose(self, time: float, odom_from_base: Array) -> None:
        """Append to the pose buffer, and at times drop the poses that no sweep needs."""
        graph = self.graph
        graph.pose_buffer = graph.pose_buffer.with_pose(time, odom_from_base)
        if not len(graph.pose_buffer) % _TRIM_EVERY:
            ahead = np.append(graph.times, time) - graph.pose_buffer.times[:, None]
            near = (ahead > -_POSE_MARGIN) & (ahead < LATEST + _POSE_MARGIN)
            graph.pose_buffer = graph.pose_buffer[np.flatnonzero(near.any(axis=1))]

    def add_keyframe(self, keyframe: Keyframe, pose: Array, observations: Array) -> None:
        """Add a keyframe with these observations, and marginalise one if the window is full."""
        graph = self.graph
        tracked = graph.has_any(observations)
        if len(graph.keyframes) == self._settings.keyframes:
            self._remove_keyframe(self._keyframe_to_remove(), tracked)
        graph.keyframes.append(keyframe)
        graph.poses = np.concatenate([graph.poses, pose[None]])
        graph.add_observations(observations)
        graph.keep_landmarks((graph.counts(graph.observations) > 1) | graph.has_any(observations))

    def optimise(self) -> None:
        """Solve the poses, the landmarks and the rig together, and drop what does not fit."""
        graph = self.graph
        # Free the calibration of the sensors that are present.
        if any(ping.beams >= MULTIBEAM_BEAMS for ping in graph.keyframes[-1].pings[:1]):
            self._rig_prior.release(layout.SONAR)  # one beam cannot tell its mount from the relief
        if self._aiding.imu:
            self._rig_prior.release(layout.IMU)
        self._rig_prior.discount_shading(graph.shading_bias, graph.keyframes[-1].base_from_camera)
        # Match landmarks to the sonar's surface. A new window also needs its scale and its shape.
        self._association.update(graph, rematch_all=not self.has_scale)
        if not self.has_scale:
            self._rescale()
        if self._tries_left:
            self._initialise()
        # Solve, and again if the solution favours another width of the calibration's prior.
        solution, covariance = self._solve()
        if self._rig_prior.choose(graph.parameters, covariance[_PARAMETER_BLOCK], graph.misfit):
            solution, covariance = self._solve()
        # Gate the IMU and the pressure sensor, and reject outliers.
        self._aiding.update_gates(graph, solution.state, covariance)
        self._update_scale_and_rig(solution, covariance[_PARAMETER_BLOCK])
        graph.drop_outliers(solution)
        self._has_solved = True

    def _initialise(self) -> None:
        """Multi-hypothesis initialisation, with the rig fixed: a free lens fits any plane."""
        graph = self.graph
        fixed_rig = ParameterPrior(graph.parameters, np.zeros(layout.COUNT))
        fixed_rig.sigmas[layout.RIG.stop :] = np.inf
        factors = self._factors() | {"fixed rig": fixed_rig}
        tolerance = _TOLERANCE * len(graph.landmarks)
        solution = solve(graph.state(), factors, tolerance)
        if has_baseline(solution):
            others = [solve(start, factors, tolerance) for start in plane_hypotheses(graph)]
            is_ambiguous = any(is_competing(other, solution) for other in others)
            self._tries_left = self._tries_left - 1 if is_ambiguous else 0
            best = min(others, key=lambda other: other.cost)
            if best.cost < _SWITCH_COST_RATIO * solution.cost:
                if len(graph.ranges) < _MIN_RANGES:  # each start has a scale of its own
                    best = solve(in_scale_of(best.state, solution.state), factors, tolerance)
                solution = best
        graph.adopt(solution)
        self._rig_prior.widen()

    def _solve(self) -> tuple[Solution, Array]:
        """Solve and update the graph. Also gives the covariance of the poses and parameters."""
        graph = self.graph
        solution = solve(graph.state(), self._factors(), _TOLERANCE * len(graph.landmarks))
        graph.adopt(solution)
        graph.learn_noise(solution)
        return solution, solution.equations.covariance(np.arange(solution.state.size))

    def _factors(self) -> dict[str, Factor]:
        """Every term of the cost: camera and sonar, then IMU and pressure, then the priors."""
        graph = self.graph
        priors: dict[str, Factor] = {
            "marginal prior": self._marginal_prior,
            "rig prior": self._rig_prior.factor(),
            "range damping": RangeDamping(),
            "gauge": Gauge(scale=len(graph.ranges) < _MIN_RANGES),
        }
        return graph.factors() | self._aiding.factors(graph) | priors

    def _update_scale_and_rig(self, solution: Solution, covariance: Array) -> None:
        """Update what is reported: whether the scale is metric, its sigma, and the calibration."""
        graph, aiding = self.graph, self._aiding
        inliers = solution.factors["sonar range"].errors < OUTLIER_SIGMAS
        self.has_scale = bool(inliers.sum() >= _MIN_RANGES)
        if self.has_scale:
            ranges, self.had_scale = graph.ranges[inliers], True
            relative = ranges["sigma"] / np.linalg.norm(ranges["point"] - ranges["origin"], axis=1)
            averaged = graph.range_noise * (relative**-2).sum() ** -0.5
            systematic = max(graph.range_noise - _MAX_RANDOM_MISFIT, 0.0) * upper_median(relative)
            self.scale_sigma = float(np.hypot(averaged, systematic))
        sigmas, prior_sigmas = self._rig_prior.reported_sigmas(
            graph.parameters, covariance, graph.misfit
        )
        has_up = {"attitude", "pressure"} & set(aiding.in_use)
        up = layout.up_of(graph.parameters)[0] if has_up else None
        self.rig = RigEstimate(
            graph.parameters[layout.RIG], sigmas, prior_sigmas, up, aiding.in_use
        )

    def _keyframe_to_remove(self) -> int:
        """The oldest, unless it is covisible with the newest: then it stops drift in a hover."""
        graph = self.graph
        oldest, newest = (
            graph.has_any(graph.observations_in(i)) for i in (0, len(graph.poses) - 1)
        )
        if (oldest & newest).sum() < _MIN_COVISIBILITY * newest.sum() + 1:
            return 0
        centres = graph.poses[:, :3, 3]
        gaps = np.sort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)
        return 1 + int(gaps[1:-2, 1].argmin())  # the nearest to another, bar the newest two

    def _remove_keyframe(self, index: int, tracked: Array) -> None:
        """Marginalise a keyframe, and with the oldest its landmarks that have left the view. Its
        other measurements are dropped, which keeps landmarks out of the prior."""
        graph = self.graph
        leaving = graph.has_any(graph.observations_in(index))
        leaving |= graph.has_any(graph.ranges[graph.ranges["keyframe"] == index])
        leaving &= ~tracked & (index == 0)
        self._marginalise(leaving, np.array([index]), int(index == 0))
        graph.keep_landmarks(~leaving)
        graph.observations = _without_keyframe(graph.observations, index)
        graph.ranges = _without_keyframe(graph.ranges, index)
        del graph.keyframes[index]
        graph.poses, graph.parameters = self._marginal_prior.poses, self._marginal_prior.parameters

    def _marginalise(self, landmarks: Array, keyframes: Array, aided_count: int) -> None:
        """Marginalise these keyframes and landmarks into the prior, with the landmarks' factors and
        the IMU and pressure factors of the first `aided_count` keyframes."""
        part = replace(self.graph)
        part.keep_landmarks(landmarks)
        aids = self._aiding.factors(part, aided_count) if aided_count else {}
        factors: list[Factor] = [self._marginal_prior, RangeDamping()]
        factors += [*part.factors().values(), *aids.values()]
        # Process noise, from the old first keyframe to the new one.
        spanned = part.keyframes[: len(keyframes) + 1 if keyframes[0] == 0 else 1]
        seconds, travel = spanned[-1].time - spanned[0].time, sum(k.travel for k in spanned[1:])
        self._marginal_prior = marginal_prior(
            part.state(), factors, keyframes, self._random_walks**2 * seconds, travel
        )

    def _marginalise_later_poses(self) -> None:
        """Leave in the prior only the rig and the first keyframe's attitude."""
        graph = self.graph
        self._marginalise(np.zeros(len(graph.landmarks), bool), np.arange(1, len(graph.poses)), 0)

    def _rescale(self) -> None:
        """When ranges first come, or come back, bring the whole window to their scale."""
        graph = self.graph
        if (
            len(graph.ranges) >= _MIN_RANGES
            and abs((scale := scale_by_ranges(graph)) - 1) > _MAX_SCALE_ERROR
        ):
            self._marginalise_later_poses()  # what the prior says of them is in the old scale
            rescale(graph, scale)
            self._association.update(graph, rematch_all=True)


def _without_keyframe(measurements: Array, index: int) -> Array:
    kept = measurements.compress(measurements["keyframe"] != index)
    kept["keyframe"] -= kept["keyframe"] > index
    return kept
