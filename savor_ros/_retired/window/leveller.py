"""Takes the slow drift out of roll and pitch, and finds the lens error that causes most of it.

A camera over a flat bed cannot tell a creeping pitch from a slope, and a little uncorrected radial
distortion, as behind any flat port, makes pitch creep steadily and shortens the track. A vehicle's
mean attitude does not creep, nor does an IMU's. A Kalman filter explains the tilt that it sees as
the tilt at the start, trim, wobble and drift, and only the drift is removed. It runs on distance,
counted in scene depths, so a hovering or hand-held rig is left alone.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, rotation_from_vector

_DRIFT, _CURL, _START, _TRIM, _WOBBLE = (slice(i, i + 2) for i in range(0, 10, 2))  # about x, y
_LENS = 10
_DRIFT_WALK = 2e-4  # radians over one depth
_CURL_SIGMA = 2e-4  # radians a depth: steady drift that the lens does not explain
_CURL_WALK = 1e-5
_START_SIGMA = np.radians(10.0)
_TRIM_SIGMA = np.radians(2.0)
_WOBBLE_DEPTHS = 1.0  # how far a vehicle goes before its wobble is new
_MANOEUVRE = np.radians(20.0)  # a tilt this far from the expected says nothing of drift
_LONGEST_MANOEUVRE = 10.0  # depths; a tilt that lasts longer is an error after all
_GOOD_LENS = 3e-4  # the radial coefficient that is left after a good calibration
_LENS_WALK = 1e-5
_WORST_LENS = 0.5


@dataclass(frozen=True, eq=False)
class Step:
    """From one keyframe to the next."""

    depths: float  # its length
    tilt_by_lens: Array  # how its tilt about the world's x and y changes with the lens correction
    lens: float  # the radial coefficient that the images alone suggest
    lens_sigma: float
    shows_lens: bool = True  # if not, the correction stays as it is


class Leveller:
    def __init__(self, wobble: float) -> None:
        """`wobble` is how far the given vertical is taken to stray from the true one."""
        self.lens = 0.0  # the radial coefficient to correct for
        self._wobble = wobble
        self._manoeuvre_depths = 0.0
        self._state = np.zeros(11)
        sigmas = np.repeat([0.0, _CURL_SIGMA, _START_SIGMA, _TRIM_SIGMA, wobble], 2)
        self._covariance = np.diag(np.append(sigmas, _WORST_LENS) ** 2)

    def doubt(self, sigma: float) -> None:
        """The vehicle may have tilted by this much unseen."""
        self._covariance[_DRIFT, _DRIFT] += sigma**2 * np.eye(2)

    def observe(self, world_from_base: Array, up_in_base: Array | None) -> None:
        if up_in_base is None:
            return
        up = world_from_base[:3, :3] @ up_in_base
        model = np.zeros((2, 11))
        model[:, _DRIFT] = model[:, _START] = model[:, _WOBBLE] = np.eye(2)
        model[:, _TRIM] = _heading(world_from_base)
        surprise = np.array([-up[1], up[0]]) - model @ self._state
        if (size := float(np.linalg.norm(surprise))) > _MANOEUVRE:
            if self._manoeuvre_depths < _LONGEST_MANOEUVRE:
                return
            self.doubt(size)
        self._manoeuvre_depths = 0.0
        spread = self._covariance @ model.T
        gain = spread @ np.linalg.inv(model @ spread + (self._wobble / 2) ** 2 * np.eye(2))
        self._state += gain @ surprise
        updated = self._covariance - gain @ spread.T
        self._covariance = (updated + updated.T) / 2  # or rounding grows until the filter fails

    def advance(self, step: Step, world_from_base: Array, up_in_base: Array | None) -> Array:
        """Update `lens`, and give the turn of the world that undoes the drift before this step."""
        memory = np.exp(-step.depths / _WOBBLE_DEPTHS)
        change = np.eye(11)
        change[_DRIFT, _CURL] = step.depths * _heading(world_from_base)
        change[_DRIFT, _LENS] = -step.tilt_by_lens
        change[_WOBBLE, _WOBBLE] *= memory
        walk = (
            step.depths
            * np.array([*np.repeat([_DRIFT_WALK, _CURL_WALK, 0, 0, 0], 2), _LENS_WALK]) ** 2
        )
        walk[_WOBBLE] = self._wobble**2 * (1 - memory**2)
        self._state = change @ self._state
        self._state[_DRIFT] += step.tilt_by_lens * self.lens
        self._covariance = change @ self._covariance @ change.T + np.diag(walk)
        self._manoeuvre_depths += step.depths * (up_in_base is not None)
        self.observe(world_from_base, up_in_base)

        lens = self._believed_lens(step) if step.shows_lens else self.lens
        by_lens = self._covariance[_DRIFT, _LENS] / self._covariance[_LENS, _LENS]
        drift = self._state[_DRIFT] + by_lens * (lens - self._state[_LENS])
        self._state[_DRIFT] -= drift
        drift += step.tilt_by_lens * (lens - self.lens)  # the new lens mends this step itself
        self.lens = lens
        return rotation_from_vector((*-drift, 0.0))

    def _believed_lens(self, step: Step) -> float:
        """The filter's lens error, shrunk toward none unless the evidence for one is plain."""
        lens, variance = self._state[_LENS], self._covariance[_LENS, _LENS]
        by_images = 25 * max(step.lens**2 - 4 * step.lens_sigma**2, 0.0)
        by_tilt = max(lens**2 - 9 * variance, 0.0)
        prior = _GOOD_LENS**2 + by_images + by_tilt
        limit = min(4 * (abs(step.lens) + step.lens_sigma), _WORST_LENS)
        return float(np.clip(lens * prior / (prior + variance), -limit, limit))


def _heading(world_from_base: Array) -> Array:
    (xx, xy), (yx, yy) = world_from_base[:2, :2]
    return rotation_from_vector((0.0, 0.0, np.arctan2(yx - xy, xx + yy)))[:2, :2]
