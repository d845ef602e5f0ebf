"""How sure the published motion is.

A filter that fuses twists takes their errors for independent. An error that lasts, such as that of
a mount, is therefore stated as the white noise that would add up to it in one second.
"""

import numpy as np

from savor_ros.core.factors.parameters import FOCAL, IMU_CLOCK, SONAR_CLOCK
from savor_ros.core.geometry import Array, adjoint, invert, pose_to_vector, rotate_covariance, skew
from savor_ros.core.settings import Settings
from savor_ros.core.window.pnp import PoseFit
from savor_ros.core.window.sliding import SlidingWindow

_HORIZON = 1.0  # s
# Successive fits share their landmarks' errors and part of their patches', which cancel in the
# step. This is the share of the variance that is left; benchmarks/rig.py checks it.
_UNSHARED = 0.4
_SHARED = 1.3  # of the image noise that the tracker's sigmas miss: what all features have alike
_LEAST_CLOCK_ERROR = 0.002  # s
_CHANGE = 1.6  # of a swaying twist over the horizon, against its distance from its recent mean
_MOST_JITTER = 0.005  # s; intervals more uneven than this are so in truth
_JITTER_MEMORY = 30  # images


class MotionUncertainty:
    def __init__(self, settings: Settings) -> None:
        self._is_metric = settings.odometry.method == "window"
        self._mount_sigma = np.radians(settings.calibration.mount_sigma_deg)
        self._sound_speed_sigma = settings.calibration.sound_speed_sigma
        self._last_fit = np.zeros((6, 6))
        self._recent_twist: Array | None = None
        self._interval, self._jitter_variance = 0.0, 0.0

    def of_fit(self, fit: PoseFit, pose: Array, base_from_camera: Array) -> Array:
        """The noise of a step in `base_link`: of both its fits, and the correction to `pose`."""
        lever = adjoint(base_from_camera)
        in_camera = rotate_covariance(pose[:3, :3].T, fit.covariance) * fit.misfit**2
        noise = _UNSHARED * lever @ in_camera @ lever.T
        covariance, self._last_fit = noise + self._last_fit, noise
        if pose is not fit.odom_from_camera:
            correction = lever @ pose_to_vector(invert(fit.odom_from_camera) @ pose)
            covariance += np.outer(correction, correction)
        return covariance

    def of_rig(self, step: Array, seconds: float, window: SlidingWindow, depth: float) -> Array:
        """What the rig adds to that: its scale, mount and clock, and what its model leaves out."""
        motion, rig = pose_to_vector(step), window.rig
        twist, steps = motion / seconds, max(_HORIZON / seconds, 1.0)
        covariance = steps * self._lasting(motion, window)

        # A late stamp moves both ends of a motion, so it errs by the change of the twist. Which
        # clock is right does not show, so the offset between them is taken for the camera's error.
        recent = twist if self._recent_twist is None else self._recent_twist
        self._recent_twist = recent + (twist - recent) / steps
        offsets = rig.values[SONAR_CLOCK][0], rig.values[IMU_CLOCK][0], _LEAST_CLOCK_ERROR
        slip = _CHANGE * max(map(abs, offsets)) * (twist - recent)
        covariance += slip[:, None] * slip / steps
        # Jitter cancels from one step to the next, so this lies between a step's and a second's.
        covariance += 2 * self._jitter(seconds) / np.sqrt(steps) * twist[:, None] * twist

        shared = _SHARED * window.graph.image_noise * np.repeat([depth, 1.0], 3)
        return covariance + np.diag(shared**2 / steps)

    def since_origin(self, odom_from_base: Array, window: SlidingWindow) -> Array:
        """The errors of the scale and the mount grow with the distance from there, in full."""
        return self._lasting(np.append(odom_from_base[:3, 3], np.zeros(3)), window)

    def _lasting(self, motion: Array, window: SlidingWindow) -> Array:
        by_mount = skew(motion.reshape(2, 3)).reshape(6, 3) * self._mount_sigma
        covariance = by_mount @ by_mount.T
        if self._is_metric:
            scale = (
                window.scale_sigma**2 + window.rig.sigmas[FOCAL] ** 2 + self._sound_speed_sigma**2
            )
            covariance[:3, :3] += scale * motion[:3, None] * motion[:3]
        return covariance

    def _jitter(self, seconds: float) -> float:
        """The variance of a stamp, by how uneven the intervals are."""
        change, self._interval = abs(seconds - self._interval), seconds
        if change < 3 * np.sqrt(6) * _MOST_JITTER:
            self._jitter_variance += (change**2 / 6 - self._jitter_variance) / _JITTER_MEMORY
        return min(self._jitter_variance, _MOST_JITTER**2)
