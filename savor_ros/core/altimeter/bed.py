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

_SHIFT, _TURN, _HEADING, _LEVEL, _POINTS = slice(0, 3), slice(3, 6), 6, 7, slice(8, None)
_OUTLIER_SIGMAS = 4.0
_HEADING_WALK = 0.2  # in one image, as a share of the IMU's noise
_ECHO_SIGMA = 0.005  # of the range
_SLOPE = 0.15  # how fast the bed may rise between an echo and a feature
_SCALE_WALK = 0.01  # over a distance of one altitude
_ECHO_SIGMAS = 2.5
_PATIENCE = 4  # credible echoes in a row that disagree, after which it is the bed that is wrong


class Bed:
    def __init__(self, rotation: Array, heading: float, level: float, roughness: float) -> None:
        """`level` is the plane's height over the camera, so negative."""
        self.rotation, self._roughness = rotation, roughness
        self.ids = np.empty(0, np.int64)
        self.heading = heading  # of the IMU's world in ours
        self._state = np.array([0.0] * _LEVEL + [level])
        self._covariance = np.diag(roughness * self._state) ** 2
        self._objections = self._agreements = 0

    @property
    def level(self) -> float:
        return float(self._state[_LEVEL])

    @property
    def points(self) -> Array:
        return self._state[_POINTS].reshape(-1, 3)

    @property
    def depth_sigmas(self) -> Array:
        variances = self._covariance.diagonal()[_POINTS].reshape(-1, 3).sum(axis=1)
        return np.sqrt(np.maximum(variances, 0)) / np.linalg.norm(self.points, axis=1)

    def on_plane(self, rays: Array) -> Array:
        """Where these rays of the camera meet the plane."""
        rays = rays @ self.rotation.T
        return rays * (self.level / np.minimum(rays[:, 2:], -1e-3))

    def plant(self, ids: Array, rays: Array, sigma: float) -> None:
        """Start features on the plane."""
        points, shared = self.on_plane(rays), slice(_POINTS.start)
        jacobian: Array = np.zeros((len(ids), 3, _POINTS.start))
        jacobian[:, :, _TURN], jacobian[:, :, _LEVEL] = -skew(points), points / self.level
        jacobian = jacobian.reshape(-1, _POINTS.start)
        own = self._roughness**2 * points[:, :, None] * points[:, None]
        own += (sigma * self.level) ** 2 * np.eye(3)
        crossed = jacobian @ self._covariance[shared]
        fresh = crossed[:, shared] @ jacobian.T + block_diag(*own)
        self._covariance = np.block([[self._covariance, crossed.T], [crossed, fresh]])
        self._state, self.ids = np.append(self._state, points), np.append(self.ids, ids)

    def keep(self, which: Array) -> None:
        kept = np.append(np.ones(_POINTS.start, bool), np.repeat(which, 3))
        self._state, self._covariance = self._state[kept], self._covariance[np.ix_(kept, kept)]
        self.ids = self.ids[which]

    def move(
        self, rotation: Array, turn_sigma: float, shift: Array, seen: Array, sigmas: Array
    ) -> tuple[Array, Array]:
        """Refine a guess of the new pose by where the features are `seen` on the unit plane.

        Features that fit no rigid bed are dropped. Gives the translation and its covariance.
        """
        self.rotation = rotation
        self._state[_SHIFT] = shift
        linear_sigma = 0.003 * abs(self.level) + 0.2 * np.linalg.norm(shift)
        # The IMU's error is new at each image, but for a wander of its heading.
        covariance, yaw = self._covariance, _TURN.stop - 1
        covariance[_HEADING, _HEADING] += (_HEADING_WALK * turn_sigma) ** 2
        covariance[_TURN], covariance[:, _TURN] = 0.0, 0.0
        covariance[yaw] = covariance[_HEADING]
        covariance[:, yaw] = covariance[:, _HEADING]
        covariance[:6, :6] += np.diag(np.repeat([linear_sigma, turn_sigma], 3) ** 2)

        # Gauss-Newton on the reprojection errors, with the IMU and the bed so far as the prior.
        if len(seen) == 0:
            return self._recentred()
        state, fits = self._state, np.ones(len(seen), bool)
        for _ in range(2):
            errors, jacobian = self._linearised(state, seen, sigmas)
            crossed = self._covariance @ jacobian.T
            weights = _sifted(jacobian @ crossed + np.eye(len(errors)), errors, fits)
            state = self._state + crossed @ (weights @ errors)
        self._absorb(state, crossed @ weights @ crossed.T)
        self.keep(fits)
        return self._recentred()

    def sound(self, echo: Array) -> float:
        """Take an echo, unless it came from something other than the bed.

        Gives the fraction by which the scale has turned out to be wrong, which is mostly 0.
        """
        upset = 0.0
        index, sigma = _LEVEL, self._roughness * abs(echo[2])
        if len(self.ids):
            distances = np.linalg.norm((self.points - echo)[:, :2], axis=1)
            if _SLOPE * distances.min() < sigma:
                index = _POINTS.start + 3 * distances.argmin() + 2
                sigma = _SLOPE * distances.min()
        sigma = np.hypot(sigma, _ECHO_SIGMA * echo[2])
        error = echo[2] - self._state[index]
        if abs(error) > _ECHO_SIGMAS * np.sqrt(self._covariance[index, index] + sigma**2):
            # Things stand on the bed and swim over it, but nothing echoes from beneath it.
            credible = error < 0 or self._agreements < _PATIENCE
            self._objections = self._objections + 1 if credible else 0
            if self._objections < _PATIENCE:
                return 0.0
            upset = float(error / self._state[index])
            self._loosen_scale(upset)
        self._objections, self._agreements = 0, self._agreements + 1
        self._update(index, error, sigma)
        return upset

    def _linearised(self, state: Array, seen: Array, sigmas: Array) -> tuple[Array, Array]:
        """Errors in sigmas and their derivatives, taken at `state` but referred to the prior."""
        pose = make_pose(rotation_from_vector(state[_TURN]) @ self.rotation, state[_SHIFT])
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
        """Count positions from the new camera."""
        shift, covariance = self._state[_SHIFT].copy(), self._covariance[_SHIFT, _SHIFT].copy()
        moved = np.vstack([np.eye(3), np.zeros((4, 3)), (0, 0, 1), *[np.eye(3)] * len(self.ids)])
        self._state -= moved @ shift
        self._covariance -= moved @ self._covariance[_SHIFT]
        self._covariance -= self._covariance[:, _SHIFT] @ moved.T
        travel = np.linalg.norm(shift) / abs(self.level)
        self._covariance[_LEVEL, _LEVEL] += travel * (self._roughness * self.level) ** 2
        self._loosen_scale(_SCALE_WALK * np.sqrt(travel))
        return shift, covariance

    def _loosen_scale(self, sigma: float) -> None:
        self._covariance += sigma**2 * np.outer(self._state, self._state)

    def _update(self, index: int, error: float, sigma: float) -> None:
        crossed = self._covariance[index]
        gain = crossed / (crossed[index] + sigma**2)
        self._absorb(self._state + gain * error, np.outer(gain, crossed))

    def _absorb(self, state: Array, learnt: Array) -> None:
        self.rotation = rotation_from_vector(state[_TURN]) @ self.rotation
        self.heading += state[_HEADING]
        self._state = state
        self._state[_TURN] = self._state[_HEADING] = 0.0
        covariance = self._covariance - learnt
        self._covariance = (covariance + covariance.T) / 2


def _sifted(covariance: Array, errors: Array, fits: Array) -> Array:
    """The inverse covariance of the errors, with zeros for the features that do not fit.

    Each feature is judged against what all the others say, worst first, and struck from `fits`.
    """
    weights, out = np.linalg.inv(covariance), ~fits
    while True:
        rows = np.repeat(out, 2)
        weights -= weights[:, rows] @ np.linalg.solve(weights[np.ix_(rows, rows)], weights[rows])
        fits[out] = False
        squares = (weights @ errors) ** 2 / np.maximum(weights.diagonal(), 1e-12)
        misfits = np.sqrt(squares.reshape(-1, 2).sum(axis=1)) * fits
        out = misfits > max(_OUTLIER_SIGMAS, 0.7 * misfits.max())
        if not out.any():
            return weights
