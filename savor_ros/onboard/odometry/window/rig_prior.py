"""The prior on the rig's parameters: a mixture whose widths are chosen by marginal likelihood.

Most rigs are a little off, some were calibrated well, and a few are grossly wrong. One Gaussian
serves these badly: wide, it lets noise into a good rig's focal length, and so into its scale. So
each group of parameters has a tight, a nominal and a wide prior, and the likeliest is taken.
"""

from collections.abc import Sequence

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import FIXED_SIGMA, ParameterPrior
from savor_ros.core.geometry import Array
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings.calibration import CalibrationSettings
from savor_ros.onboard.odometry.pings import Returns
from savor_ros.onboard.odometry.window.graph import LOOKING_DOWN
from savor_ros.onboard.odometry.window.sonar import MULTIBEAM_BEAMS

_TIGHT, _NOMINAL, _WIDE = range(3)
# For each: its parameters, the width of its tight prior, and the log odds of the three widths.
_GROUPS = (
    (np.r_[layout.FOCAL, layout.CENTRE], 0.03, (2.0, 0.0, -6.0)),
    (np.r_[layout.RADIAL], 0.03, (0.0, 0.0, -2.0)),
    (np.r_[layout.SONAR_POSITION, layout.SONAR_ROTATION], 0.03, (2.0, 0.0, -6.0)),
    (np.r_[layout.SONAR_CLOCK], 0.03, (-1.5, 0.0, -6.0)),
    (np.r_[layout.READOUT], 0.03, (0.0, 0.0, -12.0)),
    (np.r_[layout.TANGENTIAL], 0.003, (0.0, -3.0, -9.0)),  # 3e-5 gives 0.5° of heading in 375 m
    (np.r_[layout.K3], 0.03, (0.0, -2.0, -3.0)),
    (np.r_[layout.SOUND_SPEED], 0.03, (0.0, 0.0, -3.0)),
    (np.r_[layout.IMU], 1.0, (-np.inf, 0.0, -9.0)),
)
_WIDTHS = np.array([(tight, 1.0, 10.0) for _, tight, _ in _GROUPS])  # times the settings' sigmas
_LOG_ODDS = np.array([odds for _, _, odds in _GROUPS])
_FIRST_CHOICE = (_NOMINAL, _WIDE, *[_TIGHT] * (len(_GROUPS) - 3), _NOMINAL)
# The lens's groups converge slowly, so either is tight only if both are, and the sonar's mount too.
_LENS_GROUPS, _COUPLED_GROUPS = 2, 3
_SONAR_MOUNT = 2  # its index in the groups
OVERCONFIDENCE = 2.0  # divides the information, since neighbouring residuals are correlated
_HYSTERESIS = 1.0  # the gain in log likelihood that a change of widths needs
_RESUME_TIGHT = 0.1  # nominal sigmas; a tight prior allows no larger correction
_MIN_SWEEP_PINGS = 4  # between two keyframes, for their returns to be a surface
_TANGENTIAL_RATIO = 10  # p1 and p2 are this many times smaller than k1
_K3_RATIO = 3  # k3 multiplies r⁶, so it takes a larger value for the same effect
_TRIM_SIGMA = np.radians(2.0)  # of a vehicle's mean roll and pitch
_FIRST_TILT_SIGMA = np.radians(10.0)  # of the vehicle at the first image
_FIRST_DEPTH_SIGMA = 300.0  # m from the first reading, which leaves it free
_POSE_ERROR_SIGMA = 1e4  # m and rad, which leaves them to the marginal prior


class RigPrior:
    """A Gaussian prior on every parameter, with the width now chosen for each group.

    `nominal` has the settings' sigmas. The sonar's and the IMU's are zero (fixed) until `release`.
    """

    def __init__(self, settings: CalibrationSettings) -> None:
        self.configured = _sigmas(settings)
        self.nominal, self.means = self.configured.copy(), np.zeros(layout.COUNT)
        self.nominal[layout.SONAR] = self.nominal[layout.IMU] = 0.0
        self._choice, self._has_multibeam = np.array(_FIRST_CHOICE), False
        self._shading_biases = np.zeros(layout.COUNT)  # what shading may mimic, in nominal sigmas

    def discount_shading(self, shading_bias: float, base_from_camera: Array) -> None:
        """Discount the parameters that shading can mimic, by `Shading.shading_bias`.

        Shading biases features along the direction of travel, so parameters that act across it stay
        observable, though only with a multibeam. A group that is grossly wrong changes the ground's
        appearance itself, and is not discounted.
        """
        along = int(abs(base_from_camera[0, 1]) > abs(base_from_camera[0, 0]))  # image axis forward
        looks_down = base_from_camera[2, 2] < LOOKING_DOWN  # the bias is that of a downward view
        biases = self._shading_biases
        biases[np.r_[layout.FOCAL, layout.RADIAL, layout.K3, layout.SOUND_SPEED]] = 1.0
        biases[layout.CENTRE][along] = biases[layout.TANGENTIAL][1 - along] = 1.0
        biases[layout.SONAR_POSITION][::2] = biases[layout.SONAR_ROTATION][1] = 1.0
        biases *= _widths(self._choice) <= 1
        biases *= shading_bias * (self._has_multibeam and looks_down)

    def release(self, parameters: slice) -> None:
        """Let these parameters be estimated."""
        self.nominal[parameters] = self.configured[parameters]
        self._has_multibeam |= parameters in (layout.SONAR, layout.SONAR_POSITION)

    def release_sonar(self, sweep: Sequence[Returns]) -> None:
        """Let those of the sonar's parameters be estimated that such a sweep can show.

        One beam cannot tell its mount from the relief. Lone pings do not show the slope of the
        ground along the track, and a wrong slope passes for an offset of the clock.
        """
        if sweep and sweep[0].beams >= MULTIBEAM_BEAMS:
            blocks = layout.SONAR_POSITION, layout.SONAR_ROTATION, layout.SOUND_SPEED
            for block in blocks if len(sweep) < _MIN_SWEEP_PINGS else [layout.SONAR]:
                self.release(block)

    def resume(self, rig: RigEstimate) -> None:
        """Take the widths under which an earlier estimator reported this rig."""
        is_free = np.flatnonzero(rig.prior_sigmas)
        self.nominal[is_free] = self.configured[is_free]
        is_wide = rig.prior_sigmas > self.nominal[layout.RIG]
        is_far = np.abs(rig.values) > _RESUME_TIGHT * self.nominal[layout.RIG] + FIXED_SIGMA
        for group, (parameters, _, _) in enumerate(_GROUPS):
            if is_far[parameters].any():
                self._choice[group] = _WIDE if is_wide[parameters].any() else _NOMINAL

    def widen(self, fully: bool = False) -> None:
        """Loosen the prior for a first solution, or a bad lens would pass for another motion."""
        self._choice = np.maximum(self._choice, _FIRST_CHOICE)
        if fully:
            self._choice[:] = _WIDE
            self._choice[0] = _WIDE if self._has_multibeam else _NOMINAL

    @property
    def sigmas(self) -> Array:
        widths = _widths(self._choice)
        return self.nominal * np.where(widths < 1, widths / (1 + self._shading_biases) ** 2, widths)

    @property
    def excess_information(self) -> Array:
        """On each parameter, what its tight prior holds beyond the nominal one."""
        is_tight = self.sigmas < self.nominal
        excess = np.zeros(layout.COUNT)
        excess[is_tight] = np.maximum(self.sigmas[is_tight], FIXED_SIGMA) ** -2.0
        excess[is_tight] -= np.maximum(self.nominal[is_tight], FIXED_SIGMA) ** -2.0
        return excess

    def factor(self) -> ParameterPrior:
        return ParameterPrior(self.means, self.sigmas)

    def choose(self, parameters: Array, covariance: Array, misfit: float) -> bool:
        """Model selection: hill-climb to the widths of highest marginal likelihood, from a solution
        under the current ones. True if they changed.

        Unmodelled errors do not average away, so `misfit` (see `Graph`) discounts the evidence.
        """
        free, before = np.flatnonzero(self.nominal[layout.RIG] > 0), self._choice
        evidence_weight = 1 / (OVERCONFIDENCE * misfit**2)
        # A rig that is plainly flawed gains more by its calibration than shading takes away.
        biases = self._shading_biases * (before[_SONAR_MOUNT] == _TIGHT) / misfit**2
        information, gradient = self._measurement_information(parameters, covariance, free, biases)
        for _ in _GROUPS:
            choices = _neighbours(self._choice)
            widths = _widths(choices)[:, free]
            matrices = evidence_weight * information * widths[:, None] * widths[:, :, None]
            matrices += np.eye(len(free))
            gradients = evidence_weight * gradient * widths
            steps = np.linalg.solve(matrices, gradients[:, :, None])[:, :, 0]
            scores = ((gradients * steps).sum(axis=1) - np.linalg.slogdet(matrices)[1]) / 2
            scores += _LOG_ODDS[np.arange(len(_GROUPS)), choices].sum(axis=1)
            tight = choices[:, :_COUPLED_GROUPS] == _TIGHT
            scores[tight[:, :_LENS_GROUPS].any(axis=1) > tight.all(axis=1)] = -np.inf
            if not self._has_multibeam:  # nothing else shows a focal length well enough for that
                scores[choices[:, 0] == _WIDE] = -np.inf
            if scores.max() < scores[0] + _HYSTERESIS:
                break
            self._choice = choices[scores.argmax()]
        return self._choice is not before

    def reported_sigmas(
        self, parameters: Array, covariance: Array, misfit: float
    ) -> tuple[Array, Array]:
        """The posterior and prior sigmas that are reported. They never assume a tight prior."""
        free = np.flatnonzero(self.nominal[layout.RIG] > 0)
        information, gradient = self._measurement_information(
            parameters, covariance, free, self._shading_biases
        )
        widths = np.maximum(_widths(self._choice), 1.0)
        prior = np.diag(widths[free] ** -2)
        variances = np.linalg.inv(information / (OVERCONFIDENCE * misfit**2) + prior).diagonal()
        loosened = np.linalg.solve(information + prior, gradient)  # the solution under that prior
        prior_bias = loosened - self._in_nominal_sigmas(parameters, free)
        sigmas = np.zeros(layout.COUNT)
        sigmas[free] = self.nominal[free] * np.sqrt(variances + prior_bias**2)
        return sigmas[layout.RIG], (self.nominal * widths)[layout.RIG]

    def _in_nominal_sigmas(self, parameters: Array, free: Array) -> Array:
        return (parameters - self.means)[free] / self.nominal[free]

    def _measurement_information(
        self, parameters: Array, covariance: Array, free: Array, biases: Array
    ) -> tuple[Array, Array]:
        """The information and gradient of the measurements alone, in the nominal sigmas."""
        nominal = self.nominal[free]
        posterior = np.linalg.inv(covariance[np.ix_(free, free)] / nominal / nominal[:, None])
        prior = (nominal / np.maximum(self.sigmas[free], FIXED_SIGMA)) ** 2
        values, vectors = np.linalg.eigh(posterior - np.diag(prior))
        information = (vectors * np.maximum(values, 0.0)) @ vectors.T
        gradient = posterior @ self._in_nominal_sigmas(parameters, free)
        if (biased := biases[free] > 0).any():  # marginalise an unknown offset of each
            offsets = information[np.ix_(biased, biased)] + np.diag(biases[free][biased] ** -2)
            gain = np.linalg.solve(offsets, information[biased]).T
            information = information - gain @ information[biased]
            gradient = gradient - gain @ gradient[biased]
        return information, gradient


def _widths(choices: Array) -> Array:
    widths = np.ones((*choices.shape[:-1], layout.COUNT))
    for group, (parameters, _, _) in enumerate(_GROUPS):
        widths[..., parameters] = _WIDTHS[group, choices[..., group, None]]
    return widths


def _neighbours(choice: Array) -> Array:
    """The choice itself, those that differ in one group, and those with the first groups alike."""
    changes = [*range(len(_GROUPS)), slice(_COUPLED_GROUPS)]
    choices = np.tile(choice, (len(changes), 2, 1))
    for pair, groups in zip(choices, changes, strict=True):
        pair.T[groups] = np.delete((_TIGHT, _NOMINAL, _WIDE), choice[groups].max())
    return np.vstack([choice, *choices])


def _sigmas(settings: CalibrationSettings) -> Array:
    sigmas = np.zeros(layout.COUNT)
    sigmas[layout.FOCAL] = settings.focal_length * settings.focal_length_sigma
    sigmas[layout.CENTRE] = settings.principal_point * settings.principal_point_sigma
    sigmas[layout.RADIAL] = settings.distortion * settings.distortion_sigma
    sigmas[layout.TANGENTIAL] = settings.distortion * settings.distortion_sigma / _TANGENTIAL_RATIO
    sigmas[layout.K3] = settings.distortion * settings.distortion_sigma * _K3_RATIO
    sigmas[layout.READOUT] = settings.readout * settings.readout_sigma
    sigmas[layout.SONAR_POSITION] = settings.sonar_position * settings.sonar_position_sigma
    sigmas[layout.SONAR_ROTATION] = settings.sonar_rotation * np.radians(
        settings.sonar_rotation_sigma_deg
    )
    sigmas[layout.SONAR_CLOCK] = settings.sonar_clock * settings.sonar_clock_sigma
    sigmas[layout.SOUND_SPEED] = settings.sound_speed * settings.sound_speed_sigma
    sigmas[layout.IMU_ROTATION] = settings.imu_rotation * np.radians(
        settings.imu_rotation_sigma_deg
    )
    sigmas[layout.IMU_CLOCK] = settings.imu_clock * settings.imu_clock_sigma
    sigmas[layout.GYRO_BIAS] = settings.gyro_bias_sigma
    sigmas[layout.GYRO_SCALE] = settings.gyro_scale_sigma
    sigmas[layout.ATTITUDE_BIAS] = np.radians(settings.attitude_bias_sigma_deg)
    sigmas[layout.TRIM] = _TRIM_SIGMA
    sigmas[layout.UP] = _FIRST_TILT_SIGMA
    sigmas[layout.FIRST_DEPTH] = _FIRST_DEPTH_SIGMA
    sigmas[layout.DEPTH_SCALE] = settings.depth_scale_sigma
    sigmas[layout.ACCELEROMETER_BIAS] = settings.accelerometer_bias_sigma
    sigmas[layout.DVL_ROTATION] = np.radians(settings.dvl_rotation_sigma_deg)
    sigmas[layout.DVL_SCALE] = settings.dvl_scale_sigma
    sigmas[layout.POSE_ERROR] = _POSE_ERROR_SIGMA
    return sigmas
