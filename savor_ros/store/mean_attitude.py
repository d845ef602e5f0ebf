"""The vertical of a dive that no IMU or pressure sensor levelled: the vehicle's mean attitude."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.trajectory import log_distance

_MIN_PATH = 10.0  # m; a shorter track says too little about the vehicle's usual attitude
_STRETCH = 5.0  # m over which a swell averages away
_MIN_CHANGE = np.radians(3.0)  # of the mean attitude from the first stretch to another: a new trim
_MAX_SPREAD, _MAX_TILT = np.radians([5.0, 15.0])


@dataclass(frozen=True, eq=False)
class MeanAttitude:
    up: Array | None = None  # in the frame of the poses; None if the vehicle was not steady
    trim_change: float = 0.0  # rad by which the trim later left the one that `up` is of


def mean_attitude(poses: Array) -> MeanAttitude:
    """The mean of the base's z axis, for as long as the vehicle kept the trim that it began with.

    A mean over two trims would be neither, and would tilt the whole map.
    """
    log = log_distance(poses[:, :3, 3]) if len(poses) else np.zeros(1)
    if log[-1] < _MIN_PATH:
        return MeanAttitude()
    edges = np.linspace(0, log[-1], int(log[-1] / _STRETCH) + 1)[1:-1]
    stretches = [ups for ups in np.split(poses[:, :3, 2], log.searchsorted(edges)) if len(ups)]
    means = np.array([_mean(ups) for ups in stretches])
    changes = _angles(means, means[0])
    is_changed, change = changes > _MIN_CHANGE, 0.0
    if is_changed.any():  # it may have begun within the stretch before
        stretches, change = stretches[: max(is_changed.argmax() - 1, 1)], float(changes.max())
    up = _mean(ups := np.concatenate(stretches))
    spread = np.sqrt(np.mean(_angles(ups, up) ** 2))
    is_steady = spread <= _MAX_SPREAD and up[2] >= np.cos(_MAX_TILT)
    return MeanAttitude(up, change) if is_steady else MeanAttitude()


def _mean(ups: Array) -> Array:
    total = ups.sum(axis=0)
    return total / max(np.linalg.norm(total), 1e-9)


def _angles(ups: Array, up: Array) -> Array:
    return np.arccos(np.clip(ups @ up, -1, 1))
