"""A vehicle that obeys velocity commands, as well as its thrusters and the water let it.

It has no sense of its speed over the ground. A command sets its speed through the water, so the
current carries it off unless whatever steers it makes up for that.
"""

import numpy as np

from savor_ros.core.geometry import Array, rotation_from_rpy, rotation_to_rpy
from savor_ros.simulation.curves import sway
from savor_ros.simulation.path import pose_of
from savor_ros.simulation.scenario import Scenario

STEP = 0.02  # s
COMMAND_TIMEOUT = 0.5  # s without a command, after which the thrusters stop

# These are for surge, sway, heave and yaw, in metres, radians and seconds.
_AXES = [0, 1, 2, 5]  # of a twist
_TOP_SPEEDS = np.array([1.5, 0.7, 0.5, 0.6])
_TOP_ACCELERATIONS = np.array([0.5, 0.3, 0.3, 0.6])
_TIME_CONSTANTS = np.array([1.2, 1.8, 1.5, 0.6])
_THRUSTER_LAG = 0.2  # s
_THRUST_ERROR = 0.15  # the most by which an axis is faster or slower than it is told

_BUOYANT_RISE = 0.02  # m/s, since a vehicle is trimmed to float if it fails
_WEATHERVANE = 0.05  # rad/s of yaw into each m/s of flow from the side
_GUSTS, _GUST_PERIOD = 0.25, 20.0  # as a share of the current on each axis, and in seconds
# The swell: heave in m/s and roll and pitch in radians, and their periods in seconds.
_SWELL = (0.07, 11.0), (np.radians(1.8), 5.5), (np.radians(1.2), 7.5)
# The thrusters push below the centre of drag, so speed tilts the vehicle.
_HEEL, _TRIM = np.radians(6.0), np.radians(-3.0)  # for each m/s of sway, and of surge
_RIGHTING_TIME = 0.8  # s


class SteeredVehicle:
    """Call `command` and `step`, and read `seconds` and `world_from_base`."""

    def __init__(self, scenario: Scenario, world_from_base: Array, duration: float) -> None:
        """It starts adrift at this pose. The gusts and the swell last for `duration` seconds."""
        random, times = scenario.random("steering"), np.arange(-1, duration + 1, STEP)
        self._thrust = 1 + random.uniform(-_THRUST_ERROR, _THRUST_ERROR, len(_AXES))
        toward = np.radians(scenario.current_toward_deg)
        flow = [
            scenario.current * (mean + sway(random, times, _GUSTS, _GUST_PERIOD))
            for mean in (np.cos(toward), np.sin(toward))
        ]
        swell = [sway(random, times, size, period) for size, period in _SWELL]
        self._sea = np.column_stack([*flow, *swell])[round(1 / STEP) :]
        self._steps, self._commanded_at = 0, 0.0
        self._position = world_from_base[:3, 3].copy()
        self._yaw = float(rotation_to_rpy(world_from_base[:3, :3])[2])
        self._command, self._driven, self._speeds = np.zeros((3, len(_AXES)))
        self._tilt = np.zeros(2)

    @property
    def seconds(self) -> float:
        return self._steps * STEP

    @property
    def world_from_base(self) -> Array:
        return pose_of(np.concatenate([self._position, self._attitude]))

    def command(self, twist: Array) -> None:
        """Take a twist (6,) in `base_link`. Roll and pitch cannot be commanded."""
        if np.isfinite(twist).all():
            self._command = np.clip(twist[_AXES] * self._thrust, -_TOP_SPEEDS, _TOP_SPEEDS)
            self._commanded_at = self.seconds

    def step(self) -> None:
        """Move on by `STEP`."""
        is_fresh = self.seconds - self._commanded_at <= COMMAND_TIMEOUT
        self._driven += (self._command * is_fresh - self._driven) * STEP / _THRUSTER_LAG
        accelerations = (self._driven - self._speeds) / _TIME_CONSTANTS
        self._speeds += np.clip(accelerations, -_TOP_ACCELERATIONS, _TOP_ACCELERATIONS) * STEP
        surge, sideways, _, turning = self._speeds
        self._tilt += ((_HEEL * sideways, _TRIM * surge) - self._tilt) * STEP / _RIGHTING_TIME
        velocity = rotation_from_rpy(self._attitude) @ self._speeds[:3] + self._sea_now[:3]
        velocity[2] += _BUOYANT_RISE
        self._position += velocity * STEP
        self._yaw += (turning + _WEATHERVANE * sideways) * STEP
        self._steps += 1

    @property
    def _sea_now(self) -> Array:
        """The water's velocity, and the roll and the pitch that the swell gives."""
        return self._sea[min(self._steps, len(self._sea) - 1)]

    @property
    def _attitude(self) -> Array:
        return np.array([*(self._tilt + self._sea_now[3:]), self._yaw])
