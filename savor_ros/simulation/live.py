"""Publishes the sensors of a flown dive while it goes on, as a vehicle's drivers would.

The node is `onboard.ros.bag_player`'s, so importing this module needs ROS.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace

from savor_ros.core.geometry import Array
from savor_ros.onboard.ros.bag_player import TF_STATIC, PlayerNode
from savor_ros.onboard.ros.launching.roster import NAMESPACE
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.simulation import drivers
from savor_ros.simulation.dive import Event
from savor_ros.simulation.flown import FlownDive
from savor_ros.simulation.path import START_NS

_MAX_RENDERING = 3  # images; beyond these the camera drops frames, so that its delay is bounded
_CLOCK, _CLOCK_TYPE = "/clock", "rosgraph_msgs/msg/Clock"
_TYPES = {
    "camera": "sensor_msgs/msg/CompressedImage",
    "mbes": "sensor_msgs/msg/PointCloud2",
    "altimeter": "sensor_msgs/msg/Range",
    "imu": "sensor_msgs/msg/Imu",
    "dvl": "marine_acoustic_msgs/msg/Dvl",
    "pressure": "sensor_msgs/msg/FluidPressure",
}


class _Drivers:
    """The dive as the player's `Playback`. It has nothing recorded but its mounts."""

    def __init__(self, dive: FlownDive, sim_time: bool) -> None:
        self._mounts = {sensor: dive.rig.mounts[sensor] for sensor in dive.scenario.fitted}
        self.types = {drivers.DRIVERS[sensor][0]: _TYPES[sensor] for sensor in self._mounts}
        self.types[TF_STATIC] = "tf2_msgs/msg/TFMessage"
        if "camera" in self._mounts:
            self.types[drivers.CAMERA_INFO_TOPIC] = "sensor_msgs/msg/CameraInfo"
        if sim_time:
            self.types[_CLOCK] = _CLOCK_TYPE

    def initial_transforms(self) -> Iterator[bytes]:
        yield to_bytes(drivers.static_transforms(self._mounts))

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, int, bytes]]:
        return iter(())


class LiveDrivers(PlayerNode):
    """A context manager that owns the process's ROS context. Call `move` with each true pose.

    Images are rendered on another thread, so that the other sensors do not wait for them.
    """

    def __init__(
        self,
        dive: FlownDive,
        tick: Callable[[], None] = lambda: None,
        namespace: str = NAMESPACE,
        sim_time: bool = False,
    ) -> None:
        """With `sim_time`, it publishes /clock, and the dive waits for its images."""
        self._sim_time, playback = sim_time, _Drivers(dive, sim_time)
        super().__init__(playback, sorted(playback.types.keys() - {TF_STATIC}), tick, namespace)
        self._dive, self._renderer = dive, ThreadPoolExecutor(1)
        self._rendering: deque[Future[Event]] = deque()
        self.start_ns: int | None = None
        """The stamp of the dive's time 0. Unless it is set before, the first pose is of now."""
        self.images_dropped = 0

    def __enter__(self) -> "LiveDrivers":
        return self

    def __exit__(self, *details: object) -> None:
        self._renderer.shutdown(cancel_futures=True)
        super().__exit__(*details)

    def move(self, seconds: float, world_from_base: Array) -> None:
        """Take the pose at this time of the dive, and publish what has been measured by then."""
        if self.start_ns is None:
            self.start_ns = time.time_ns() - round(seconds * 1e9)
        self.played = seconds
        self._dive.path.add(seconds, world_from_base)
        if self._sim_time:
            clock = {"clock": outgoing.stamp(self.start_ns + round(seconds * 1e9))}
            self.send(_CLOCK, to_bytes(Draft(_CLOCK_TYPE, clock)))
        for number in self._dive.new_images():
            if self._sim_time:
                wait(self._rendering)
                self.publish_images()
            if len(self._rendering) < _MAX_RENDERING:
                self._rendering.append(self._renderer.submit(self._dive.image, number))
            else:
                self.images_dropped += 1
        for event in self._dive.new_readings():
            self._publish(event)
        self.publish_images()

    def publish_images(self) -> None:
        """Publish the images that have been rendered meanwhile."""
        while self._rendering and self._rendering[0].done():
            self._publish(self._rendering.popleft().result())

    def _publish(self, event: Event) -> None:
        assert self.start_ns is not None
        data = replace(event.data, stamp_ns=event.data.stamp_ns - START_NS + self.start_ns)
        for topic, draft in drivers.messages_of(
            replace(event, data=data), self._dive.rig.calibration
        ):
            self.send(topic, to_bytes(draft))
