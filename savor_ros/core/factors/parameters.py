"""Where each parameter stands in the state. The first are the rig's `QUANTITIES`."""

import numpy as np

from savor_ros.core.geometry import Array, rotation_from_vector, skew
from savor_ros.core.rig import Lens

FOCAL, CENTRE, DISTORTION, READOUT = slice(0, 1), slice(1, 3), slice(3, 5), slice(5, 6)
SONAR_POSITION, SONAR_ROTATION, SONAR_CLOCK = slice(6, 9), slice(9, 12), slice(12, 13)
IMU_ROTATION, IMU_CLOCK = slice(13, 16), slice(16, 17)
GYRO_BIAS, GYRO_SCALE = slice(17, 20), slice(20, 23)
ATTITUDE_BIAS = slice(23, 25)  # of the IMU's vertical, along the base's x and y
TRIM = slice(25, 27)  # the same of a steady vehicle's mean attitude
UP = slice(27, 29)  # the vertical in `odom` is (x, y, 1), normalised
FIRST_DEPTH, DEPTH_SCALE = slice(29, 30), slice(30, 31)
COUNT = 31

CAMERA, SONAR, IMU, RIG = slice(0, 6), slice(6, 13), slice(13, 17), slice(0, 17)


def lens_of(parameters: Array) -> Lens:
    return Lens(*parameters[:5].tolist())


def up_of(parameters: Array) -> tuple[Array, Array]:
    """The unit vertical in `odom`, and its derivative (3, 2)."""
    long = np.append(parameters[UP], 1.0)
    length = np.linalg.norm(long)
    up = long / length
    return up, (np.eye(3) - np.outer(up, up))[:, :2] / length


def rotation_of(vector: Array) -> tuple[Array, Array]:
    """A rotation vector's matrix, and its left Jacobian: the turn that a change of it adds."""
    cross = skew(vector)
    return rotation_from_vector(vector), np.eye(3) + cross / 2 + cross @ cross / 6
