"""The bed under the camera: a level plane, and the features that stand near it.

The paper puts every feature on the plane through the newest echo, and so takes the top of a pipe
for the bed. Here the plane is only where a feature starts. One Kalman filter holds the camera's
motion, the plane and the features: parallax gives each its own height, and an echo is compared with
the feature beside it. Positions are from the camera, along level axes.
"""

import numpy as np
from scipy.linalg import block_diag

from savor_ros.core.factors.reprojection import project
from savor_ros.core.geometry import Array, make_pose, rotation_from_vector, skew
from savor_ros.core.settings.altimeter import AltimeterSettings

_TRANSLATION, _ROTATION, _HEADING, _LEVEL, _POINTS = slice(0, 3), slice(3, 6), 6, 7, slice(8, None)
_OUTLIER_SIGMAS = 4.0  # of a feature's innovation
_HEADING_WALK = 0.2  # in one image, as a share of the IMU's noise
_MAX_SLOPE = 0.15  # how fast the bed may rise between an echo and a feature
_SCALE_WALK = 0.01  # over a distance of one altitude
_ECHO_GATE = 2.5  # sigmas of an echo's innovation
_ECHOES_TO_RESCALE = 4  # rejected in a row, after which it is the scale that is wrong
# A wrong scale shifts all features near an echo, and a stone only one. So as many vote on a change
# of scale as have confirmed it, up to this.
_MAX_VOTERS = 3
_GUESS_SIGMA = 0.003  # of the altitude: the error of the linear solution at rest
_GUESS_SIGMA_MOVING = 0.2  # and of the translation, in motion
_WORST_SHARE = 0.7  # of the worst residual; outliers this bad are rejected with it


class Bed:
    """An extended Kalman filter of the camera's step, the plane's height and the features."""

    def __init__(
        self,
        rotation: Array,
        heading: float,
        level: float,
        roughness: float,
        range_noise: float = AltimeterSettings.range_noise,
    ) -> None:
        """`level` is the plane's height over the camera, so negative."""
        self.rotation, self._roughness = rotation, roughness
        self._range_noise = range_noise
        self.ids = np.empty(0, np.int64)
        self.heading = heading  # of the IMU's world in ours
        self._state = np.array([0.0] * _LEVEL + [level])
        self._covariance = np.diag(roughness * self._state) ** 2
        self._rejections = self._accepted = 0
        self._confirming: set[int] = set()  # the first few features that an echo has agreed with

    @property
    def level(self) -> float:
        return float(self._state[_LEVEL])

    @property
    def points(self) -> Array:
        return self._state[_POINTS].reshape(-1, 3)

    @property
    def height(self) -> float:
        """The median height of the features over the camera, or else the plane's."""
        return float(np.median(self.points[:, 2])) if len(self.ids) else self.level

    @property
    def depth_sigmas(self) -> Array:
        variances = self._covariance.diagonal()[_POINTS].reshape(-1, 3).sum(axis=1)
        return np.sqrt(np.maximum(variances, 0)) / np.linalg.norm(self.points, axis=1)

    def on_plane(self, rays: Array) -> Array:
        """Where these rays of the camera meet the plane."""
        rays = rays @ self.rotation.T
        return rays * (self.level / np.minimum(rays[:, 2:], -1e-3))

    def add_features(self, ids: Array, rays: Array, sigma: float) -> None:
        """Add features to the state, where their rays meet the plane."""
        points, shared = self.on_plane(rays), slice(_POINTS.start)
        jacobian: Array = np.zeros((len(ids), 3, _POINTS.start))
        jacobian[:, :, _ROTATION], jacobian[:, :, _LEVEL] = -skew(points), points / self.level
        jacobian = jacobian.reshape(-1, _POINTS.start)
        own = self._roughness**2 * points[:, :, None] * points[:, None]
        own += (sigma * self.level) ** 2 * np.eye(3)
        cross_covariance = jacobian @ self._covariance[shared]
        new_covariance = cross_covariance[:, shared] @ jacobian.T + block_diag(*own)
        self._covariance = np.block(
            [[self._covariance, cross_covariance.T], [cross_covariance, new_covariance]]
        )
        self._state, self.ids = np.append(self._state, points), np.append(self.ids, ids)

    def keep(self, which: Array) -> None:
        kept = np.append(np.ones(_POINTS.start, bool), np.repeat(which, 3))
        self._state, self._covariance = self._state[kept], self._covariance[np.ix_(kept, kept)]
        self.ids = self.ids[which]

    def move(
        self, rotation: Array, turn_sigma: float, shift: Array, seen: Array, sigmas: Array
    ) -> tuple[Array, Array]:
        """The update by an image: refine a guess of the pose by where the features are `seen`.

        Features that fit no rigid bed are dropped. Gives the translation and its covariance.
        """
        self.rotation = rotation
        self._state[_TRANSLATION] = shift
        linear_sigma = _GUESS_SIGMA * abs(self.level) + _GUESS_SIGMA_MOVING * np.linalg.norm(shift)
        # The IMU's error is new at each image, but for a wander of its heading.
        covariance, yaw = self._covariance, _ROTATION.stop - 1
        covariance[_HEADING, _HEADING] += (_HEADING_WALK * turn_sigma) ** 2
        covariance[_ROTATION], covariance[:, _ROTATION] = 0.0, 0.0
        covariance[yaw] = covariance[_HEADING]
        covariance[:, yaw] = covariance[:, _HEADING]
        covariance[:6, :6] += np.diag(np.repeat([linear_sigma, turn_sigma], 3) ** 2)

        # Gauss-Newton on the reprojection errors, with the IMU and the bed so far as the prior.
        if len(seen) == 0:
            return self._recentred()
        state, inliers = self._state, np.ones(len(seen), bool)
        for _ in range(2):
            errors, jacobian = self._linearised(state, seen, sigmas)
            cross_covariance = self._covariance @ jacobian.T
            weights = _gated_information(
                jacobian @ cross_covariance + np.eye(len(errors)), errors, inliers
            )
            state = self._state + cross_covariance @ (weights @ errors)
        self._apply_update(state, cross_covariance @ weights @ cross_covariance.T)
        self.keep(inliers)
        return self._recentred()

    def add_echo(self, echo: Array) -> float:
        """The update by an echo, unless it came from something other than the bed.

        Gives the fraction by which the scale has turned out to be wrong, which is mostly 0.
        """
        scale_error = 0.0
        index, sigma = _LEVEL, self._roughness * abs(echo[2])
        bed_height, nearest = self.level, None
        if len(self.ids):
            distances = np.linalg.norm((self.points - echo)[:, :2], axis=1)
            if _MAX_SLOPE * distances.min() < sigma:
                index = _POINTS.start + 3 * distances.argmin() + 2
                sigma = _MAX_SLOPE * distances.min()
                voters = distances.argsort()[: max(len(self._confirming), 1)]
                bed_height = float(np.median(self.points[voters, 2]))
                nearest = int(self.ids[distances.argmin()])
        sigma = np.hypot(sigma, self._range_noise * echo[2])
        error = echo[2] - self._state[index]
        if abs(error) > _ECHO_GATE * np.sqrt(self._covariance[index, index] + sigma**2):
            # Things stand on the bed and swim over it, but nothing echoes from beneath it.
            credible = error < 0 or self._accepted < _ECHOES_TO_RESCALE
            misses_the_bed = (echo[2] - bed_height) / error > 0.5  # and not one feature alone
            self._rejections = self._rejections + 1 if credible and misses_the_bed else 0
            if self._rejections < _ECHOES_TO_RESCALE:
                return 0.0
            scale_error = float(error / self._state[index])
            self._add_scale_noise(scale_error)
        if nearest is not None and len(self._confirming) < _MAX_VOTERS:
            self._confirming.add(nearest)
        self._rejections, self._accepted = 0, self._accepted + 1
        self._update(index, error, sigma)
        return scale_error

    def _linearised(self, state: Array, seen: Array, sigmas: Array) -> tuple[Array, Array]:
        """Errors in sigmas and their derivatives, taken at `state` but referred to the prior."""
        pose = make_pose(
            rotation_from_vector(state[_ROTATION]) @ self.rotation, state[_TRANSLATION]
        )
        plane, by_point, by_camera = project(pose, state[_POINTS].reshape(-1, 3))
        each = np.arange(len(seen))
        by_points = np.zeros((len(seen), 2, len(seen), 3))
        by_points[each, :, each] = by_point
        jacobian = np.zeros((2 * len(seen), len(state)))
        jacobian[:, :6] = by_camera.reshape(-1, 6)
        jacobian[:, _POINTS] = by_points.reshape(len(jacobian), -1)
        jacobian /= np.repeat(sigmas, 2)[:, None]
        errors = ((seen - plane) / sigmas[:, None]).ravel()
        return errors + jacobian @ (state - self._state), jacobian

    def _recentred(self) -> tuple[Array, Array]:
        """Move the origin to the new camera. Gives the translation and its covariance."""
        shift = self._state[_TRANSLATION].copy()
        covariance = self._covariance[_TRANSLATION, _TRANSLATION].copy()
        moved = np.vstack([np.eye(3), np.zeros((4, 3)), (0, 0, 1), *[np.eye(3)] * len(self.ids)])
        self._state -= moved @ shift
        self._covariance -= moved @ self._covariance[_TRANSLATION]
        self._covariance -= self._covariance[:, _TRANSLATION] @ moved.T
        travel = np.linalg.norm(shift) / abs(self.level)
        self._covariance[_LEVEL, _LEVEL] += travel * (self._roughness * self.level) ** 2
        self._add_scale_noise(_SCALE_WALK * np.sqrt(travel))
        return shift, covariance

    def _add_scale_noise(self, sigma: float) -> None:
        self._covariance += sigma**2 * np.outer(self._state, self._state)

    def _update(self, index: int, error: float, sigma: float) -> None:
        cross_covariance = self._covariance[index]
        gain = cross_covariance / (cross_covariance[index] + sigma**2)
        self._apply_update(self._state + gain * error, np.outer(gain, cross_covariance))

    def _apply_update(self, state: Array, reduction: Array) -> None:
        self.rotation = rotation_from_vector(state[_ROTATION]) @ self.rotation
        self.heading += state[_HEADING]
        self._state = state
        self._state[_ROTATION] = self._state[_HEADING] = 0.0
        covariance = self._covariance - reduction
        self._covariance = (covariance + covariance.T) / 2


def _gated_information(covariance: Array, errors: Array, inliers: Array) -> Array:
    """The inverse covariance of the errors, with zeros for the features that do not fit.

    Each feature is tested against all the others, worst first, and cleared in `inliers`.
    """
    weights, out = np.linalg.inv(covariance), ~inliers
    while True:
        rows = np.repeat(out, 2)
        weights -= weights[:, rows] @ np.linalg.solve(weights[np.ix_(rows, rows)], weights[rows])
        inliers[out] = False
        squares = (weights @ errors) ** 2 / np.maximum(weights.diagonal(), 1e-12)
        distances = np.sqrt(squares.reshape(-1, 2).sum(axis=1)) * inliers
        out = distances > max(_OUTLIER_SIGMAS, _WORST_SHARE * distances.max())
        if not out.any():
            return weights
