"""Runs the graph one instant at a time, and keeps `odom` smooth while `map` jumps."""

from collections import Counter
from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate, Features, TrackingState
from savor_ros.core.geometry import (
    Array,
    invert,
    level_shift,
    make_pose,
    orthonormalised,
    pose_from_vector,
    pose_to_vector,
    propagate_covariance,
    rotate_covariance,
    transform,
    turn,
    wrapped,
    yaw_of,
)
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.onboard.navigation.handover import Guess, Handover
from savor_ros.onboard.navigation.schedule import VisualEstimate
from savor_ros.papers.dvl import biases as b
from savor_ros.papers.dvl.dead_reckoning import DeadReckoner, Reckoning
from savor_ros.papers.dvl.gnss import Fix, Gnss
from savor_ros.papers.dvl.graph import GraphError, NavigationGraph, Node
from savor_ros.papers.dvl.soundings import Soundings
from savor_ros.papers.dvl.vision import Vision

_NODE_PERIOD = 0.95  # s, at least
_CAMERA_TIMEOUT = 5.0  # s without an image that end a visual run
_BLEND_TIME = 1.0  # s, the time constant with which `odom` takes up a correction
_START_SIGMAS = np.array([1e-3, 1e-3, 0.05, 0.1, 0.1])  # m and rad: all but the heading
_TILT_RATE_SIGMA = 0.02  # rad/s; dead reckoning keeps no variance of roll and pitch
_UNKNOWN_DEPTH = 1e3  # m, the sigma that frees depth for the first pressure reading


class Fusion:
    """Sensor fusion. Feed `dead_reckoner`, `gnss` and `soundings`, and `advance` stamp by stamp."""

    def __init__(self, settings: Settings, counts: Counter[str]) -> None:
        self._settings, self._counts = settings, counts
        self.dead_reckoner = DeadReckoner(settings.navigation, counts)
        self.gnss = Gnss(counts, settings.navigation.gnss_noise)
        self.soundings = Soundings()
        self.vision = Vision(settings.odometry.method != "monocular", counts)
        self._start_sigmas = np.append(
            _START_SIGMAS, np.radians(settings.navigation.heading_sigma_deg)
        )
        self._inherited: Node | None = None
        self.graph = NavigationGraph(self._first_node(Reckoning(), np.eye(4)), settings.navigation)
        self.map_from_odom = np.eye(4)
        self.fix: Fix | None = None  # the one used by the last `advance`
        self.has_attitude = self.has_depth = False  # ever
        self.odom_from_base: Array | None = None
        self._started = False
        self._pose = np.eye(4)  # map_from_base
        self._covariance = np.zeros((6, 6))
        self._pending_correction = np.zeros(6)  # from the graph's pose of the base to `odom`'s
        self._at_node = Reckoning()
        self._last_image_at = self._measured_at = -np.inf
        self._visual_rig: RigEstimate | None = None
        self._rig: RigEstimate | None = None  # the same, without the visual odom's vertical

    @property
    def biases(self) -> Array:
        return self.graph.node.biases

    @property
    def drift_sigmas(self) -> float:
        """The IMU's drift of heading as measured, over what its grade allows."""
        sigmas = b.prior_sigmas(self._settings.navigation)
        return float(abs(self.biases / sigmas)[b.HEADING_DRIFT])

    def take_over(self, handover: Handover, guess: Guess) -> None:
        """Continue from an earlier navigator's state. Call it before the first `advance`."""
        self.odom_from_base = guess.odom_from_base
        self.map_from_odom = handover.corrections.poses[-1]
        self.dead_reckoner.hold(guess.velocity)
        self.gnss.keep(handover.origin)
        if handover.gauge:
            self.dead_reckoner.read_as_gauge()
        if len(handover.biases):
            covariance = np.diag(self._start_sigmas**2)
            covariance[:2, :2] += handover.covariance[:2, :2] + guess.sigma**2 * np.eye(2)
            covariance[5, 5] += handover.covariance[5, 5]
            pose = self.map_from_odom @ guess.odom_from_base
            self._inherited = Node(pose, covariance, handover.biases, handover.bias_covariance)

    def advance(self, stamp_ns: int, sight: VisualEstimate | None) -> Estimate:
        """The estimate at this stamp. `sight` is the visual odometry's, if it has one there."""
        before, now = self.dead_reckoner.reckoning, self.dead_reckoner.advance(stamp_ns / 1e9)
        span, self.fix = now.elapsed - before.elapsed, None
        if not self._started or now.has_attitude > self.has_attitude:
            before = replace(now, pose=make_pose(now.pose[:3, :3], before.pose[:3, 3]))
            self._start(before)
        if sight is not None:
            self._last_image_at = now.elapsed
            self.vision.see(sight, now, self.biases)
            if (rig := sight.estimate.rig) is not None and rig is not self._visual_rig:
                self._visual_rig, self._rig = rig, replace(rig, up=None)
        elif now.elapsed - self._last_image_at > _CAMERA_TIMEOUT:
            self.vision.drop()

        # Predict by the visual motion, or else by dead reckoning.
        visual_step = None if sight is None else self.vision.step(before, self.biases)
        step = self._dead_reckoned_step(before, now) if visual_step is None else visual_step
        step_covariance = _step_covariance(before, now)
        self._covariance = propagate_covariance(self._pose, self._covariance, step, step_covariance)
        self._pose = orthonormalised(self._pose @ step)
        self._pending_correction *= np.exp(-span / _BLEND_TIME)
        last, self.odom_from_base = self.odom_from_base, self._blended()
        assert last is not None

        # About once a second, at an image if vision is running, add a node and optimise.
        due = now.elapsed - self._at_node.elapsed >= _NODE_PERIOD
        if due and (sight is not None or not self.vision.aligned):
            self._add_node(stamp_ns / 1e9, now, sight)

        state, note = self._state(now, visual_step is not None)
        span = max(span, 1e-3)
        twist_floor = np.diag([1e-6] * 3 + [_TILT_RATE_SIGMA**2] * 2 + [1e-8])
        estimate = Estimate(
            stamp_ns,
            state,
            self.odom_from_base,
            rotate_covariance(self.map_from_odom[:3, :3].T, self._covariance),
            pose_to_vector(invert(last) @ self.odom_from_base) / span,
            step_covariance / span**2 + twist_floor,
            note=note,
            rig=self._rig,
        )
        estimate = estimate if sight is None else self._with_visual(estimate, sight)
        return self.soundings.complete(estimate, now.beams)

    def rewind(self, time: float) -> None:
        """Carry on from the same pose, though the clock has gone back to `time`."""
        self.dead_reckoner.rewind(time - 1e-3)
        self.gnss.rewind()
        self.soundings.rewind()
        self.vision.drop()

    def _start(self, now: Reckoning) -> None:
        """Start the graph, or restart it at the IMU's first reading."""
        known = np.eye(4) if self.odom_from_base is None else self.odom_from_base
        first = self._first_node(now, self.map_from_odom @ known)
        self.graph = NavigationGraph(first, self._settings.navigation)
        self._pose, self._at_node = first.pose, now
        if self.odom_from_base is None:
            self.odom_from_base = self._pose
        self._started = True
        self.has_attitude, self.has_depth = now.has_attitude, now.depth is not None
        self._covariance = self.graph.node.covariance
        self.vision.drop()
        self.vision.mount_known = False
        self.map_from_odom = level_shift(self._pose, self.odom_from_base)
        self._defer_correction()

    def _first_node(self, now: Reckoning, map_from_base: Array) -> Node:
        """A node at `map_from_base`, but with the attitude and the depth that the sensors give."""
        height = map_from_base[2, 3] if now.depth is None else -now.depth
        pose = make_pose(now.pose[:3, :3], (*map_from_base[:2, 3], height))
        if self._inherited is None:
            bias_covariance = np.diag(b.prior_sigmas(self._settings.navigation) ** 2)
            return Node(pose, np.diag(self._start_sigmas**2), np.zeros(b.SIZE), bias_covariance)
        biases = self._inherited.biases.copy()
        if not self.dead_reckoner.knows_north:  # then its heading has begun again at zero
            biases[b.HEADING] = wrapped(yaw_of(pose) - yaw_of(self._inherited.pose))
        pose[:3, :3] = turn(-biases[b.HEADING]) @ pose[:3, :3]
        return replace(self._inherited, pose=pose, biases=biases)

    def _dead_reckoned_step(self, before: Reckoning, now: Reckoning) -> Array:
        drift = self.biases[b.HEADING_DRIFT] * (now.elapsed - before.elapsed)
        shift = np.exp(self.biases[b.DVL_SCALE]) * (now.pose[:3, 3] - before.pose[:3, 3])
        end = make_pose(turn(-drift) @ now.pose[:3, :3], before.pose[:3, 3] + shift)
        return invert(before.pose) @ end

    def _add_node(self, time: float, now: Reckoning, sight: VisualEstimate | None) -> None:
        start, self._at_node = self._at_node, now
        change = b.transition(self._settings.navigation, start, now, self.vision.metric)
        view = None if sight is None else self.vision.view(sight.estimate.features, change)
        velocity = (self._pose[:3, 3] - self.graph.node.pose[:3, 3]) / (now.elapsed - start.elapsed)
        if self.dead_reckoner.knows_north:
            self.fix = self.gnss.take(time, self._pose, self._covariance, velocity, now.depth)

        guess, slack = self._pose.copy(), np.zeros(3)
        if self.fix is not None and self.fix.slack:
            guess[:2, 3], slack[:2] = self.fix.east_north, self.fix.slack
        if now.depth is not None and not self.has_depth:
            guess[2, 3], slack[2], self.has_depth = -now.depth, _UNKNOWN_DEPTH, True
        self.graph.extend(guess, start, now, change, slack)
        self.graph.add_attitude_and_depth(now)
        if view is not None:
            self.graph.add_view(view)
        if self.fix is not None:
            self.graph.add_fix(self.fix.east_north, self.fix.sigma)
        node = self._solved(guess)

        if view is not None and view.motion is not None and not now.locked:
            self.dead_reckoner.hold(velocity @ node.pose[:3, :3])
        # Absolute measurements move `map`; other corrections are blended into `odom`.
        if self.fix is not None or slack[2]:
            jump = level_shift(node.pose, self._pose)
            jump[2, 3] *= bool(slack[2])
            self.map_from_odom = orthonormalised(jump @ self.map_from_odom)
        self._pose, self._covariance = node.pose, node.covariance
        self._defer_correction()

    def _solved(self, guess: Array) -> Node:
        try:
            return self.graph.solve(iterations=1 if self.fix is None else 3)
        except GraphError:
            self._counts["graph restarts"] += 1
            self.vision.drop()
            node = replace(self.graph.node, pose=guess, covariance=self._covariance)
            self.graph = NavigationGraph(node, self._settings.navigation)
            return self.graph.node

    def _blended(self) -> Array:
        return invert(self.map_from_odom) @ self._pose @ pose_from_vector(self._pending_correction)

    def _defer_correction(self) -> None:
        """Keep `odom` continuous after the pose in `map` has changed; the gap then decays."""
        assert self.odom_from_base is not None
        self._pending_correction = pose_to_vector(
            invert(self._pose) @ self.map_from_odom @ self.odom_from_base
        )

    def _state(self, now: Reckoning, visual_step: bool) -> tuple[TrackingState, str]:
        if visual_step or (now.locked and now.has_attitude):
            self._measured_at = now.elapsed
            return TrackingState.TRACKING, ""
        note = f"no {'IMU' if now.locked else 'bottom lock'} and no vision"
        if self._measured_at < 0:
            return TrackingState.INITIALISING, note
        lost = now.elapsed - self._measured_at > self._settings.odometry.max_coast
        return TrackingState.LOST if lost else TrackingState.COASTING, note

    def _with_visual(self, estimate: Estimate, sight: VisualEstimate) -> Estimate:
        """Add what the visual odometry saw, in metres and around this pose."""
        visual, vision = sight.estimate, self.vision
        estimate = replace(
            estimate, lens=visual.lens, inliers=visual.inliers, depth_coverage=visual.depth_coverage
        )
        if vision.metric:  # pings are placed from the base, whatever the camera's mount
            scale, base_from_visual = 1.0, invert(visual.odom_from_base)
        elif vision.aligned:
            scale = float(np.exp(self.biases[b.VISUAL_SCALE]))
            camera_from_visual = invert(visual.odom_from_base @ sight.base_from_camera)
            scaling = np.diag([scale, scale, scale, 1.0])
            base_from_visual = vision.mount(self.biases) @ scaling @ camera_from_visual
        else:
            return estimate
        features = visual.features
        return replace(
            estimate,
            altitude=visual.altitude if vision.metric else np.nan,
            ground=transform(estimate.odom_from_base @ base_from_visual, visual.ground),
            features=Features(features.ids, scale * features.points, features.depth_sigmas),
        )


def _step_covariance(before: Reckoning, now: Reckoning) -> Array:
    position = now.position_variance - before.position_variance
    return np.diag([position] * 3 + [0.0, 0.0, now.yaw_variance - before.yaw_variance])
