"""The 95 % bounds of positions, from the covariances of the poses that placed them."""

from collections.abc import Iterable

import numpy as np

from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import Array, skew

_ONE_AXIS, _CIRCLE = 1.960, 2.448  # sigmas that hold 95 %, along a line and in a round plane
# A doubt in sigmas of each level axis. The bound is then 1.4 times the doubt, which leaves room for
# the error with which that was measured.
_DOUBT_SIGMAS = 3**0.5


def bounds_95(covariances: Array) -> Array:
    """The horizontal radius and the vertical half-width (N, 2) for covariances (N, 3, 3).

    The radius is within 1 % of the exact one, whatever the shape of the ellipse.
    """
    minor, major = np.sqrt(np.maximum(np.linalg.eigvalsh(covariances[:, :2, :2]), 1e-18)).T
    radius = major * (_ONE_AXIS + (_CIRCLE - _ONE_AXIS) * (minor / major) ** 2.75)
    return np.column_stack([radius, _ONE_AXIS * np.sqrt(np.maximum(covariances[:, 2, 2], 0.0))])


def doubts(faults: Iterable[Fault], times: Array, reach: float = 0.0) -> Array:
    """What faults add to the covariances (N, 6, 6) of the poses at these times.

    A fault counts within `reach` seconds of its stretch. Where several do, the largest is taken.
    """
    metres = np.zeros(len(times))
    for fault in (one for one in faults if one.doubt):
        start = -np.inf if fault.doubts_all or fault.start is None else fault.start - reach
        end = np.inf if fault.doubts_all or fault.end is None else fault.end + reach
        metres = np.maximum(metres, fault.doubt * ((times >= start) & (times <= end)))
    return (metres / _DOUBT_SIGMAS)[:, None, None] ** 2 * np.diag([1.0, 1.0, 0.0, 0.0, 0.0, 0.0])


def at_offsets(covariances: Array, offsets: Array) -> Array:
    """The covariances (N, 3, 3) of points that lie so far from poses with these (N, 6, 6)."""
    by_pose = np.concatenate([np.broadcast_to(np.eye(3), (len(offsets), 3, 3)), -skew(offsets)], 2)
    return by_pose @ covariances @ by_pose.transpose(0, 2, 1)
