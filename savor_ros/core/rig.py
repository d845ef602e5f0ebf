"""The rig as the odometry finds it: corrections to the stated lens, mounts and clocks.

`QUANTITIES` lists the corrections, and `RigEstimate` holds their values. `Lens` is the model of the
first eight.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from savor_ros.core.geometry import Array

_DEG = 180 / np.pi
_OBSERVED_RATIO = 0.5  # a sigma below this share of the prior's was measured by the dive
_UNDISTORT_STEPS = 8
_UNDISTORT_TOLERANCE = 2e-4  # a step so short leaves an error of a hundredth of itself
_RADIUS_RATIOS = 0.2, 2.0  # the limits of the ideal radius over the distorted one
_MIN_SLOPE = 0.2  # of the distorted radius by the ideal one; a lens folds the image at zero
FIELDS = ("names", "values", "sigmas", "prior_sigmas", "up", "aids")  # of `to_fields`


@dataclass(frozen=True)
class Quantity:
    """One correction. Its SI value times `per_si` is its value in `unit`, as people read it."""

    name: str
    label: str
    unit: str
    per_si: float


QUANTITIES = (
    # The first eight correct the stated calibration. The principal point is in focal lengths.
    Quantity("focal_length", "focal length", "%", 100.0),
    Quantity("principal_x", "principal point, across", "% of the focal length", 100.0),
    Quantity("principal_y", "principal point, down", "% of the focal length", 100.0),
    Quantity("k1", "radial distortion k1", "", 1.0),
    Quantity("k2", "radial distortion k2", "", 1.0),
    Quantity("p1", "tangential distortion p1", "", 1.0),
    Quantity("p2", "tangential distortion p2", "", 1.0),
    Quantity("k3", "radial distortion k3", "", 1.0),
    # From the first row to the last. An image's stamp is that of its middle row.
    Quantity("readout", "shutter readout", "ms", 1000.0),
    # Along and about the axes of `base_link`, with the camera where its stated mount puts it.
    Quantity("sonar_x", "sonar against camera, forward", "cm", 100.0),
    Quantity("sonar_y", "sonar against camera, to port", "cm", 100.0),
    Quantity("sonar_z", "sonar against camera, up", "cm", 100.0),
    Quantity("sonar_roll", "sonar against camera, roll", "°", _DEG),
    Quantity("sonar_pitch", "sonar against camera, pitch", "°", _DEG),
    Quantity("sonar_yaw", "sonar against camera, yaw", "°", _DEG),
    # Added to that sensor's stamps, a clock correction gives the camera's time.
    Quantity("sonar_clock", "sonar's clock against camera's", "ms", 1000.0),
    Quantity("sound_speed", "speed of sound", "%", 100.0),
    Quantity("imu_roll", "IMU against camera, roll", "°", _DEG),
    Quantity("imu_pitch", "IMU against camera, pitch", "°", _DEG),
    Quantity("imu_yaw", "IMU against camera, yaw", "°", _DEG),
    Quantity("imu_clock", "IMU's clock against camera's", "ms", 1000.0),
)


@dataclass(frozen=True)
class Lens:
    """A plumb_bob lens on the unit image plane, or a correction to each of its numbers.

    A ray that meets that plane at x is seen at
    (1 + focal) · plumb_bob(x; k1, k2, p1, p2, k3) + (centre_x, centre_y).
    """

    focal: float = 0.0
    centre_x: float = 0.0
    centre_y: float = 0.0
    k1: float = 0.0
    k2: float = 0.0
    p1: float = 0.0
    p2: float = 0.0
    k3: float = 0.0  # what a flat port leaves of any fit without it

    def distort(self, ideal: Array) -> Array:
        """Where points (…, 2) of the unit image plane are seen."""
        plane = _as_complex(ideal)
        squared = plane.real**2 + plane.imag**2
        distorted = plane * self.radial(squared)[0] + self._tangential(plane)
        return _as_pairs((1 + self.focal) * distorted + complex(self.centre_x, self.centre_y))

    def undistort(self, seen: Array) -> Array:
        """The inverse of `distort`, by Newton's method on the radius.

        Beyond the radius at which the lens folds the image there is no inverse, and the steps would
        diverge. They are bounded, so such a point gives a finite ray that does not fit it.
        """
        distorted = (_as_complex(seen) - complex(self.centre_x, self.centre_y)) / (1 + self.focal)
        plane, radius, ratio = distorted, np.abs(distorted), np.ones(distorted.shape)
        for _ in range(_UNDISTORT_STEPS):
            shift = self._tangential(plane)
            radial = distorted - np.where(np.abs(shift) < radius, shift, 0)
            squared = (radial.real**2 + radial.imag**2) * ratio * ratio
            gain, by_squared = self.radial(squared)
            slope = np.maximum(gain + 2 * squared * by_squared, _MIN_SLOPE)
            ratio = np.clip(ratio - (ratio * gain - 1) / slope, *_RADIUS_RATIOS)
            before, plane = plane, radial * ratio
            if not plane.size or np.abs(plane - before).max() < _UNDISTORT_TOLERANCE:
                break
        return _as_pairs(plane)

    def radial(self, squared: Array) -> tuple[Array, Array]:
        """The gain at these squared radii, and its derivative by them."""
        cubic = squared * self.k3
        return (
            1 + squared * (self.k1 + squared * (self.k2 + cubic)),
            self.k1 + squared * (2 * self.k2 + 3 * cubic),
        )

    def _tangential(self, plane: Array) -> Array:
        shift = complex(self.p2, self.p1)
        return plane * (2 * shift * plane.conj() + shift.conjugate() * plane)


def _as_complex(pairs: Array) -> Array:
    return np.ascontiguousarray(pairs, float).view(complex)[..., 0]


def _as_pairs(plane: Array) -> Array:
    return np.ascontiguousarray(plane)[..., None].view(float)


@dataclass(frozen=True, eq=False)
class RigEstimate:
    """The online calibration, in SI units and in the order of `QUANTITIES`. A quantity that is held
    fixed has a prior sigma of zero.
    """

    values: Array
    sigmas: Array
    prior_sigmas: Array
    up: Array | None = None  # the vertical in `odom`, once an IMU or pressure has measured it
    aids: tuple[str, ...] = ()  # those of gyro, attitude, pressure, accelerometer and dvl in use
    # In rad/s and m/s² along the base's axes, if that sensor is in use. Neither is sent or stored.
    gyro_bias: Array | None = None
    accelerometer_bias: Array | None = None

    @classmethod
    def as_stated(cls, up: Array, aids: tuple[str, ...]) -> "RigEstimate":
        """Of a method that calibrates nothing, but knows the vertical."""
        values, sigmas, prior_sigmas = np.zeros((3, len(QUANTITIES)))
        return cls(values, sigmas, prior_sigmas, up, aids)

    @property
    def lens(self) -> Lens:
        return Lens(*self.values[:8].tolist())

    @property
    def is_shown(self) -> Array:
        """Which quantities the motion has made observable; the others rest on their priors."""
        return self.sigmas < _OBSERVED_RATIO * self.prior_sigmas

    def value(self, name: str) -> float:
        return float(self.values[[quantity.name for quantity in QUANTITIES].index(name)])


def to_fields(rig: RigEstimate) -> dict[str, Any]:
    """The form in which a rig is both sent and stored.

    Quantities go by name, so that a release can read what one with other quantities wrote. Every
    number is finite: a quantity that is not goes back to its prior, and an unknown `up` is zero.
    """
    known = np.isfinite(rig.values) & np.isfinite(rig.sigmas)
    return {
        "names": [quantity.name for quantity in QUANTITIES],
        "values": np.where(known, rig.values, 0.0),
        "sigmas": np.where(known, rig.sigmas, rig.prior_sigmas),
        "prior_sigmas": rig.prior_sigmas,
        "up": rig.up if rig.up is not None and np.isfinite(rig.up).all() else np.zeros(3),
        "aids": list(rig.aids),
    }


def from_fields(fields: Mapping[str, Any]) -> RigEstimate:
    """The inverse of `to_fields`. A quantity that is not named is taken to be held fixed.

    It raises ValueError if the arrays do not fit together.
    """
    columns = (np.array(fields[name], float) for name in ("values", "sigmas", "prior_sigmas"))
    rows = dict(zip(fields["names"], zip(*columns, strict=True), strict=True))
    table = np.array([rows.get(quantity.name, (0.0, 0.0, 0.0)) for quantity in QUANTITIES])
    up = np.array(fields["up"], float).reshape(3)
    if not (np.isfinite(table).all() and np.isfinite(up).all()):
        raise ValueError("a number is not finite")
    values, sigmas, prior_sigmas = table.T
    aids = tuple(map(str, fields["aids"]))
    return RigEstimate(values, sigmas, prior_sigmas, up if up.any() else None, aids)
