"""What the sensors deliver, in SI units and in each sensor's own frame."""

from dataclasses import dataclass

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.geometry import Array

TIME_JUMP_NS = 1_000_000_000  # a stamp further back than this is a new clock, not a late message


@dataclass(frozen=True, eq=False)
class Stamped:
    stamp_ns: int  # the header stamp, kept whole so that it survives the trip back to a message
    frame_id: str

    @property
    def time(self) -> float:
        return self.stamp_ns / 1e9


@dataclass(frozen=True, eq=False)
class Frame(Stamped):
    """An undistorted image: enhanced mono8 for tracking, or plain mono8 or BGR for the cloud."""

    pixels: Array
    camera: Pinhole
    source: Calibration | None = None  # by which it was undistorted, if that is known
    mask: Array | None = None  # mono8 of the same size: nonzero where the view is not ground


@dataclass(frozen=True, eq=False)
class Ping(Stamped):
    """One ping of a multibeam, or of an altimeter, which has one beam."""

    directions: Array  # (N, 3) unit vectors; NaN where a missing beam's direction is unknown
    ranges: Array  # (N,) NaN for a missing beam
    frequency: float = 0.0  # 0 when the driver does not say

    @property
    def points(self) -> Array:
        """The returns (M, 3), without the missing beams."""
        return (self.directions * self.ranges[:, None]).compress(self.ranges > 0, axis=0)


@dataclass(frozen=True, eq=False)
class SonarScan(Stamped):
    """One frame of an imaging sonar."""

    intensity: Array  # (ranges, beams) float32, 0 to 1
    ranges: Array  # (ranges,) rising
    bearings: Array  # (beams,) rising; in the fan frame: x is the boresight, bearing turns toward y
    aperture: float  # the full opening in elevation
    sensor_from_fan: Array  # the fan frame within `frame_id`


@dataclass(frozen=True, eq=False)
class ImuSample(Stamped):
    world_from_imu: Array | None  # (3, 3) with z up; None when the IMU gives no orientation
    angular_velocity: Array
    acceleration: Array


@dataclass(frozen=True, eq=False)
class DvlSample(Stamped):
    velocity: Array | None  # (3,) over the bottom; None without bottom lock
    covariance: Array | None  # (3, 3); None when unknown
    beams: Array  # (N, 3) where the beams met the bottom; empty when the driver does not say


@dataclass(frozen=True, eq=False)
class PressureSample(Stamped):
    pressure: float


@dataclass(frozen=True, eq=False)
class GnssFix(Stamped):
    latitude_deg: float
    longitude_deg: float
    covariance: Array | None  # (2, 2) east and north; None when unknown


@dataclass(frozen=True, eq=False)
class PositionSample(Stamped):
    """Of the point that `frame_id` names, by a USBL or by the vehicle's own navigation."""

    source: str  # usbl or navigation
    place: Array  # (2,) east and north, or longitude and latitude in degrees; NaN with no fix
    depth: float  # this and the next are NaN when unknown
    sigma: float  # of east and of north
    is_geographic: bool


Measurement = Ping | SonarScan | ImuSample | DvlSample | PressureSample | GnssFix | PositionSample
