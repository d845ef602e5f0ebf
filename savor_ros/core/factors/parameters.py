"""Where each parameter stands in the state. The first are the rig's `QUANTITIES`."""

import numpy as np

from savor_ros.core.geometry import Array, rotation_from_vector, skew
from savor_ros.core.rig import Lens

FOCAL, CENTRE, RADIAL, TANGENTIAL = slice(0, 1), slice(1, 3), slice(3, 5), slice(5, 7)
READOUT = slice(7, 8)
SONAR_POSITION, SONAR_ROTATION, SONAR_CLOCK = slice(8, 11), slice(11, 14), slice(14, 15)
IMU_ROTATION, IMU_CLOCK = slice(15, 18), slice(18, 19)
GYRO_BIAS, GYRO_SCALE = slice(19, 22), slice(22, 25)
ATTITUDE_BIAS = slice(25, 27)  # of the IMU's vertical, along the base's x and y
TRIM = slice(27, 29)  # the same of a steady vehicle's mean attitude
UP = slice(29, 31)  # the vertical in `odom` is (x, y, 1), normalised
FIRST_DEPTH, DEPTH_SCALE = slice(31, 32), slice(32, 33)
COUNT = 33

LENS, CAMERA, SONAR, IMU, RIG = slice(0, 7), slice(0, 8), slice(8, 15), slice(15, 19), slice(0, 19)


def lens_of(parameters: Array) -> Lens:
    return Lens(*parameters[LENS].tolist())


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
