"""The true state of a dive, from which every sensor takes its readings."""

import numpy as np
from numpy.typing import ArrayLike

from savor_ros.core.geometry import Array
from savor_ros.simulation.path import Path, seconds_at
from savor_ros.simulation.rig import Rig
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.scene import build_scene


class Vehicle:
    """A rig that follows a path through a scene. The world is east, north and up from the sea."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.scene = build_scene(scenario)
        self.path = Path(scenario, self.scene)
        self.rig = Rig(scenario)

    def pose_at(self, stamp_ns: ArrayLike) -> Array:
        """The exact `world_from_base` at one header stamp or many."""
        return self.path.at(seconds_at(stamp_ns))

    def sensor_at(self, sensor: str, stamp_ns: ArrayLike) -> Array:
        mount = self.rig.base_from_camera if sensor == "camera" else self.rig.mounts[sensor]
        return self.pose_at(stamp_ns) @ mount

    def ranges(self, sensor: str, stamps_ns: Array, directions: Array) -> Array:
        """The true ranges (stamps, beams) along beams ([stamps,] beams, 3) of a sensor."""
        poses = self.sensor_at(sensor, stamps_ns)
        turned = directions @ np.swapaxes(poses[:, :3, :3], 1, 2)
        return self.scene.cast(poses[:, None, :3, 3], turned)
