"""The layout, priors and process model of the sensor biases, one vector at each graph node."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.settings.navigation import NavigationSettings
from savor_ros.papers.dvl.dead_reckoning import Reckoning

HEADING_DRIFT = 0  # rad/s
DVL_SCALE = 1  # logarithm
VISUAL_SCALE = 2  # logarithm of the metres to a visual unit
VISUAL_VEER = 3  # rad/m, the visual odometry's yaw drift with distance
MOUNT = slice(4, 10)  # see `alignment.remounted`
GNSS = slice(10, 12)  # the time-correlated part of a fix's error, in its sigmas
HEADING = 12  # rad by which the IMU's heading is too great
SIZE = 13

METRIC_SIGMA = 0.01  # of the scale that a multibeam gives
MOUNT_SIGMAS = np.array([0.05, 0.05, 0.05, 0.2, 0.2, 0.2])  # m and rad, after an alignment
_YAW_DRIFT_SIGMA = np.radians(0.003)  # rad/m
_SCALE_WALK, _METRIC_WALK = 0.01, 0.0005  # log scale per √m, without ranges and with
_HEADING_DRIFT_TIME = 3600.0  # s; this and the next two are Gauss–Markov correlation scales
_YAW_DRIFT_LENGTH = 500.0  # m
_GNSS_TIME = 60.0  # s
_MIN_WALK = 1e-3  # of a prior's sigma at each node; none would be singular
_MIN_DISTANCE = 0.01  # m; keeps the scale's walk above zero in a hover


@dataclass(frozen=True, eq=False)
class Transition:
    """A linear process model: the next biases are `kept @ last + seeds`, with noise `sigmas`."""

    kept: Array
    seeds: Array
    sigmas: Array

    def reseed(self, which: int | slice, value: Array | float, sigma: Array | float) -> None:
        self.kept[which], self.seeds[which], self.sigmas[which] = 0.0, value, sigma


def prior_sigmas(settings: NavigationSettings) -> Array:
    drift, heading = np.radians([settings.heading_drift_deg, settings.heading_sigma_deg])
    scales = settings.dvl_scale_sigma, METRIC_SIGMA
    return np.array([drift, *scales, _YAW_DRIFT_SIGMA, *MOUNT_SIGMAS, 1.0, 1.0, heading])


def transition(
    settings: NavigationSettings, start: Reckoning, end: Reckoning, metric: bool
) -> Transition:
    """First-order Gauss–Markov: each bias decays, with the noise that keeps its prior variance."""
    span, distance = end.elapsed - start.elapsed, end.distance - start.distance
    decay = np.zeros(SIZE)
    decay[HEADING_DRIFT] = span / _HEADING_DRIFT_TIME
    decay[VISUAL_VEER] = distance / _YAW_DRIFT_LENGTH
    decay[GNSS] = span / _GNSS_TIME
    kept = np.exp(-decay)
    sigmas = prior_sigmas(settings) * np.maximum(np.sqrt(1 - kept**2), _MIN_WALK)
    scale_walk = _METRIC_WALK if metric else _SCALE_WALK
    sigmas[VISUAL_SCALE] = scale_walk * np.sqrt(distance + _MIN_DISTANCE)
    sigmas[HEADING] = np.sqrt(end.yaw_variance - start.yaw_variance + 1e-12)
    matrix = np.diag(kept)
    matrix[HEADING, HEADING_DRIFT] = span
    return Transition(matrix, np.zeros(SIZE), sigmas)
