"""Predicts the pose to the present, for a controller that cannot wait for the next image.

The method is under "The fast pose" in docs/methods/odometry.md.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.factors.motion import decay, step_of
from savor_ros.core.factors.parameters import IMU_CLOCK, IMU_ROTATION
from savor_ros.core.geometry import (
    Array,
    make_pose,
    orthonormalised,
    propagate_covariance,
    rotation_from_vector,
    rotation_to_vector,
)
from savor_ros.core.imu import GRAVITY, ImuBuffer
from savor_ros.core.measurements import ImuSample
from savor_ros.core.rig import RigEstimate
from savor_ros.onboard.odometry.motion_model import MAX_GAP

# Seconds over which the velocity follows the measured steps. An accelerometer bridges more.
_VELOCITY_TIME, _INERTIAL_VELOCITY_TIME = 0.15, 0.5
_BLEND_TIME = 0.15  # s, the time constant with which a correction is blended in
_MAX_SHIFT, _MAX_TURN = 0.012, math.radians(0.5)  # m and rad of correction in one pose
_MAX_BLEND_GAP = 1.0  # s; after a longer gap nobody can be steering by the last pose
_MIN_INTEGRATION = 0.04  # s of new samples that are worth the fixed cost of integrating them
# The sigmas of the accelerations that the prediction cannot see, in m/s² and rad/s².
_UNSEEN = np.array([0.15, 0.15, 0.15, 0.1, 0.1, 0.1])
_UNSEEN_BY_IMU = np.array([0.04, 0.04, 0.04, 0.005, 0.005, 0.005])


@dataclass(frozen=True, eq=False)
class _Motion:
    """The base at one time. The twist is along and about its own axes."""

    time: float
    odom_from_base: Array
    twist: Array
    has_gyro: bool = False  # whether the IMU has carried it to this time
    has_accelerometer: bool = False

    def extrapolated(self, time: float) -> "_Motion":
        """As the motion prior expects it to go on: a vehicle keeps its surge through a turn."""
        kept, reach = decay(min(max(time - self.time, 0.0), MAX_GAP))
        return _Motion(time, self.odom_from_base @ step_of(reach * self.twist), kept * self.twist)

    @property
    def unseen(self) -> Array:
        """The sigmas (6,) of the accelerations that went unmeasured on the way here."""
        is_measured = [self.has_accelerometer] * 3 + [self.has_gyro] * 3
        return np.where(is_measured, _UNSEEN_BY_IMU, _UNSEEN)


class _Inertia:
    """What an estimate says of the IMU: which parts to believe, and how to correct them."""

    def __init__(self, rig: RigEstimate | None) -> None:
        self.has_gyro = rig is None or "gyro" in rig.aids
        self.gyro_bias = np.zeros(3) if rig is None or rig.gyro_bias is None else rig.gyro_bias
        self.accelerometer_bias = None if rig is None else rig.accelerometer_bias
        self.up = None if rig is None else rig.up
        self.mount = np.eye(3) if rig is None else rotation_from_vector(rig.values[IMU_ROTATION])
        self.clock = 0.0 if rig is None else float(rig.values[IMU_CLOCK][0])


class Predictor:
    """Add the odometry's estimates and the IMU's samples, and call `at` with rising stamps.

    It carries the newest estimate forward. A new estimate moves that prediction, and the poses that
    `at` gives then approach it by small steps.
    """

    def __init__(self) -> None:
        self._imu = ImuBuffer(max_samples=20_000)
        self._estimate: Estimate | None = None
        self._inertia = _Inertia(None)
        self._measured = self._integrated = _Motion(0.0, np.eye(4), np.zeros(6))
        self._given: _Motion | None = None

    def add_imu(self, sample: ImuSample, base_from_imu: Array) -> None:
        self._imu.add(sample, base_from_imu)

    def add_estimate(self, estimate: Estimate, is_jump: bool = False) -> None:
        """With `is_jump`, the frame has changed, and the next pose jumps to the new one at once."""
        last, seconds = self._measured, estimate.time - self._measured.time
        if self._estimate is None or estimate.rig is not self._estimate.rig:
            self._inertia = _Inertia(estimate.rig)
        twist = estimate.twist
        if self._estimate is None or is_jump or not 0 < seconds < MAX_GAP:
            self._given = None
        else:
            twist = self._corrected_twist(last, estimate)
        self._estimate = estimate
        self._measured = self._integrated = _Motion(estimate.time, estimate.odom_from_base, twist)

    def catch_up(self) -> None:
        """Integrate the samples that have come. `at` does so too, but then takes longer."""
        if self._estimate is None or not (self._imu and self._inertia.has_gyro):
            return
        until = self._imu.newest_time + self._inertia.clock
        if until - self._integrated.time > _MIN_INTEGRATION:
            self._integrated = self._advanced(self._integrated, until)

    def at(self, stamp_ns: int) -> Estimate | None:
        """The newest estimate, moved on to this stamp. None until there is an estimate."""
        if (estimate := self._estimate) is None:
            return None
        self.catch_up()
        predicted = self._integrated.extrapolated(stamp_ns / 1e9)
        self._given, pending = self._blended(predicted)

        ahead = max(predicted.time - estimate.time, 0.0)
        unseen, beyond = self._integrated.unseen, max(predicted.time - self._integrated.time, 0.0)
        noise = estimate.twist_covariance * ahead**2
        noise = noise + np.diag(((unseen * ahead**2) ** 2 + (_UNSEEN * beyond**2) ** 2) / 4)
        step = make_pose(translation=predicted.twist[:3] * ahead)
        pose = estimate.odom_from_base
        covariance = propagate_covariance(pose, estimate.pose_covariance, step, noise)
        return Estimate(
            stamp_ns,
            estimate.state,
            self._given.odom_from_base,
            covariance + np.outer(pending, pending),
            predicted.twist,
            estimate.twist_covariance + np.diag((unseen * ahead) ** 2 + (_UNSEEN * beyond) ** 2),
            altitude=estimate.altitude,
            note=estimate.note,
        )

    def _corrected_twist(self, last: _Motion, estimate: Estimate) -> Array:
        """The twist at a new estimate: as predicted, and corrected by the step that was measured.

        An estimate's own twist is the mean since the one before, and so is half a step old.
        """
        seconds, predicted = estimate.time - last.time, self._advanced(last, estimate.time)
        axes, pose = last.odom_from_base[:3, :3], predicted.odom_from_base
        shift = axes.T @ (pose - last.odom_from_base)[:3, 3]
        error = estimate.twist - np.r_[shift, rotation_to_vector(axes.T @ pose[:3, :3])] / seconds
        memory = _INERTIAL_VELOCITY_TIME if predicted.has_accelerometer else _VELOCITY_TIME
        return predicted.twist - math.expm1(-seconds / memory) * error

    def _advanced(self, motion: _Motion, time: float) -> _Motion:
        """Move on to this time with as much of the IMU as can be used."""
        inertia, seconds = self._inertia, time - motion.time
        start, end = motion.time - inertia.clock, time - inertia.clock
        found = self._imu.preintegrate(start, end, inertia.gyro_bias) if inertia.has_gyro else None
        extrapolated = motion.extrapolated(time)
        if found is None:
            return extrapolated
        rotation = inertia.mount @ found.rotation @ inertia.mount.T
        velocity = extrapolated.twist[:3]
        shift = step_of(decay(seconds)[1] * motion.twist, rotation)[:3, 3]
        bias, up, has_accelerometer = inertia.accelerometer_bias, inertia.up, False
        if bias is not None and up is not None and np.isfinite(found.motion).all():
            has_accelerometer = True
            changes = (found.motion + found.by_accelerometer_bias @ bias).reshape(2, 3)
            gained, fallen = changes @ inertia.mount.T
            gravity = GRAVITY * up @ motion.odom_from_base[:3, :3]
            velocity = (motion.twist[:3] + gained - gravity * seconds) @ rotation
            shift = motion.twist[:3] * seconds + fallen - gravity * seconds**2 / 2
        pose = motion.odom_from_base @ make_pose(rotation, shift)
        twist = np.concatenate([velocity, inertia.mount @ found.last_rate])
        return _Motion(time, pose, twist, True, has_accelerometer)

    def _blended(self, predicted: _Motion) -> tuple[_Motion, Array]:
        """The motion to give, and what its pose still lacks of the prediction, in `odom`."""
        last, target = self._given, predicted.odom_from_base
        if last is None or not 0 <= (seconds := predicted.time - last.time) < _MAX_BLEND_GAP:
            return predicted, np.zeros(6)
        carried = last.odom_from_base @ step_of(predicted.twist * seconds)
        turn = rotation_to_vector(target[:3, :3] @ carried[:3, :3].T)
        lacking = np.array([(target - carried)[:3, 3], turn])
        most = [_MAX_SHIFT, _MAX_TURN] / np.maximum(np.linalg.norm(lacking, axis=1), 1e-12)
        taken = lacking * np.minimum(-math.expm1(-seconds / _BLEND_TIME), most)[:, None]
        rotation = rotation_from_vector(taken[1]) @ carried[:3, :3]
        pose = orthonormalised(make_pose(rotation, carried[:3, 3] + taken[0]))
        return replace(predicted, odom_from_base=pose), (lacking - taken).ravel()
