"""A trial of pipe following: where the vehicle starts, and how well it keeps to the wanted line."""

from dataclasses import dataclass, replace

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.settings.follower import FollowerSettings
from savor_ros.simulation.dynamics import SteeredVehicle
from savor_ros.simulation.flown import FlownDive
from savor_ros.simulation.path import pose_of
from savor_ros.simulation.scenario import Scenario

RUN_IN = 8.0  # m before the route, in which the vehicle finds the pipe and closes on it

# How a pilot leaves the vehicle: so far to a side of the line, above it, and off its heading.
_START_ASIDE, _START_ABOVE, _START_ASKEW_DEG = (0.8, 1.5), (0.0, 0.6), 15.0
_SLOWEST = 0.5  # the share of the wanted speed below which a trial runs out of time
_SPARE_TIME = 30.0  # s


@dataclass(frozen=True)
class FollowingScore:
    """Errors are of the true `base_link` from the wanted line, in metres, after the run-in."""

    followed: float  # m east, of the route's length
    rms: float  # in three dimensions
    rms_across: float
    rms_height: float
    worst: float
    clearance: float  # the least distance to the seabed or a pipe, from the very start


class FollowingTrial:
    """A steered vehicle, and the sensors that it carries, beside the pipe of a scenario."""

    def __init__(self, scenario: Scenario, wanted: FollowerSettings) -> None:
        if not wanted.speed:
            raise InputError("follower.speed is 0, so the trial would never end; raise it")
        self._wanted, self._length = wanted, scenario.length
        duration = (scenario.length + RUN_IN) / (_SLOWEST * wanted.speed) + _SPARE_TIME
        self.dive = FlownDive(scenario, duration)
        if (pipe := self.dive.scene.pipe) is None:
            raise InputError("there is no pipe to follow; set pipe_diameter, on a path over a bed")
        self._pipe, random = pipe, scenario.random("start")
        aside = random.uniform(*_START_ASIDE) * random.choice((-1, 1))
        place = self.wanted_line(np.array(-RUN_IN))
        place += (0, aside, random.uniform(*_START_ABOVE))
        yaw = np.arctan(pipe.route.tangent(np.array(-RUN_IN))[1])
        yaw += np.radians(random.uniform(-_START_ASKEW_DEG, _START_ASKEW_DEG))
        self.vehicle = SteeredVehicle(scenario, pose_of(np.array([*place, 0, 0, yaw])), duration)

    @property
    def has_arrived(self) -> bool:
        return bool(self.vehicle.world_from_base[0, 3] >= self._length)

    @property
    def is_out_of_time(self) -> bool:
        return self.vehicle.seconds >= self.dive.duration

    def wanted_line(self, x: Array) -> Array:
        """The points (…, 3) at the wanted offset and height from the pipe at these x."""
        heading = np.arctan(self._pipe.route.tangent(x)[1])
        left = np.stack([-np.sin(heading), np.cos(heading), 0 * heading], axis=-1)
        above = 0, 0, self._pipe.diameter / 2 + self._wanted.height
        return self._pipe.centre(x) + self._wanted.offset * left + above

    def errors(self, places: Array) -> tuple[Array, Array, Array]:
        """For places (N, 3): the pipe's x abreast of each, and how far left and high each is."""
        x = places[:, 0]
        for _ in range(5):  # each round gains a factor of the distance over the bend's radius
            heading = np.arctan(self._pipe.route.tangent(x)[1])
            east, north, up = (places - self.wanted_line(x)).T
            cos, sin = np.cos(heading), np.sin(heading)
            x = x + (east * cos + north * sin) * cos
        return x, north * cos - east * sin, up

    def score(self, until: float = np.inf) -> FollowingScore:
        """Of the flight up to this time. The errors are NaN if it ended in the run-in."""
        places = self.dive.truth_until(min(until, self.dive.path.known_until)).positions
        clearance = float(self.dive.scene.distance(places).min())
        x, left, up = self.errors(places)
        if not (on_route := x >= 0).any():
            return FollowingScore(0.0, np.nan, np.nan, np.nan, np.nan, clearance)
        squares = np.square([left[on_route], up[on_route]])
        across, height = np.sqrt(squares.mean(axis=1)).tolist()
        followed, worst = min(float(x.max()), self._length), np.sqrt(squares.sum(axis=0).max())
        rms = float(np.hypot(across, height))
        return FollowingScore(followed, rms, across, height, float(worst), clearance)


def random_route(seed: int, start: Scenario) -> Scenario:
    """`start` with bends, a 10 m burial, a crossing, a 0.3 m/s current and a tape-measured rig."""
    random = replace(start, seed=seed).scene_random("route")
    return replace(
        start,
        seed=seed,
        flaws="rig",
        pipe_diameter=random.uniform(0.3, 1.2),
        bend_radius=40.0,
        burials=1,
        burial_length=10.0,
        second_pipe_diameter=random.uniform(0.3, 1.0),
        second_pipe_angle_deg=random.uniform(30, 90) * int(random.choice((-1, 1))),
        second_pipe_at=random.uniform(0.1, 0.9) * start.length,
        current=0.3,
        current_toward_deg=random.uniform(-180, 180),
    )
