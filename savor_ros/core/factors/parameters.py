"""The layout of the parameter vector: calibration corrections, then sensor biases and the vertical.

The corrections are added to the stated (configured) calibration, so zero means "as configured".
They are `RIG`, and `rig.QUANTITIES` describes each.
"""

import numpy as np

from savor_ros.core.geometry import Array, rotation_from_vector, skew
from savor_ros.core.rig import Lens

FOCAL, CENTRE, RADIAL, TANGENTIAL = slice(0, 1), slice(1, 3), slice(3, 5), slice(5, 7)
K3, READOUT = slice(7, 8), slice(8, 9)
SONAR_POSITION, SONAR_ROTATION, SONAR_CLOCK = slice(9, 12), slice(12, 15), slice(15, 16)
SOUND_SPEED = slice(16, 17)
IMU_ROTATION, IMU_CLOCK = slice(17, 20), slice(20, 21)
GYRO_BIAS, GYRO_SCALE = slice(21, 24), slice(24, 27)
ATTITUDE_BIAS = slice(27, 29)  # of the IMU's vertical, along the base's x and y
TRIM = slice(29, 31)  # the vehicle's mean tilt, in the same form
UP = slice(31, 33)  # the vertical in `odom` is (x, y, 1), normalised
FIRST_DEPTH = slice(33, 34)  # m, the pressure depth of the window's first keyframe
DEPTH_SCALE = slice(34, 35)  # the relative error of depths by pressure
ACCELEROMETER_BIAS = slice(35, 38)  # along the base's axes
DVL_ROTATION, DVL_SCALE = slice(38, 41), slice(41, 42)
# What the published position and heading of the window's first keyframe lack. No measurement shows
# them directly. They are estimated so that their covariance is, and they are never applied.
POSITION_ERROR, HEADING_ERROR = slice(42, 45), slice(45, 46)
COUNT = 46

LENS, CAMERA, SONAR, IMU, RIG = slice(0, 8), slice(0, 9), slice(9, 17), slice(17, 21), slice(0, 21)
DVL, POSE_ERROR = slice(38, 42), slice(42, 46)


def lens_of(parameters: Array) -> Lens:
    return Lens(*parameters[LENS].tolist())


def up_of(parameters: Array) -> tuple[Array, Array]:
    """The unit vertical in `odom`, and its derivative (3, 2)."""
    unnormalised = np.append(parameters[UP], 1.0)
    length = np.linalg.norm(unnormalised)
    up = unnormalised / length
    return up, (np.eye(3) - np.outer(up, up))[:, :2] / length


def rotation_of(vector: Array) -> tuple[Array, Array]:
    """A rotation vector's matrix, and SO(3)'s left Jacobian there, to second order."""
    hat = skew(vector)
    return rotation_from_vector(vector), np.eye(3) + hat / 2 + hat @ hat / 6
