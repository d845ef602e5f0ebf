"""Converts GNSS fixes to `map`, and rejects outliers with a χ² gate."""

from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import GnssFix
from savor_ros.core.settings.navigation import NavigationSettings

_MIN_SIGMA, _MAX_SIGMA = 0.02, 30.0  # m; RTK is no better, and a worse fix is of no use
_MAX_AGE = 2.0  # s over which a fix can be moved to its node by the velocity
_MAX_ANTENNA_DEPTH = 1.0  # m; allows for waves, and for weather in the pressure
_SUBMERGED = 20.0  # s without a fix
_GATE = 16.0  # χ² of two degrees: one true fix in 3000 fails
_FIXES_TO_START = 3  # that agree, so that one outlier cannot set the origin
_FIXES_TO_OVERRULE = 10  # multipath rarely agrees with itself for so long
_MAX_PLANAR_DISTANCE = 1e3  # m within which the tangent plane is good to shift an origin
_FIRST_FIX_SLACK = 20  # sigmas, so that the first fix alone sets the position


@dataclass(frozen=True, eq=False)
class Fix:
    """A GNSS position that has passed the gate."""

    east_north: Array  # of the base, in `map`
    sigma: float
    slack: float  # m, extra sigma on the odometry into this node, so that the fix can overrule it


@dataclass(frozen=True)
class Resurfacing:
    """Where the track had the vehicle when GNSS came back: the usual check of a dive."""

    time: float
    east_north: list[float]
    covariance: list[list[float]]
    distance_to_fix: float


class Gnss:
    """Gives at most one fix a node. The first few that agree set the origin."""

    def __init__(
        self, counts: Counter[str], default_sigma: float = NavigationSettings.gnss_noise
    ) -> None:
        self._counts, self._default_sigma = counts, default_sigma
        self._waiting: deque[tuple[GnssFix, Array]] = deque(maxlen=200)
        self._rejected: list[Array] = []  # the innovations of consecutive rejected fixes
        self._candidate_origin: GeoOrigin | None = None
        self._fixed_at = 0.0
        self.origin: GeoOrigin | None = None
        self.resurfacing: Resurfacing | None = None  # the latest

    def add(self, fix: GnssFix, base_from_antenna: Array) -> None:
        latitude, longitude = fix.latitude_deg, fix.longitude_deg
        on_earth = abs(latitude) <= 90 and abs(longitude) <= 360 and (latitude or longitude)
        if on_earth and _sigma(fix, self._default_sigma) <= _MAX_SIGMA:
            self._waiting.append((fix, base_from_antenna[:3, 3]))
        else:
            self._counts["GNSS messages without a fix"] += 1

    def keep(self, origin: GeoOrigin | None) -> None:
        """Before the first fix: use an origin that was set earlier."""
        self.origin = self._candidate_origin = origin

    def rewind(self) -> None:
        self._waiting.clear()

    def take(
        self, time: float, pose: Array, covariance: Array, velocity: Array, depth: float | None
    ) -> Fix | None:
        """The newest fix up to `time`, if it is consistent with this pose in `map`."""
        newest = None
        while self._waiting and self._waiting[0][0].time <= time:
            newest = self._waiting.popleft()
        if newest is None or time - newest[0].time > _MAX_AGE:
            return None
        fix, sigma = newest[0], _sigma(newest[0], self._default_sigma)
        antenna = pose[:3, :3] @ newest[1] - velocity * (time - fix.time)
        if depth is not None and depth - antenna[2] > _MAX_ANTENNA_DEPTH:
            self._counts["fixes under water"] += 1
            return None

        expected = pose[:2, 3] + antenna[:2]
        if self._candidate_origin is None:
            self._candidate_origin = GeoOrigin(fix.latitude_deg, fix.longitude_deg).moved(-expected)
        innovation = (
            self._candidate_origin.east_north(fix.latitude_deg, fix.longitude_deg) - expected
        )
        if self.origin is None:
            self._fixed_at = time
            return self._initialise_origin(innovation, pose, sigma)
        taken = self._gated(innovation, pose, covariance[:2, :2], sigma)
        if taken is not None:
            if time - self._fixed_at > _SUBMERGED:
                position, spread = pose[:2, 3].tolist(), covariance[:2, :2].tolist()
                self.resurfacing = Resurfacing(
                    time, position, spread, float(np.linalg.norm(innovation))
                )
            self._fixed_at = time
            self._counts["fixes used"] += 1
        return taken

    def _gated(self, innovation: Array, pose: Array, covariance: Array, sigma: float) -> Fix | None:
        spread = covariance + 2 * sigma**2 * np.eye(2)
        if innovation @ np.linalg.solve(spread, innovation) <= _GATE:
            self._rejected.clear()
            return Fix(pose[:2, 3] + innovation, sigma, 0.0)
        self._counts["wild fixes"] += 1
        if self._run_length(innovation, sigma) < _FIXES_TO_OVERRULE:
            return None
        self._counts["wild fixes"] -= len(self._rejected)
        self._counts["positions overruled by GNSS"] += 1
        self._rejected.clear()
        return Fix(pose[:2, 3] + innovation, sigma, float(np.linalg.norm(innovation)))

    def _initialise_origin(self, innovation: Array, pose: Array, sigma: float) -> Fix | None:
        assert self._candidate_origin is not None
        run = len(self._rejected)
        if self._run_length(innovation, sigma) <= run:
            self._counts["wild fixes"] += 1
            if np.linalg.norm(innovation) > _MAX_PLANAR_DISTANCE:  # begin again at the next fix
                self._candidate_origin, self._rejected = None, []
            else:  # begin again at this fix
                self._candidate_origin = self._candidate_origin.moved(innovation)
                self._rejected = [np.zeros(2)]
        if len(self._rejected) < _FIXES_TO_START:
            return None
        assert self._candidate_origin is not None
        mean = np.mean(self._rejected, axis=0)
        self.origin = self._candidate_origin = self._candidate_origin.moved(mean)
        self._rejected.clear()
        return Fix(pose[:2, 3] + innovation - mean, sigma, _FIRST_FIX_SLACK * sigma)

    def _run_length(self, innovation: Array, sigma: float) -> int:
        """How many fixes in a row, with this one, have had the same innovation."""
        if self._rejected and np.sum((innovation - self._rejected[-1]) ** 2) > 2 * _GATE * sigma**2:
            self._rejected.clear()
        self._rejected.append(innovation)
        return len(self._rejected)


def _sigma(fix: GnssFix, default: float) -> float:
    variance = np.nan if fix.covariance is None else np.diag(fix.covariance).max()
    return max(float(np.sqrt(variance)), _MIN_SIGMA) if variance > 0 else default
