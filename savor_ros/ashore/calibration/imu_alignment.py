"""Finds the rotation and the clock offset of an IMU that is too far off for the adjustment.

The turns that the camera measured are compared with the gyro's at each of many clock offsets.
"""

import numpy as np

from savor_ros.core.geometry import Array, rotation_to_vector
from savor_ros.core.imu import ImuBuffer
from savor_ros.core.pose_buffer import PoseBuffer

_SPAN = 0.5  # s over which turns are compared
_CLOCKS = np.arange(-1.0, 1.001, 0.02)  # s: the offsets that are tried
_MOST_TURNS = 300  # bounds the time
_MIN_TURNS = 10  # a rotation and a clock may fit fewer by chance
_UNEXPLAINED = 0.1  # the share of the turns' variance that a true alignment may leave
_CLEARLY_BETTER = 0.2  # of what the stated alignment leaves
_SECOND_AXIS = 0.01  # of the variance; turns about one axis alone leave the rotation about it free


def align_imu(track: PoseBuffer, imu: ImuBuffer) -> tuple[Array, float] | None:
    """The corrections of the IMU's mount, as a rotation vector, and of its clock, in seconds.

    Gives None unless they fit the track well, and clearly better than the stated ones do.
    """
    starts = track.times[track.times < track.times[-1] - _SPAN]
    starts = starts[:: 1 + len(starts) // _MOST_TURNS]
    if len(starts) < _MIN_TURNS or not imu:
        return None
    first, second = (track.at(times)[:, :3, :3] for times in (starts, starts + _SPAN))
    camera_turns = rotation_to_vector(first.transpose(0, 2, 1) @ second)
    fits = [_fit(camera_turns, imu.turns(starts - clock, _SPAN)) for clock in _CLOCKS]
    best = int(np.argmin([left for left, _, _ in fits]))
    left, _, rotation = fits[best]
    if not left < min(_UNEXPLAINED, _CLEARLY_BETTER * fits[len(fits) // 2][1]):
        return None
    return rotation_to_vector(rotation), float(_CLOCKS[best])


def _fit(camera_turns: Array, turns: Array) -> tuple[float, float, Array]:
    """The shares of the variance left by the best rotation and by none, and that rotation."""
    known = np.isfinite(turns[:, 0, 0])
    if known.mean() < 0.5:
        return np.inf, np.inf, np.eye(3)
    camera_turns, gyro_turns = camera_turns[known], rotation_to_vector(turns[known])
    # Taking out the means takes out the gyro's bias.
    camera_turns = camera_turns - camera_turns.mean(axis=0)
    gyro_turns = gyro_turns - gyro_turns.mean(axis=0)
    left, spreads, right = np.linalg.svd(camera_turns.T @ gyro_turns)
    if not spreads[1] > _SECOND_AXIS * spreads[0]:
        return np.inf, np.inf, np.eye(3)
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    best, stated = (
        ((camera_turns - one) ** 2).sum() / (camera_turns**2).sum()
        for one in (gyro_turns @ rotation.T, gyro_turns)
    )
    return float(best), float(stated), rotation
