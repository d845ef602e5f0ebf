"""A simulated dive in memory: what its sensors deliver, and the truth."""

import heapq
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import cv2
import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Measurement, Stamped
from savor_ros.core.trajectory import Trajectory
from savor_ros.simulation import echosounders, navigation_sensors, positioning
from savor_ros.simulation.imaging_sonar import ImagingSonar
from savor_ros.simulation.optics import Shutter
from savor_ros.simulation.overlay import FixedOverlay
from savor_ros.simulation.path import seconds_at
from savor_ros.simulation.renderer import Renderer
from savor_ros.simulation.rig import FRAMES
from savor_ros.simulation.scenario import during
from savor_ros.simulation.vehicle import Vehicle

T = TypeVar("T")

_JPEG_QUALITY = 80
_TRUTH_RATE = 20.0
_INSTRUMENTS: dict[str, Callable[[Vehicle], Iterator[Measurement | Estimate]]] = {
    "mbes": echosounders.multibeam,
    "altimeter": echosounders.altimeter,
    "imu": navigation_sensors.imu,
    "dvl": navigation_sensors.dvl,
    "pressure": navigation_sensors.pressure,
    "gnss": navigation_sensors.gnss,
    "odometry": navigation_sensors.odometry,
    "usbl": positioning.usbl,
    "ins": positioning.ins,
}


@dataclass(frozen=True, eq=False)
class CameraImage(Stamped):
    """An image as the camera's driver gives it: distorted and compressed."""

    jpeg: bytes

    def pixels(self) -> Array:
        pixels = cv2.imdecode(np.frombuffer(self.jpeg, np.uint8), cv2.IMREAD_UNCHANGED)
        assert pixels is not None
        return pixels


@dataclass(frozen=True, eq=False)
class Event:
    sensor: str
    arrival_ns: int
    data: Measurement | CameraImage | Estimate


class Dive(Vehicle):
    """Nothing is rendered until it is asked for, and the same scenario gives the same data."""

    @property
    def duration(self) -> float:
        return self.path.duration

    @cached_property
    def truth(self) -> Trajectory:
        """The pose of `base_link` at 20 Hz and at every image."""
        return self.truth_until(self.duration)

    def truth_until(self, seconds: float) -> Trajectory:
        stamps = np.union1d(*map(self.path.stamps, (_TRUTH_RATE, self.scenario.camera_rate)))
        stamps = stamps[(np.diff(stamps, prepend=0) > 10_000) & (seconds_at(stamps) <= seconds)]
        return Trajectory(stamps / 1e9, self.pose_at(stamps))

    @cached_property
    def fixed_mask(self) -> Array:
        """Which pixels of the distorted image show the part, the caption, dirt or the rim."""
        return FixedOverlay(self.scenario).mask

    def events(self, jobs: int = 1, jpegs: Iterable[bytes] | None = None) -> Iterator[Event]:
        """The data of all fitted sensors, in the order of arrival.

        `jpegs` are this dive's images, if they have been rendered before.
        """
        streams = [
            self._images(jobs, jpegs) if sensor == "camera" else self._arrivals(sensor, jobs)
            for sensor in self.scenario.fitted
        ]
        return heapq.merge(*streams, key=lambda event: event.arrival_ns)

    def stream(self, sensor: str, jobs: int = 1) -> Iterator[Any]:
        """The data of one sensor, fitted or not."""
        if sensor == "camera":
            return (event.data for event in self._images(jobs))
        if sensor == "sonar":
            stamps = self.path.stamps(self.scenario.sonar_rate, first=0.023)
            stamps = stamps[~during(self.scenario.sonar_gaps, seconds_at(stamps))]
            return _in_order(ImagingSonar(self).scan, stamps, jobs)
        return _INSTRUMENTS[sensor](self)

    def picture(self, stamp_ns: int) -> CameraImage:
        """The image of this instant on the true clock, stamped with it."""
        seconds, flaws = float(seconds_at(stamp_ns)), self.rig.flaws
        if flaws.readout or flaws.exposure:
            shutter = Shutter(flaws.readout, flaws.exposure)
            pixels = self._renderer.expose(self._camera_track, seconds, shutter)
        else:
            pixels = self._renderer.render(self.sensor_at("camera", stamp_ns), seconds)
        jpeg = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
        return CameraImage(stamp_ns, FRAMES["camera"], jpeg.tobytes())

    @cached_property
    def _renderer(self) -> Renderer:
        return Renderer(self.scenario, self.scene, self.rig.true_calibration, self.rig.port)

    def _camera_track(self, seconds: Array) -> Array:
        return self.path.at(seconds) @ self.rig.base_from_camera

    def _images(self, jobs: int, jpegs: Iterable[bytes] | None = None) -> Iterator[Event]:
        """An image arrives when it is taken, or at its stamp if that is later."""
        if jpegs is None:
            jpegs = (picture.jpeg for picture in _in_order(self.picture, self.image_times_ns, jobs))
        times = self.image_times_ns.tolist(), self.image_stamps_ns.tolist()
        for taken_ns, stamp_ns, jpeg in zip(*times, jpegs, strict=True):
            picture = CameraImage(stamp_ns, FRAMES["camera"], jpeg)
            yield Event("camera", max(taken_ns, stamp_ns), picture)

    def _arrivals(self, sensor: str, jobs: int) -> Iterator[Event]:
        delay_ns = self._delay_ns(sensor)
        for data in self.stream(sensor, jobs):
            yield Event(sensor, data.stamp_ns + delay_ns, data)

    def _delay_ns(self, sensor: str) -> int:
        delays = dict.fromkeys(("mbes", "altimeter", "sonar"), self.scenario.range_delay)
        return round((delays | {"usbl": self.scenario.usbl_delay}).get(sensor, 0.0) * 1e9)


def _in_order(make: Callable[[int], T], stamps: Array, jobs: int) -> Iterator[T]:
    """`make` of each stamp, on several threads that keep only a little ahead."""
    if jobs == 1:
        yield from map(make, stamps.tolist())
        return
    with ThreadPoolExecutor(jobs) as pool:
        pending: deque[Future[T]] = deque()
        for stamp_ns in stamps.tolist():
            pending.append(pool.submit(make, stamp_ns))
            if len(pending) > 2 * jobs:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
