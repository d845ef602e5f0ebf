"""The sliding window: the graph of the newest keyframes, and the prior left by the older ones."""

from dataclasses import replace

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import RANGE_GUESS_SIGMA, Gauge, ParameterPrior, RangeGuess
from savor_ros.core.geometry import Array, invert
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.solver import Solution, solve
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.core.tracking.median import upper_median
from savor_ros.core.tracking.pings import LATEST
from savor_ros.core.tracking.pose_buffer import PoseBuffer
from savor_ros.core.window import memory
from savor_ros.core.window.aiding import Aiding
from savor_ros.core.window.association import RangeAssociation
from savor_ros.core.window.graph import OUTLIER_SIGMAS, Graph, Keyframe
from savor_ros.core.window.initialisation import (
    has_baseline,
    in_scale_of,
    is_rival,
    plane_hypotheses,
    rescale,
    scale_by_ranges,
)
from savor_ros.core.window.rig_prior import RigPrior
from savor_ros.core.window.sonar import FAN_BEAMS

_TOLERANCE = 0.3  # squared sigmas a landmark: a step that gains less is the last
_MIN_RANGES = 3  # to fix the scale
_IN_VIEW = 0.15  # of the newest keyframe's landmarks, seen by the oldest too
_RETRIES = 3  # keyframes at which multi-hypothesis initialisation is tried
_CLEARLY_BETTER = 0.85  # of the cost
_RESCALE = 0.03  # ranges that disagree with the window by more than this set its scale anew
_TRACK_MARGIN = 1.5  # s of poses kept around a keyframe's pings, for a change of clock
_LEAST_KEYFRAMES, _LEAST_FEATURES = 3, 25  # of a window that is marginalised when tracking is lost
_OWN = slice(-layout.COUNT, None)  # the parameters, among the dense columns
_SYSTEMATIC = 2.0  # times their noise, beyond which the ranges' misfit does not average away
_TRIM_EVERY = 64  # poses


class SlidingWindow:
    def __init__(self, settings: Settings, aiding: Aiding) -> None:
        self._settings, self._aiding = settings.odometry, aiding
        self._rig_prior = RigPrior(settings.calibration)
        self._association = RangeAssociation(settings.odometry.range_noise)
        self._prior, self._walks = memory.first_prior(np.eye(4)), memory.walks(settings.odometry)
        self._retries, self._has_solved = _RETRIES, False
        parameters, readout = np.zeros(layout.COUNT), settings.input.shutter_readout
        self.graph = Graph([], np.empty((0, 4, 4)), PoseBuffer(), parameters, readout)
        usual = self._rig_prior.usual[layout.RIG].copy()
        self.rig = RigEstimate(np.zeros(len(usual)), usual, usual)
        self.is_ranged = self.was_ranged = False  # whether ranges hold the scale now, or ever did
        self.scale_sigma = RANGE_GUESS_SIGMA

    def restart(self, keyframe: Keyframe, pose: Array, has_gyro: bool) -> None:
        """Start afresh from a pose that was not measured. What is known of the rig stays."""
        graph, count = self.graph, len(self.graph.keyframes)
        if count >= _LEAST_KEYFRAMES and len(graph.observations_in(count - 1)) >= _LEAST_FEATURES:
            self._marginalise(np.ones(len(graph.landmarks), bool), np.arange(count - 1), 0)
        elif count > 1:  # it may have followed snow, and teaches nothing
            self._forget_keyframes()
        if self._has_solved:
            seconds = keyframe.time - graph.track.times[-1]
            self._prior = memory.after_gap(self._prior, pose, seconds, has_gyro, self._walks)
        else:
            self._prior = memory.first_prior(pose)
        track = PoseBuffer().with_pose(keyframe.time, pose @ invert(keyframe.base_from_camera))
        self.graph = Graph(
            [keyframe], pose[None], track, self._prior.parameters, graph.stated_readout
        )
        self.is_ranged, self.scale_sigma, self._retries = False, RANGE_GUESS_SIGMA, _RETRIES

    def add_pose(self, time: float, odom_from_base: Array) -> None:
        graph = self.graph
        graph.track = graph.track.with_pose(time, odom_from_base)
        if not len(graph.track) % _TRIM_EVERY:
            ahead = np.append(graph.times, time) - graph.track.times[:, None]
            near = (ahead > -_TRACK_MARGIN) & (ahead < LATEST + _TRACK_MARGIN)
            graph.track = graph.track[np.flatnonzero(near.any(axis=1))]

    def add_keyframe(self, keyframe: Keyframe, pose: Array, observations: Array) -> None:
        """Add a keyframe with these observations, and marginalise one if the window is full."""
        graph = self.graph
        tracked = graph.has_any(observations)
        if len(graph.keyframes) == self._settings.keyframes:
            self._remove(self._spare_keyframe(), tracked)
        graph.keyframes.append(keyframe)
        graph.poses = np.concatenate([graph.poses, pose[None]])
        graph.observe(observations)
        graph.keep_landmarks((graph.counts(graph.observations) > 1) | graph.has_any(observations))

    def optimise(self) -> None:
        """Solve the poses, the landmarks and the rig together, and drop what does not fit."""
        graph = self.graph
        if any(ping.beams >= FAN_BEAMS for ping in graph.keyframes[-1].pings[:1]):
            self._rig_prior.release(layout.SONAR)  # one beam cannot tell its mount from the relief
        if self._aiding.imu:
            self._rig_prior.release(layout.IMU)
        self._rig_prior.allow_for(graph.shading_bias, graph.keyframes[-1].base_from_camera)
        self._association.update(graph, afresh=not self.is_ranged)
        if not self.is_ranged:
            self._rescale()
        if self._retries:
            self._initialise()
        solution, covariance = self._solve()
        if self._rig_prior.choose(graph.parameters, covariance[_OWN, _OWN], graph.misfit):
            solution, covariance = self._solve()
        self._aiding.check(graph, solution.state, covariance)
        self._update_scale_and_rig(solution, covariance[_OWN, _OWN])
        graph.drop_outliers(solution)
        self._has_solved = True

    def _initialise(self) -> None:
        """Multi-hypothesis initialisation, with the rig held: a free lens fits any plane."""
        graph = self.graph
        held = ParameterPrior(graph.parameters, np.zeros(layout.COUNT))
        held.sigmas[layout.RIG.stop :] = np.inf
        factors, tolerance = self._factors() | {"held": held}, _TOLERANCE * len(graph.landmarks)
        solution = solve(graph.state(), factors, tolerance)
        if has_baseline(solution):
            others = [solve(start, factors, tolerance) for start in plane_hypotheses(graph)]
            is_open = any(is_rival(other, solution) for other in others)
            self._retries = self._retries - 1 if is_open else 0
            best = min(others, key=lambda other: other.cost)
            if best.cost < _CLEARLY_BETTER * solution.cost:
                if len(graph.ranges) < _MIN_RANGES:  # each start has a scale of its own
                    best = solve(in_scale_of(best.state, solution.state), factors, tolerance)
                solution = best
        graph.take(solution)
        self._rig_prior.widen()

    def _solve(self) -> tuple[Solution, Array]:
        """Also gives the covariance of the poses and the parameters."""
        graph = self.graph
        solution = solve(graph.state(), self._factors(), _TOLERANCE * len(graph.landmarks))
        graph.take(solution)
        graph.learn_noise(solution)
        return solution, solution.equations.covariance(np.arange(solution.state.size))

    def _factors(self) -> dict[str, Factor]:
        graph = self.graph
        priors: dict[str, Factor] = {
            "marginal prior": self._prior,
            "rig prior": self._rig_prior.factor(),
            "range guess": RangeGuess(),
            "gauge": Gauge(scale=len(graph.ranges) < _MIN_RANGES),
        }
        return graph.factors() | self._aiding.factors(graph) | priors

    def _update_scale_and_rig(self, solution: Solution, covariance: Array) -> None:
        graph, aiding = self.graph, self._aiding
        agreeing = solution.factors["sonar range"].errors < OUTLIER_SIGMAS
        self.is_ranged = bool(agreeing.sum() >= _MIN_RANGES)
        if self.is_ranged:
            ranges, self.was_ranged = graph.ranges[agreeing], True
            shares = ranges["sigma"] / np.linalg.norm(ranges["point"] - ranges["origin"], axis=1)
            averaged = graph.range_noise * (shares**-2).sum() ** -0.5
            systematic = max(graph.range_noise - _SYSTEMATIC, 0.0) * upper_median(shares)
            self.scale_sigma = float(np.hypot(averaged, systematic))
        sigmas, prior_sigmas = self._rig_prior.stated_sigmas(
            graph.parameters, covariance, graph.misfit
        )
        has_up = {"attitude", "pressure"} & set(aiding.in_use)
        up = layout.up_of(graph.parameters)[0] if has_up else None
        self.rig = RigEstimate(
            graph.parameters[layout.RIG], sigmas, prior_sigmas, up, aiding.in_use
        )

    def _spare_keyframe(self) -> int:
        """The oldest, unless it is still in view: then it holds a hovering vehicle in place."""
        graph = self.graph
        oldest, newest = (
            graph.has_any(graph.observations_in(i)) for i in (0, len(graph.poses) - 1)
        )
        if (oldest & newest).sum() < _IN_VIEW * newest.sum() + 1:
            return 0
        centres = graph.poses[:, :3, 3]
        gaps = np.sort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)
        return 1 + int(gaps[1:-2, 1].argmin())  # the one that adds the least baseline

    def _remove(self, index: int, tracked: Array) -> None:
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
        graph.poses, graph.parameters = self._prior.poses, self._prior.parameters

    def _marginalise(self, landmarks: Array, keyframes: Array, aided: int) -> None:
        """Fold these landmarks into the prior, and the aids of the first `aided` keyframes."""
        part = replace(self.graph)
        part.keep_landmarks(landmarks)
        aids = self._aiding.factors(part, aided) if aided else {}
        factors: list[Factor] = [
            self._prior,
            RangeGuess(),
            *part.factors().values(),
            *aids.values(),
        ]
        passed = part.keyframes[: len(keyframes) + 1 if keyframes[0] == 0 else 1]
        seconds, travel = passed[-1].time - passed[0].time, sum(k.travel for k in passed[1:])
        self._prior = memory.marginalised(
            part.state(), factors, keyframes, self._walks**2 * seconds, travel
        )

    def _forget_keyframes(self) -> None:
        """Leave in the prior only the rig and the first keyframe's attitude."""
        graph = self.graph
        self._marginalise(np.zeros(len(graph.landmarks), bool), np.arange(1, len(graph.poses)), 0)

    def _rescale(self) -> None:
        """When ranges first come, or come back, bring the whole window to their scale."""
        graph = self.graph
        if (
            len(graph.ranges) >= _MIN_RANGES
            and abs((scale := scale_by_ranges(graph)) - 1) > _RESCALE
        ):
            self._forget_keyframes()  # what the prior says of them is in the old scale
            rescale(graph, scale)
            self._association.update(graph, afresh=True)


def _without_keyframe(measurements: Array, index: int) -> Array:
    kept = measurements.compress(measurements["keyframe"] != index)
    kept["keyframe"] -= kept["keyframe"] > index
    return kept
