"""The true state of a dive, from which every sensor takes its readings."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from savor_ros.core.geometry import Array
from savor_ros.simulation.path import Path, seconds_at
from savor_ros.simulation.rig import Rig
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.scene import build_scene

_MOST_JITTER = 0.45  # of the time between images


class Vehicle:
    """A rig that follows a path through a scene. The world is east, north and up from the sea."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.scene = build_scene(scenario)
        self.path = Path(scenario, self.scene)
        self.rig = Rig(scenario)

    @cached_property
    def image_times_ns(self) -> Array:
        """When each image is taken, on the true clock, which all other sensors keep."""
        return self.path.stamps(self.scenario.camera_rate)

    @cached_property
    def image_stamps_ns(self) -> Array:
        """What the camera stamps them with. Jitter stops short of changing their order."""
        flaws, most = self.rig.flaws, _MOST_JITTER / self.scenario.camera_rate
        noise = self.scenario.random("jitter").standard_normal(len(self.image_times_ns))
        late = flaws.camera_clock_error + np.clip(flaws.stamp_jitter * noise, -most, most)
        return self.image_times_ns + np.rint(late * 1e9).astype(np.int64)

    def pose_at(self, stamp_ns: ArrayLike) -> Array:
        """The exact `world_from_base` at one stamp or many, on the true clock."""
        return self.path.at(seconds_at(stamp_ns))

    def sensor_at(self, sensor: str, stamp_ns: ArrayLike) -> Array:
        return self.pose_at(stamp_ns) @ self.rig.true_mounts[sensor]

    def ranges(self, sensor: str, stamps_ns: Array, directions: Array) -> Array:
        """The true ranges (stamps, beams) along beams ([stamps,] beams, 3) of a sensor."""
        poses = self.sensor_at(sensor, stamps_ns)
        turned = directions @ np.swapaxes(poses[:, :3, :3], 1, 2)
        return self.scene.cast(poses[:, None, :3, 3], turned)
