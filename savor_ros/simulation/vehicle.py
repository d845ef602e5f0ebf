"""The true state of a dive, from which every sensor takes its readings."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from savor_ros.core.geometry import Array, invert, pose_to_vector
from savor_ros.simulation.path import Path, seconds_at
from savor_ros.simulation.rig import Rig
from savor_ros.simulation.scenario import Scenario, during
from savor_ros.simulation.scene import build_scene

GRAVITY = 9.80665
WHOLE = slice(None)  # of a sensor's stamps
_MOST_JITTER = 0.45  # of the time between images
NUDGE_NS = 10_000_000  # the step of the central differences


class Vehicle:
    """A rig that follows a path through a scene. The world is east, north and up from the sea."""

    def __init__(self, scenario: Scenario, path: Path | None = None) -> None:
        """Without a `path`, the vehicle takes the one that the scenario plans."""
        self.scenario = scenario
        self.scene = build_scene(scenario)
        self.path = path or Path(scenario, self.scene)
        self.rig = Rig(scenario)

    @cached_property
    def image_times_ns(self) -> Array:
        """When each image is taken, on the true clock, which all other sensors keep."""
        return self.path.stamps(self.scenario.camera_rate)[self._images_sent]

    @cached_property
    def image_stamps_ns(self) -> Array:
        """What the camera stamps them with. Jitter stops short of changing their order."""
        flaws, most = self.rig.flaws, _MOST_JITTER / self.scenario.camera_rate
        noise = self.scenario.random("jitter").standard_normal(len(self._images_sent))
        late = flaws.camera_clock_error + np.clip(flaws.stamp_jitter * noise, -most, most)
        return self.image_times_ns + np.rint(late * 1e9).astype(np.int64)[self._images_sent]

    @cached_property
    def _images_sent(self) -> Array:
        """Which ticks of the camera's clock give an image."""
        ticks_ns = self.path.stamps(self.scenario.camera_rate)
        return ~during(self.scenario.camera_gaps, seconds_at(ticks_ns))

    def pose_at(self, stamp_ns: ArrayLike) -> Array:
        """The exact `world_from_base` at one stamp or many, on the true clock."""
        return self.path.at(seconds_at(stamp_ns))

    def sensor_at(self, sensor: str, stamp_ns: ArrayLike) -> Array:
        return self.pose_at(stamp_ns) @ self.rig.true_mounts[sensor]

    def twists(self, sensor: str, stamps_ns: Array) -> Array:
        """The sensor's velocity and rate of turn, in its own frame."""
        before, now, after = self._poses_around(sensor, stamps_ns)
        back, seconds = invert(now), 2 * NUDGE_NS / 1e9
        return (pose_to_vector(back @ after) - pose_to_vector(back @ before)) / seconds

    def specific_forces(self, sensor: str, stamps_ns: Array) -> Array:
        """The acceleration of the sensor's own place, less that of gravity, in its own frame."""
        before, now, after = self._poses_around(sensor, stamps_ns)
        forces = (before - 2 * now + after)[:, :3, 3] / (NUDGE_NS / 1e9) ** 2 + (0, 0, GRAVITY)
        return np.einsum("nji,nj->ni", now[:, :3, :3], forces)

    def _poses_around(self, sensor: str, stamps_ns: Array) -> list[Array]:
        return [self.sensor_at(sensor, stamps_ns + k * NUDGE_NS) for k in (-1, 0, 1)]

    def ranges(self, sensor: str, stamps_ns: Array, directions: Array) -> Array:
        """The true ranges (stamps, beams) along beams ([stamps,] beams, 3) of a sensor."""
        poses = self.sensor_at(sensor, stamps_ns)
        turned = directions @ np.swapaxes(poses[:, :3, :3], 1, 2)
        return self.scene.cast(poses[:, None, :3, 3], turned)
