"""The prior on the parameters, whose width is chosen by the evidence.

Most rigs are a little off, some were calibrated well, and a few are grossly wrong. One Gaussian
serves these badly: wide, it lets noise into a good rig's focal length, and so into its scale. So
each part of the rig has a prior of several widths, and the likeliest choice of them is taken.
"""

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import HELD, ParameterPrior
from savor_ros.core.geometry import Array
from savor_ros.core.settings.calibration import CalibrationSettings

_GOOD, _USUAL, _GROSS = range(3)
_PARTS = (  # the parameters of each, how narrow its good prior is, and the log odds of the three
    (np.r_[layout.FOCAL, layout.CENTRE], 0.03, (2.0, 0.0, -6.0)),
    (np.r_[layout.RADIAL], 0.03, (0.0, 0.0, -2.0)),
    (np.r_[layout.SONAR_POSITION, layout.SONAR_ROTATION], 0.03, (2.0, 0.0, -6.0)),
    (np.r_[layout.SONAR_CLOCK], 0.03, (-1.5, 0.0, -6.0)),
    (np.r_[layout.READOUT], 0.03, (0.0, 0.0, -12.0)),
    (np.r_[layout.TANGENTIAL], 0.003, (0.0, -3.0, -9.0)),  # 3e-5 turns 375 m by half a degree
    (np.r_[layout.K3], 0.03, (0.0, -2.0, -3.0)),
    (np.r_[layout.SOUND_SPEED], 0.03, (0.0, 0.0, -3.0)),
    (np.r_[layout.IMU], 1.0, (-np.inf, 0.0, -9.0)),
)
_WIDTHS = np.array([(good, 1.0, 10.0) for _, good, _ in _PARTS])  # times the settings' sigmas
_LOG_ODDS = np.array([odds for _, _, odds in _PARTS])
_FIRST_CHOICE = (_USUAL, _GROSS, *[_GOOD] * (len(_PARTS) - 3), _USUAL)
# The lens's parts show slowly, so either is good only if both are, and the sonar's mount too.
_LENS, _MEASURED_TOGETHER = 2, 3
_MOUNT = 2  # among the parts
_OVERCONFIDENCE = 2.0  # neighbouring residuals are alike, so the evidence is worth less
_HYSTERESIS = 1.0  # how much likelier another choice must be, as a logarithm


class RigPrior:
    """The parameters of the sonar and of the IMU are held until they are `release`d."""

    def __init__(self, settings: CalibrationSettings) -> None:
        self._given = _sigmas(settings)
        self.usual, self.means = self._given.copy(), np.zeros(layout.COUNT)
        self.usual[layout.SONAR] = self.usual[layout.IMU] = 0.0
        self._choice, self._has_swath = np.array(_FIRST_CHOICE), False
        self._drags = np.zeros(layout.COUNT)  # what shading may mimic of each, in usual sigmas

    def allow_for(self, drag: float, base_from_camera: Array) -> None:
        """Shading drags features along the track, so what lies across it still shows a flaw.

        Only a swath shows that. And a part that is grossly wrong changes the ground's look itself.
        """
        along = int(abs(base_from_camera[0, 1]) > abs(base_from_camera[0, 0]))
        drags, looks_down = self._drags, base_from_camera[2, 2] < -0.5
        drags[np.r_[layout.FOCAL, layout.RADIAL, layout.K3, layout.SOUND_SPEED]] = 1.0
        drags[layout.CENTRE][along] = drags[layout.TANGENTIAL][1 - along] = 1.0
        drags[layout.SONAR_POSITION][::2] = drags[layout.SONAR_ROTATION][1] = 1.0
        drags *= _widths(self._choice) <= 1
        drags *= drag * (self._has_swath and looks_down)  # ahead, the view changes, not the light

    def release(self, parameters: slice) -> None:
        self.usual[parameters] = self._given[parameters]
        self._has_swath |= parameters == layout.SONAR

    def widen(self, fully: bool = False) -> None:
        """For a first solution: under too narrow a prior, a bad lens passes for another motion."""
        self._choice = np.maximum(self._choice, _FIRST_CHOICE)
        if fully:
            self._choice[:] = _GROSS
            self._choice[0] = _GROSS if self._has_swath else _USUAL

    @property
    def sigmas(self) -> Array:
        widths = _widths(self._choice)
        return self.usual * np.where(widths < 1, widths / (1 + self._drags) ** 2, widths)

    def factor(self) -> ParameterPrior:
        return ParameterPrior(self.means, self.sigmas)

    def choose(self, parameters: Array, covariance: Array, misfit: float) -> bool:
        """Climb to the likeliest widths, given a solution under the present ones. True if new.

        What the model leaves out does not average away, so the `misfit` discounts the evidence.
        """
        free, before = np.flatnonzero(self.usual[layout.RIG] > 0), self._choice
        worth = 1 / (_OVERCONFIDENCE * misfit**2)
        # A rig that is plainly flawed gains more by its calibration than shading takes away.
        drags = self._drags * (before[_MOUNT] == _GOOD) / misfit**2
        information, gradient = self._evidence(parameters, covariance, free, drags)
        for _ in _PARTS:
            choices = _neighbours(self._choice)
            widths = _widths(choices)[:, free]
            matrices = worth * information * widths[:, None] * widths[:, :, None]
            matrices += np.eye(len(free))
            pulls = worth * gradient * widths
            gains = (pulls * np.linalg.solve(matrices, pulls[:, :, None])[:, :, 0]).sum(axis=1)
            scores = (gains - np.linalg.slogdet(matrices)[1]) / 2
            scores += _LOG_ODDS[np.arange(len(_PARTS)), choices].sum(axis=1)
            good = choices[:, :_MEASURED_TOGETHER] == _GOOD
            scores[good[:, :_LENS].any(axis=1) > good.all(axis=1)] = -np.inf
            if not self._has_swath:  # nothing else shows a focal length well enough for that
                scores[choices[:, 0] == _GROSS] = -np.inf
            if scores.max() < scores[0] + _HYSTERESIS:
                break
            self._choice = choices[scores.argmax()]
        return self._choice is not before

    def stated_sigmas(
        self, parameters: Array, covariance: Array, misfit: float
    ) -> tuple[Array, Array]:
        """The rig's sigmas and those of its prior. They never assume that a part is good."""
        free = np.flatnonzero(self.usual[layout.RIG] > 0)
        information, gradient = self._evidence(parameters, covariance, free, self._drags)
        widths = np.maximum(_widths(self._choice), 1.0)
        prior = np.diag(widths[free] ** -2)
        variances = np.linalg.inv(information / (_OVERCONFIDENCE * misfit**2) + prior).diagonal()
        held_back = np.linalg.solve(information + prior, gradient) - self._scaled(parameters, free)
        sigmas = np.zeros(layout.COUNT)
        sigmas[free] = self.usual[free] * np.sqrt(variances + held_back**2)
        return sigmas[layout.RIG], (self.usual * widths)[layout.RIG]

    def _scaled(self, parameters: Array, free: Array) -> Array:
        return (parameters - self.means)[free] / self.usual[free]

    def _evidence(
        self, parameters: Array, covariance: Array, free: Array, drags: Array
    ) -> tuple[Array, Array]:
        """The information and gradient of the measurements alone, in the usual sigmas."""
        usual = self.usual[free]
        posterior = np.linalg.inv(covariance[np.ix_(free, free)] / usual / usual[:, None])
        prior = (usual / np.maximum(self.sigmas[free], HELD)) ** 2
        values, vectors = np.linalg.eigh(posterior - np.diag(prior))
        information = (vectors * np.maximum(values, 0.0)) @ vectors.T
        gradient = posterior @ self._scaled(parameters, free)
        if (dragged := drags[free] > 0).any():  # marginalise an unknown offset of each
            offsets = information[np.ix_(dragged, dragged)] + np.diag(drags[free][dragged] ** -2)
            gain = np.linalg.solve(offsets, information[dragged]).T
            information, gradient = (
                information - gain @ information[dragged],
                gradient - gain @ gradient[dragged],
            )
        return information, gradient


def _widths(choices: Array) -> Array:
    widths = np.ones((*choices.shape[:-1], layout.COUNT))
    for part, (parameters, _, _) in enumerate(_PARTS):
        widths[..., parameters] = _WIDTHS[part, choices[..., part, None]]
    return widths


def _neighbours(choice: Array) -> Array:
    """The choice itself, those that differ in one part, and those with the first parts alike."""
    changes = [*range(len(_PARTS)), slice(_MEASURED_TOGETHER)]
    choices = np.tile(choice, (len(changes), 2, 1))
    for pair, parts in zip(choices, changes, strict=True):
        pair.T[parts] = np.delete((_GOOD, _USUAL, _GROSS), choice[parts].max())
    return np.vstack([choice, *choices])


def _sigmas(given: CalibrationSettings) -> Array:
    sigmas = np.zeros(layout.COUNT)
    sigmas[layout.FOCAL] = given.focal_length * given.focal_length_sigma
    sigmas[layout.CENTRE] = given.principal_point * given.principal_point_sigma
    sigmas[layout.RADIAL] = given.distortion * given.distortion_sigma
    sigmas[layout.TANGENTIAL] = given.distortion * given.distortion_sigma / 10
    sigmas[layout.K3] = given.distortion * given.distortion_sigma * 3
    sigmas[layout.READOUT] = given.readout * given.readout_sigma
    sigmas[layout.SONAR_POSITION] = given.sonar_position * given.sonar_position_sigma
    sigmas[layout.SONAR_ROTATION] = given.sonar_rotation * np.radians(
        given.sonar_rotation_sigma_deg
    )
    sigmas[layout.SONAR_CLOCK] = given.sonar_clock * given.sonar_clock_sigma
    sigmas[layout.SOUND_SPEED] = given.sound_speed * given.sound_speed_sigma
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
