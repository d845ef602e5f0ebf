"""The prior on the parameters, whose width is chosen by the evidence.

Most rigs are a little off, some were calibrated well, and a few are grossly wrong. One Gaussian
serves these badly: wide, it lets noise into a good rig's focal length, and so into its scale. So
each part of the rig has a prior of several widths, and the likeliest choice of them is taken.
"""

from itertools import product

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import HELD, ParameterPrior
from savor_ros.core.geometry import Array
from savor_ros.core.settings.calibration import CalibrationSettings

_WIDTHS = np.array([0.03, 1.0, 10.0])  # times the settings' sigmas: good, usual and gross
_PARTS = (slice(0, 3), layout.DISTORTION, layout.READOUT, slice(6, 12), layout.SONAR_CLOCK)
_LOG_ODDS = np.array([-1.5, 0.0, -6.0])  # of each width, for one part
_LOG_ODDS_ALL_GOOD = 6.0  # who calibrates one part well does the others too
_OVERCONFIDENCE = 2.0  # neighbouring residuals are alike, so the evidence is worth less
_KEPT = 1.0  # how much likelier another choice must be, as a logarithm
_CHOICES = np.array(list(product(range(len(_WIDTHS)), repeat=len(_PARTS))))
_CHOSEN = slice(0, 13)  # the parameters of the parts


class RigPrior:
    def __init__(self, settings: CalibrationSettings, has_ranges: bool) -> None:
        self.usual = _sigmas(settings, has_ranges)
        self.means = np.zeros(layout.COUNT)
        self._widths = np.ones((len(_CHOICES), layout.COUNT))
        for part, choices in zip(_PARTS, _CHOICES.T, strict=True):
            self._widths[:, part] = _WIDTHS[choices, None]
        good = np.column_stack([_CHOICES[:, [0, 1, 3]] == 0]).all(axis=1)
        self._log_odds = _LOG_ODDS[_CHOICES].sum(axis=1) + _LOG_ODDS_ALL_GOOD * good
        self._choice = 0

    @property
    def sigmas(self) -> Array:
        return self.usual * self._widths[self._choice]

    def factor(self) -> ParameterPrior:
        return ParameterPrior(self.means, self.sigmas)

    def choose(self, parameters: Array, covariance: Array) -> bool:
        """Take the likeliest widths, given a solution under the present ones. True if they changed."""
        free = np.flatnonzero(self.usual[_CHOSEN] > 0)
        information, gradient = self._evidence(parameters, covariance, free)
        widths = self._widths[:, free]
        matrices = information / _OVERCONFIDENCE * widths[:, None] * widths[:, :, None]
        matrices += np.eye(len(free))
        pulls = gradient / _OVERCONFIDENCE * widths
        gains = (pulls * np.linalg.solve(matrices, pulls[:, :, None])[:, :, 0]).sum(axis=1)
        scores = self._log_odds + (gains - np.linalg.slogdet(matrices)[1]) / 2
        scores[self._choice] += _KEPT
        before, self._choice = self._choice, int(scores.argmax())
        return self._choice != before

    def stated_sigmas(self, parameters: Array, covariance: Array) -> tuple[Array, Array]:
        """The rig's sigmas and those of its prior. They never assume that a part is good."""
        free = np.flatnonzero(self.usual[layout.RIG] > 0)
        information, gradient = self._evidence(parameters, covariance, free)
        widths = np.maximum(self._widths[self._choice], 1.0)
        prior = np.diag(widths[free] ** -2)
        variances = np.linalg.inv(information / _OVERCONFIDENCE + prior).diagonal()
        held_back = np.linalg.solve(information + prior, gradient) - self._scaled(parameters, free)
        sigmas = np.zeros(layout.COUNT)
        sigmas[free] = self.usual[free] * np.sqrt(variances + held_back**2)
        return sigmas[layout.RIG], (self.usual * widths)[layout.RIG]

    def _scaled(self, parameters: Array, free: Array) -> Array:
        return (parameters - self.means)[free] / self.usual[free]

    def _evidence(self, parameters: Array, covariance: Array, free: Array) -> tuple[Array, Array]:
        """The information and gradient of the measurements alone, in the usual sigmas."""
        usual = self.usual[free]
        posterior = np.linalg.inv(covariance[np.ix_(free, free)] / usual / usual[:, None])
        prior = (usual / np.maximum(self.sigmas[free], HELD)) ** 2
        values, vectors = np.linalg.eigh(posterior - np.diag(prior))
        information = (vectors * np.maximum(values, 0.0)) @ vectors.T
        return information, posterior @ self._scaled(parameters, free)


def _sigmas(given: CalibrationSettings, has_ranges: bool) -> Array:
    sigmas = np.zeros(layout.COUNT)
    sigmas[layout.FOCAL] = given.focal_length * given.focal_length_sigma
    sigmas[layout.CENTRE] = given.principal_point * given.principal_point_sigma
    sigmas[layout.DISTORTION] = given.distortion * given.distortion_sigma
    sigmas[layout.READOUT] = given.readout * given.readout_sigma
    sigmas[layout.SONAR_POSITION] = given.sonar_position * given.sonar_position_sigma
    sigmas[layout.SONAR_ROTATION] = given.sonar_rotation * np.radians(
        given.sonar_rotation_sigma_deg
    )
    sigmas[layout.SONAR_CLOCK] = given.sonar_clock * given.sonar_clock_sigma
    sigmas[layout.SONAR] *= has_ranges
    sigmas[layout.IMU_ROTATION] = given.imu_rotation * np.radians(given.imu_rotation_sigma_deg)
    sigmas[layout.IMU_CLOCK] = given.imu_clock * given.imu_clock_sigma
    sigmas[layout.GYRO_BIAS] = 0.01  # rad/s; a cheap gyro that was never zeroed
    sigmas[layout.GYRO_SCALE] = 0.02
    sigmas[layout.ATTITUDE_BIAS] = np.radians(0.3)
    sigmas[layout.TRIM] = np.radians(2.0)
    sigmas[layout.UP] = np.radians(10.0)  # the tilt at the first image
    sigmas[layout.FIRST_DEPTH] = 300.0  # m from the first reading
    sigmas[layout.DEPTH_SCALE] = 0.02  # fresh water against salt
    return sigmas
