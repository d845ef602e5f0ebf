"""Fits a whole dive to the poses that the vehicle set, with no jump in its track or its map.

Each pose that was given by `set_pose` is called an anchor.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from savor_ros.core.commands import Anchor
from savor_ros.core.geometry import (
    UP,
    Array,
    make_pose,
    rotate,
    rotation_from_vector,
    wrapped,
    yaw_of,
)
from savor_ros.core.trajectory import Trajectory, log_distance

_GATE_SIGMAS = 5.0  # an anchor further off than this, plus the two margins below, is not drift
_DRIFT, _TURN = 0.05, np.radians(2.0)  # a share of the distance since the last anchor, and a yaw


@dataclass(frozen=True)
class Fit:
    """What one anchor did to the dive."""

    time: float
    distance: float  # from the track to the pose that was set
    turn: float
    is_new_frame: bool  # the whole track was moved; otherwise the difference was taken for drift


def anchored(
    track: Trajectory, sigmas: Array, anchors: Sequence[Anchor]
) -> tuple[Array, list[Fit]]:
    """The correction (N, 4, 4) of each pose, and what each anchor did.

    `sigmas` (N, 6) are those that the odometry published. The errors along x, y, z and yaw are each
    taken as a random walk, which an anchor measures. This is a Kalman smoother, so most of a
    correction goes where the variance grew most. The first anchor of an axis moves the whole track
    into a new frame instead, and so does an anchor that drift cannot explain.
    """
    times, distance = track.times, log_distance(track.positions)
    positions, turns = track.positions.copy(), np.zeros(len(track))
    growth = _growth(sigmas)
    # The covariance of each pose's error with that of the pose at the newest anchor.
    cross_covariance = np.zeros_like(growth)
    is_known, last, fits = np.zeros(4, bool), 0, []
    for anchor in sorted(anchors, key=lambda one: one.stamp_ns):
        time, is_set = anchor.stamp_ns / 1e9, np.isfinite(anchor.sigmas)
        index = min(int(np.searchsorted(times, time)), len(times) - 1)
        here = np.array([np.interp(time, times, column) for column in (*positions.T, turns)])
        here[3] += yaw_of(track.at(time))
        innovation = np.where(is_set, anchor.pose - here, 0.0)
        innovation[3] = wrapped(innovation[3])

        cross_covariance[last:] = (
            cross_covariance[last] + np.minimum(growth[last:], growth[index]) - growth[last]
        )
        total = cross_covariance[index] + anchor.sigmas**2 + 1e-18
        tolerance = np.append(np.full(3, _DRIFT * (distance[index] - distance[last])), _TURN)
        is_drift = (np.abs(innovation) <= _GATE_SIGMAS * np.sqrt(total) + tolerance)[is_known].all()
        is_new = is_set & ~(is_known & is_drift)
        gains = np.where(is_new, 1.0, cross_covariance / total)

        steps = gains * innovation
        positions = here[:3] + rotate(_turned(steps[:, 3]), positions - here[:3]) + steps[:, :3]
        turns += steps[:, 3]
        cross_covariance = np.where(is_new, anchor.sigmas**2, cross_covariance * (1 - gains[index]))
        is_known, last = is_known | is_set, index
        fits.append(
            Fit(time, float(np.linalg.norm(innovation[:3])), innovation[3], bool(is_new.any()))
        )
    rotations = _turned(turns)
    return make_pose(rotations, positions - rotate(rotations, track.positions)), fits


def _growth(sigmas: Array) -> Array:
    """The variance (N, 4) gathered up to each pose.

    The published variance falls where a pose was set, so only its rises are summed.
    """
    variances = sigmas.astype(float) ** 2
    level = variances[:, :2].mean(axis=1)
    variances = np.column_stack([level, level, variances[:, 2], variances[:, 5]])
    return np.cumsum(np.diff(variances, axis=0, prepend=variances[:1]).clip(1e-12), axis=0)


def _turned(yaws: Array) -> Array:
    return rotation_from_vector(yaws[:, None] * UP)
