"""The back end: a fixed-lag smoother over a window of states, with older ones marginalised."""

from dataclasses import replace

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import RANGE_GUESS_SIGMA, Gauge, ParameterPrior, RangeDamping
from savor_ros.core.geometry import Array, invert
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.solver import Solution, solve
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.pings import LATEST
from savor_ros.onboard.odometry.window.aiding import METRIC_AIDS, Aiding
from savor_ros.onboard.odometry.window.association import RangeAssociation
from savor_ros.onboard.odometry.window.graph import OUTLIER_SIGMAS, Graph, Keyframe
from savor_ros.onboard.odometry.window.initialisation import (
    MIN_RANGES,
    best_hypothesis,
    rescale,
    scale_by_motion,
    scale_by_ranges,
)
from savor_ros.onboard.odometry.window.marginal_prior import (
    first_prior,
    marginal_prior,
    random_walks,
    restarted_prior,
    unscaled_prior,
    with_origin_moved,
)
from savor_ros.onboard.odometry.window.pose_covariance import PoseCovariance
from savor_ros.onboard.odometry.window.rig_prior import RigPrior

_TOLERANCE = 0.1  # χ² per landmark; a step that lowers the cost by less is the last
_MIN_COVISIBILITY = 0.15  # of the newest keyframe's landmarks, seen by the oldest too
_INITIALISATION_TRIES = 3  # keyframes at which multi-hypothesis initialisation is tried
_MAX_SCALE_ERROR = 0.03  # relative; first ranges that disagree by more rescale the window
_POSE_MARGIN = 1.5  # s of poses kept around a keyframe's pings, for a change of clock
_MAX_METRIC_SIGMA = 0.15  # relative; a scale that is surer than this is no longer a guess
_MIN_LANDMARKS = 40  # seen twice, in a lost window that is worth keeping; fewer may be marine snow
_BLIND_TOLERANCE = 10.0  # χ²; the factors of a blind state are nearly linear
_MAX_RANDOM_MISFIT = 2.0  # times their noise, beyond which the ranges' misfit does not average away
_MAX_WALK_TIME = 3600.0  # s; a longer gap is a step of the clock
_TRIM_EVERY = 64  # poses between trims of the pose buffer


class SlidingWindow:
    """A fixed-lag smoother of poses, twists, landmarks, calibration and sensor biases.

    A state is added at each keyframe, and at each time that no image could be tracked. Only the
    newest of such blind states stays in the window.
    """

    def __init__(self, settings: Settings, aiding: Aiding, rig: RigEstimate | None = None) -> None:
        """`rig` is what an earlier estimator of the same dive had found."""
        self._settings, self._calibration = settings.odometry, settings.calibration
        self._aiding, self._rig_prior = aiding, RigPrior(settings.calibration)
        self._association = RangeAssociation(settings.odometry.range_noise)
        self._random_walks, self._earlier_rig = random_walks(settings.odometry), rig
        parameters, readout = np.zeros(layout.COUNT), settings.input.shutter_readout
        self.graph = Graph([], np.empty((0, 4, 4)), PoseBuffer(), parameters, readout)
        nominal = self._rig_prior.nominal[layout.RIG].copy()
        self.rig = RigEstimate(np.zeros(len(nominal)), nominal, nominal)
        if rig is not None:
            self.rig = replace(rig, up=None, aids=(), gyro_bias=None, accelerometer_bias=None)
            self._rig_prior.resume(rig)
        self.had_scale = False  # whether ranges have ever fixed the scale
        self.link_covariance = np.zeros((6, 6))  # of the motion up to the newest keyframe

    def start(self, keyframe: Keyframe, odom_from_base: Array) -> None:
        """Add the first state, which defines `odom`."""
        pose = odom_from_base @ keyframe.base_from_camera
        self._marginal_prior = first_prior(pose, self._earlier_rig)
        self._walked_until = keyframe.time  # the prior has the process noise up to this time
        self.covariance = PoseCovariance(self._calibration, odom_from_base)
        self._begin_with(keyframe)

    def restart(self) -> None:
        """Marginalise all but the newest state, whose image then starts the landmarks anew."""
        graph = self.graph
        is_triangulated = graph.counts(graph.observations) > 1
        is_kept = is_triangulated & (is_triangulated.sum() >= _MIN_LANDMARKS)
        self._marginalise(is_kept, np.arange(len(graph.keyframes) - 1))
        speed_sigma = self.scale_sigma * is_kept.any()
        self._marginal_prior = restarted_prior(self._marginal_prior, speed_sigma)
        self._begin_with(graph.keyframes[-1])

    def _begin_with(self, keyframe: Keyframe) -> None:
        prior, readout = self._marginal_prior, self.graph.stated_readout
        base = prior.poses[0] @ invert(keyframe.base_from_camera)
        track = PoseBuffer().with_pose(keyframe.time, base)
        self.graph = Graph(
            [keyframe], prior.poses, track, prior.parameters, readout, twists=prior.twists
        )
        self.has_scale = False  # whether ranges fix the scale now
        self.scale_sigma = RANGE_GUESS_SIGMA  # relative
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
        if graph.seen_count == self._settings.keyframes:
            self._remove_state(_keyframe_to_remove(graph), graph.has_any(observations))
        self._append(keyframe, pose, graph.pose_buffer.twists(np.array([keyframe.time]))[0])
        self._remove_earlier_blind_state()
        graph.add_observations(observations)
        graph.keep_landmarks((graph.counts(graph.observations) > 1) | graph.has_any(observations))

    def add_blind_state(self, keyframe: Keyframe, odom_from_base: Array, twist: Array) -> Array:
        """Add a state that has no image factors, at a predicted pose and twist, and solve.

        No ground is being mapped, so the poses also take what the solve adds to `POSITION_ERROR`.
        Gives the camera's pose.
        """
        graph, error = self.graph, self.graph.parameters[layout.POSITION_ERROR]
        self.add_pose(keyframe.time, odom_from_base)
        self._append(keyframe, odom_from_base @ keyframe.base_from_camera, twist)
        tolerance = _BLIND_TOLERANCE + _TOLERANCE * len(graph.landmarks)
        solution = solve(graph.state(), self._factors(), tolerance)
        graph.adopt(solution)
        shift = graph.parameters[layout.POSITION_ERROR] - error
        graph.shift(shift)
        graph.parameters[layout.POSITION_ERROR] = error
        self._marginal_prior = with_origin_moved(self._marginal_prior, shift)
        self.covariance.update(graph, solution, self._rig_prior.excess_information, 0.0)
        self._remove_earlier_blind_state()
        return graph.poses[-1]

    def optimise(self) -> None:
        """Solve the states, the landmarks and the rig together, and drop what does not fit."""
        graph = self.graph
        self._rig_prior.release_sonar(graph.keyframes[-1].pings)
        self._rig_prior.discount_shading(graph.shading_bias, graph.keyframes[-1].base_from_camera)
        # Match landmarks to the sonar's surface. A new window also needs its scale and its shape.
        self._association.update(graph, rematch_all=not self.has_scale)
        if not self.has_scale and len(graph.ranges) >= MIN_RANGES:
            self._rescale(scale_by_ranges(graph))
        if self._tries_left:
            self._initialise()
        if len(graph.ranges) < MIN_RANGES and len(self._marginal_prior.poses) == 1:
            self._scale_by_motion()
        # Solve, and again if the solution favours another width of the calibration's prior.
        solution, covariance = self._solve()
        own = np.ix_(*2 * [solution.state.parameter_columns()])
        if self._rig_prior.choose(graph.parameters, covariance[own], graph.misfit):
            solution, covariance = self._solve()
        # Gate the aiding sensors, update what is reported, and reject outliers.
        self._update_scale(solution)
        is_metric = self.has_scale or self.scale_sigma < _MAX_METRIC_SIGMA
        self._aiding.update_gates(graph, solution, covariance, is_metric)
        self._aiding.motion_noise.learn(graph)
        self._update_rig(covariance[own])
        scale_sigma = self.scale_sigma * self._aiding.is_metric
        self.covariance.update(graph, solution, self._rig_prior.excess_information, scale_sigma)
        self.link_covariance = graph.newest_link_covariance(covariance)
        graph.drop_outliers(solution)

    def _append(self, keyframe: Keyframe, pose: Array, twist: Array) -> None:
        graph = self.graph
        if self._aiding.imu:
            self._rig_prior.release(layout.IMU)
        graph.keyframes.append(keyframe)
        graph.poses = np.concatenate([graph.poses, pose[None]])
        graph.twists = np.concatenate([graph.twists, twist[None]])

    def _remove_earlier_blind_state(self) -> None:
        """A blind state has served once another follows it, unless landmarks start in it."""
        graph, index = self.graph, len(self.graph.keyframes) - 2
        if index and (blind := graph.keyframes[index]).is_blind:
            self._remove_state(index, np.ones(len(graph.landmarks), bool))
            graph.pose_buffer = graph.pose_buffer[graph.pose_buffer.times != blind.time]

    def _initialise(self) -> None:
        """Multi-hypothesis initialisation, with the rig fixed: a free lens fits any plane."""
        graph = self.graph
        fixed_rig = ParameterPrior(graph.parameters, np.zeros(layout.COUNT))
        fixed_rig.sigmas[layout.RIG.stop :] = np.inf
        factors = self._factors() | {"fixed rig": fixed_rig}
        solution, rivals = best_hypothesis(graph, factors, _TOLERANCE * len(graph.landmarks))
        if rivals is not None:
            self._tries_left = self._tries_left - 1 if rivals else 0
        graph.adopt(solution)
        self._rig_prior.widen()

    def _solve(self) -> tuple[Solution, Array]:
        """Solve and update the graph. Also gives the covariance of the dense columns."""
        graph = self.graph
        solution = solve(graph.state(), self._factors(), _TOLERANCE * len(graph.landmarks))
        graph.adopt(solution)
        graph.learn_noise(solution)
        return solution, solution.equations.covariance(np.arange(solution.state.size))

    def _factors(self) -> dict[str, Factor]:
        """Every term of the cost: camera and sonar, the aids and the motion, and the priors."""
        graph, aids = self.graph, self._aiding.factors(self.graph, self.has_scale)
        metric_aids = aids.keys() & METRIC_AIDS & set(self._aiding.in_use)
        is_scaled = len(graph.ranges) >= MIN_RANGES or metric_aids
        priors: dict[str, Factor] = {
            "marginal prior": self._marginal_prior,
            "rig prior": self._rig_prior.factor(),
            "range damping": RangeDamping(),
            "gauge": Gauge(0 if is_scaled else graph.seen_count),
        }
        return graph.factors() | aids | priors

    def _update_scale(self, solution: Solution) -> None:
        """Update whether ranges fix the scale, and its sigma."""
        graph = self.graph
        inliers = solution.factors["sonar range"].errors < OUTLIER_SIGMAS
        self.has_scale = bool(inliers.sum() >= MIN_RANGES)
        if self.has_scale:
            ranges, self.had_scale = graph.ranges[inliers], True
            relative = ranges["sigma"] / np.linalg.norm(ranges["point"] - ranges["origin"], axis=1)
            averaged = graph.range_noise * (relative**-2).sum() ** -0.5
            systematic = max(graph.range_noise - _MAX_RANDOM_MISFIT, 0.0) * upper_median(relative)
            self.scale_sigma = float(np.hypot(averaged, systematic))

    def _update_rig(self, covariance: Array) -> None:
        """Update the calibration that is reported, from the covariance of the parameters."""
        graph, aiding = self.graph, self._aiding
        sigmas, prior_sigmas = self._rig_prior.reported_sigmas(
            graph.parameters, covariance, graph.misfit
        )
        has_up = {"attitude", "pressure", "accelerometer"} & set(aiding.in_use)
        up = layout.up_of(graph.parameters)[0] if has_up else None
        parts = {"gyro": layout.GYRO_BIAS, "accelerometer": layout.ACCELEROMETER_BIAS}
        biases = (graph.parameters[parts[one]] if one in aiding.in_use else None for one in parts)
        values = graph.parameters[layout.RIG]
        self.rig = RigEstimate(values, sigmas, prior_sigmas, up, aiding.in_use, *biases)

    def _remove_state(self, index: int, tracked: Array) -> None:
        """Marginalise a state, and with the oldest its landmarks that have left the view. Its other
        observations and ranges are dropped, which keeps landmarks out of the prior."""
        graph = self.graph
        leaving = graph.has_any(graph.observations_in(index))
        leaving |= graph.has_any(graph.ranges[graph.ranges["keyframe"] == index])
        leaving &= ~tracked & (index == 0)
        self._marginalise(leaving, np.array([index]))
        graph.keep_landmarks(~leaving)
        graph.observations = _without_keyframe(graph.observations, index)
        graph.ranges = _without_keyframe(graph.ranges, index)
        del graph.keyframes[index]
        prior = self._marginal_prior
        graph.poses, graph.parameters, graph.twists = prior.poses, prior.parameters, prior.twists

    def _marginalise(self, landmarks: Array, states: Array) -> None:
        """Marginalise these states and landmarks into the prior, with all the factors on them."""
        part = replace(self.graph)
        part.keep_landmarks(landmarks)
        factors = self._aiding.factors(
            part, self.has_scale, np.isin(np.arange(len(part.keyframes)), states)
        )
        if landmarks.any():
            factors |= part.factors() | {"range damping": RangeDamping()}
        # The process noise is of the time since the last call, and of the first keyframe's travel.
        now, passed = part.keyframes[-1].time, part.keyframes[1 : len(states) + 1]
        variances = self._random_walks**2 * min(now - self._walked_until, _MAX_WALK_TIME)
        travel = sum(keyframe.travel for keyframe in passed) * (states[0] == 0)
        every = [self._marginal_prior, *factors.values()]
        self._marginal_prior = marginal_prior(part.state(), every, states, variances, travel)
        self._walked_until = now

    def _scale_by_motion(self) -> None:
        """Give a new window that has no ranges the scale of the aids, or of the speed before it."""
        if not self._aiding.is_metric:
            return
        factors = self._aiding.factors(self.graph, False, on_trial=METRIC_AIDS).values()
        priors = self._marginal_prior, self._rig_prior.factor()
        scale, sigma = scale_by_motion(self.graph, [*factors, *priors])
        if sigma < _MAX_METRIC_SIGMA:
            self._rescale(scale)
            self.scale_sigma = sigma

    def _rescale(self, scale: float) -> None:
        """Bring the whole window to another scale, unless a solve can do that."""
        if abs(scale - 1) > _MAX_SCALE_ERROR:
            if len(self._marginal_prior.poses) > 1:
                self._marginal_prior = unscaled_prior(self._marginal_prior, abs(scale - 1))
            rescale(self.graph, scale)
            self._association.update(self.graph, rematch_all=True)


def _keyframe_to_remove(graph: Graph) -> int:
    """The oldest, unless it is covisible with the newest: then it stops drift in a hover."""
    oldest, newest = (graph.has_any(graph.observations_in(i)) for i in (0, graph.seen_count - 1))
    if (oldest & newest).sum() < _MIN_COVISIBILITY * newest.sum() + 1:
        return 0
    centres = graph.poses[: graph.seen_count, :3, 3]
    gaps = np.sort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)
    return 1 + int(gaps[1:-2, 1].argmin())  # the nearest to another, bar the newest two


def _without_keyframe(measurements: Array, index: int) -> Array:
    kept = measurements.compress(measurements["keyframe"] != index)
    kept["keyframe"] -= kept["keyframe"] > index
    return kept
