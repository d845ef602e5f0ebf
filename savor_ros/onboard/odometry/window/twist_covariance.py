"""The covariance of the published twist.

Errors of scale and of mounting last from one message to the next, but a filter such as
robot_localization assumes that messages are independent. The twist's covariance is therefore
inflated until it is right when averaged over one second.
"""

import numpy as np

from savor_ros.core.factors.parameters import FOCAL, IMU_CLOCK, SONAR_CLOCK
from savor_ros.core.geometry import (
    Array,
    adjoint,
    invert,
    pose_to_vector,
    propagate_covariance,
    rotate_covariance,
    skew,
)
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.window.pnp import PoseFit
from savor_ros.onboard.odometry.window.sliding import SlidingWindow

_HORIZON = 1.0  # s over which a systematic error is stated as white noise
# Successive fits share their landmarks' errors and part of their patches', which cancel in the
# step. This is the share of the variance that is left; benchmarks/rig.py checks it.
_INDEPENDENT_FRACTION = 0.4
_INDEPENDENT_TRAVEL = 0.1  # scene depths; after a longer step the patches look new, and share none
_MIN_WALK = 2e-4  # m and rad in a second; a camera at rest would claim a tenth of this
_COMMON_MODE = 1.3  # times the learnt image noise: the error that all features share
_MIN_CLOCK_ERROR = 0.002  # s, assumed of the camera's stamps even where no offset shows
_TWIST_CHANGE = 1.6  # of a swaying twist over the horizon, per deviation from its recent mean
_MAX_JITTER = 0.005  # s; intervals that vary by more are truly uneven
_JITTER_MEMORY = 30  # images
_MIN_BLIND_WALKS = np.repeat([0.02, 0.002], 3)  # m/√s and rad/√s of a motion that no image measured


class StepCovariance:
    """The covariance of the step between two published poses. It remembers the last fit and recent
    twists, so call `add_fit` and `add_step` at most once for an image.

    The twist's covariance is the step's over the square of its duration."""

    def __init__(self, settings: Settings) -> None:
        self._is_metric = settings.odometry.method == "window"
        self._mount_sigma = np.radians(settings.calibration.mount_sigma_deg)
        self._sound_speed_sigma = settings.calibration.sound_speed_sigma
        self._last_fit_covariance = np.zeros((6, 6))
        self._recent_twist: Array | None = None
        self._interval, self._jitter_variance = 0.0, 0.0

    def add_fit(self, fit: PoseFit, pose: Array, base_from_camera: Array, travel: float) -> Array:
        """A step's covariance in `base_link`: of the PnP fits at its two ends, and of any
        correction from this fit to the published `pose`. `travel` is its length in scene depths."""
        base_adjoint = adjoint(base_from_camera)
        in_camera = rotate_covariance(pose[:3, :3].T, fit.covariance) * fit.misfit**2
        noise = base_adjoint @ in_camera @ base_adjoint.T
        covariance, self._last_fit_covariance = noise + self._last_fit_covariance, noise
        covariance *= np.clip(travel / _INDEPENDENT_TRAVEL, _INDEPENDENT_FRACTION, 1.0)
        if pose is not fit.odom_from_camera:
            correction = base_adjoint @ pose_to_vector(invert(fit.odom_from_camera) @ pose)
            covariance += np.outer(correction, correction)
        return covariance

    def add_step(
        self, step: Array, seconds: float, window: SlidingWindow, scene_depth: float
    ) -> Array:
        """The covariance that errors of the landmarks, scale, mount and clock add to a step."""
        motion, rig = pose_to_vector(step), window.rig
        twist, steps = motion / seconds, max(_HORIZON / seconds, 1.0)
        covariance = steps * self._systematic(motion, window) + _share_of_link(window, seconds)

        # A late stamp moves both ends of a motion, so it errs by the change of the twist.
        recent = twist if self._recent_twist is None else self._recent_twist
        self._recent_twist = recent + (twist - recent) / steps
        clock_error = _TWIST_CHANGE * clock_sigma(rig) * (twist - recent)
        covariance += clock_error[:, None] * clock_error / steps
        # Jitter cancels from one step to the next, so this lies between a step's and a second's.
        covariance += 2 * self._update_jitter(seconds) / np.sqrt(steps) * twist[:, None] * twist

        common_mode = _COMMON_MODE * window.graph.image_noise * np.repeat([scene_depth, 1.0], 3)
        return covariance + np.diag(common_mode**2 + _MIN_WALK**2) / steps

    def _systematic(self, motion: Array, window: SlidingWindow) -> Array:
        jac_mount = skew(motion.reshape(2, 3)).reshape(6, 3) * self._mount_sigma
        covariance = jac_mount @ jac_mount.T
        if self._is_metric:
            scale = (
                window.scale_sigma**2 + window.rig.sigmas[FOCAL] ** 2 + self._sound_speed_sigma**2
            )
            covariance[:3, :3] += scale * motion[:3, None] * motion[:3]
        return covariance

    def _update_jitter(self, seconds: float) -> float:
        """The running variance of a stamp: a sixth of that of a change of interval."""
        change, self._interval = abs(seconds - self._interval), seconds
        if change < 3 * np.sqrt(6) * _MAX_JITTER:
            self._jitter_variance += (change**2 / 6 - self._jitter_variance) / _JITTER_MEMORY
        return min(self._jitter_variance, _MAX_JITTER**2)


def _share_of_link(window: SlidingWindow, seconds: float) -> Array:
    """The part of the smoother's uncertainty about its newest link that falls on a keyframe's step.

    PnP assumes that the landmarks' errors are independent, but errors of the lens and of earlier
    poses move them all alike. That matters between stills, where one step is a whole link.
    """
    graph = window.graph
    if graph.pose_buffer.times[-1] > graph.times[-1]:
        return np.zeros((6, 6))
    return min(seconds / graph.intervals[-1], 1.0) ** 2 * window.link_covariance


def blind_step_covariance(
    before: Array, step: Array, seconds: float, marginals: tuple[Array, Array]
) -> Array:
    """The covariance of a step from the pose `before` that no image measured.

    One wrong velocity spoils every such step alike, so each states what it adds to the smoother's
    `marginals` of the poses at its two ends.
    """
    added = marginals[1] - propagate_covariance(before, marginals[0], step, np.zeros((6, 6)))
    variances = rotate_covariance(before[:3, :3].T, added).diagonal()
    return np.diag(np.maximum(variances, _MIN_BLIND_WALKS**2 * seconds))


def clock_sigma(rig: RigEstimate) -> float:
    """Of the camera's stamps. A dive does not show which clock is right, so the offset that it
    finds to another sensor is taken for the camera's error."""
    return max(abs(rig.values[SONAR_CLOCK][0]), abs(rig.values[IMU_CLOCK][0]), _MIN_CLOCK_ERROR)
