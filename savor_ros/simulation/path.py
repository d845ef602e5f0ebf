"""How the vehicle moves: a planned route, and the swell and steering errors on top of it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array, make_pose, rotation_from_rpy
from savor_ros.simulation.curves import ramp, sway
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.scene import Scene

START_NS = 1_750_000_000 * 10**9
_STEP = 0.1
_TURN_RATE = np.radians(25)
_CLIMB_RATE = 0.4
_AFLOAT = 12.0  # seconds at the surface, at each end
_DRAUGHT = 0.2
_TRIM_TIME = 4.0  # seconds that a change of trim takes

Waypoint = tuple[float, float, float, float]  # seconds, x, y, yaw


class Path:
    """The pose of `base_link` at any time, in seconds from the start. It is twice smooth."""

    def __init__(self, scenario: Scenario, scene: Scene) -> None:
        waypoints = np.array(_waypoints(scenario))
        depths = np.full(len(waypoints), scenario.depth - scenario.altitude)
        if scene.seabed:
            depths += scene.seabed.fall(waypoints[:, 1])
        if scenario.slope < 0 and depths.min() < 1:
            raise InputError(
                "the slope takes the vehicle to the surface; raise depth to "
                f"{np.ceil(scenario.depth + 1 - depths.min()):g} m or more"
            )
        climb = depths[[0, -1]].max() / _CLIMB_RATE
        transit = (_AFLOAT + climb) * scenario.surface
        sinking, rising = scenario.descent / _CLIMB_RATE, scenario.ascent / _CLIMB_RATE
        self.duration = float(waypoints[-1, 0] + 2 * transit + sinking + rising)
        times = np.arange(-5, self.duration + 5, _STEP)
        if len(waypoints) == 2 and not scenario.surface:
            waypoints = _prolonged(waypoints, sinking + 10, rising + 10)
        state = _planned(waypoints, times - transit - sinking)
        state += _disturbance(scenario, times)

        x, y, z, _, pitch, yaw = state.T
        if scene.pipe and scenario.path == "line":
            y += scene.pipe.route(x)
            yaw += np.arctan(scene.pipe.route.tangent(x)[1])
        z += scene.seabed.level(x, y) + scenario.altitude if scene.seabed else -scenario.depth / 2
        if sinking:
            z += scenario.descent * ramp(1 - times / sinking)
        if rising:
            z += scenario.ascent * ramp(1 - (self.duration - times) / rising)
        if (sinking or rising) and z.max() > -_DRAUGHT:
            raise InputError("descent or ascent reaches the surface; lower it, or raise depth")
        pitch += np.radians(scenario.trim_deg) * ramp((times - scenario.trim_start) / _TRIM_TIME)
        down = np.ones_like(times)
        if scenario.surface:
            down = ramp((np.minimum(times, self.duration - times) - _AFLOAT) / climb)
            z[:] = down * z - (1 - down) * _DRAUGHT
        if scene.seabed:
            pitch += down * np.arctan(scene.seabed.gradient(x) * np.cos(yaw))
        self._spline = CubicSpline(times, state)

    def at(self, seconds: ArrayLike) -> Array:
        return pose_of(self._spline(seconds))

    def stamps(self, rate: float, first: float = 0.0) -> Array:
        """The header stamps of a sensor that runs at this rate throughout."""
        seconds = np.arange(first, self.duration, 1 / rate)
        return START_NS + np.rint(seconds * 1e9).astype(np.int64)


def pose_of(state: Array) -> Array:
    """The pose of x, y, z, roll, pitch and yaw, or of rows of them."""
    return make_pose(rotation_from_rpy(state[..., 3:]), state[..., :3])


def seconds_at(stamp_ns: ArrayLike) -> Array:
    return (np.asarray(stamp_ns) - START_NS) / 1e9


def _prolonged(ends: Array, before: float, after: float) -> Array:
    """A straight run that is under way for so many seconds before its start and after its end."""
    return ends + np.outer((-before, after), np.diff(ends, axis=0) / ends[1, 0])


def _planned(waypoints: Array, times: Array) -> Array:
    """Rows of x, y, z, roll, pitch and yaw along the route, with its corners rounded."""
    state = np.zeros((len(times), 6))
    for column, values in zip((0, 1, 5), waypoints.T[1:], strict=True):
        state[:, column] = np.interp(times, waypoints[:, 0], values)
    return gaussian_filter1d(state, 0.9 / _STEP, axis=0, mode="nearest")


def _disturbance(scenario: Scenario, times: Array) -> Array:
    """Sizes are in metres and degrees, periods in seconds."""
    sizes: tuple[float, ...]
    periods: tuple[float, ...]
    sizes, periods = (0.12, 0.5, 0.12, 1.8, 1.2, 4), (23, 45, 11, 5.5, 7.5, 27)
    if scenario.path == "wall":
        sizes, periods = (0.3, 0.05, 0.25, 2, 2, 8), (25, 13, 21, 5.5, 7.5, 17)
    elif scenario.path == "ladder":
        sizes, periods = (0.3, 0.5, 0.5, 25, 8, 8), (19, 17, 13, 11, 9, 15)
    elif scenario.path == "swivel":  # as a camera in the hand, which turns and hardly moves
        sizes, periods = (0.04, 0.04, 0.04, 30, 25, 25), (5, 4.3, 3.7, 6.1, 4.1, 5.3)
    elif scenario.path != "line":
        sizes = (0.06, 0.06, 0.12, 1.8, 1.2, 2)
    random = scenario.random("motion")
    parts = [sway(random, times, *part) for part in zip(sizes, periods, strict=True)]
    return np.stack([*parts[:3], *np.radians(parts[3:])], axis=1)


def _waypoints(scenario: Scenario) -> list[Waypoint]:
    length, start = scenario.length, (0.0, 0.0, 0.0, 0.0)
    seconds = length / scenario.speed
    if scenario.path == "line" or scenario.at_quay:
        x, y = {"line": (length, 0), "wall": (0, -length)}.get(scenario.path, (0, 0))
        return [start, (seconds, x, y, 0.0)]
    if scenario.path == "figure8":
        return _figure_of_eight(length, seconds)
    route = [start, (2.0, 0.0, 0.0, 0.0)]
    for ahead, turn_deg, pause in [*_legs(scenario), (0, 0, 2)]:
        time, x, y, yaw = route[-1]
        time += abs(ahead) / scenario.speed + abs(np.radians(turn_deg)) / _TURN_RATE + pause
        x, y = x + ahead * np.cos(yaw), y + ahead * np.sin(yaw)
        route.append((time, x, y, yaw + np.radians(turn_deg)))
    return route


def _legs(scenario: Scenario) -> list[tuple[float, float, float]]:
    """Steps of metres ahead, degrees turned on the spot, or seconds of hovering."""
    length = scenario.length
    if scenario.path == "hover":
        there_and_back = [(0.4 * length, 0, 0), (0, 0, 10), (-0.2 * length, 0, 0), (0, 0, 3)]
        return [*there_and_back, (0, 180, 0), (0, 0, 3), (0.4 * length, 0, 0)]
    if scenario.path == "lawnmower":
        spacing = scenario.leg_spacing
        leg = (length - (scenario.legs - 1) * spacing) / scenario.legs
        steps: list[tuple[float, float, float]] = [(leg, 0, 0)]
        for index in range(scenario.legs - 1):
            turn = (0, -90 if index % 2 else 90, 0)
            steps += [turn, (spacing, 0, 0), turn, (leg, 0, 0)]
        return steps
    sides = {"square": 4, "triangle": 3}[scenario.path]
    return ([(length / sides, 0.0, 0.0), (0.0, 360 / sides, 0.0)] * sides)[:-1]


def _figure_of_eight(length: float, seconds: float) -> list[Waypoint]:
    """A circle to port and then one to starboard, with a rest at each end."""
    radius, angle = length / (4 * np.pi), np.linspace(0, 4 * np.pi, 400)
    side = np.where(angle < 2 * np.pi, 1, -1)
    x, y = radius * np.sin(angle), side * radius * (1 - np.cos(angle))
    yaw = np.minimum(angle, 4 * np.pi - angle)
    loops = zip(2 + angle / angle[-1] * seconds, x, y, yaw, strict=True)
    return [(0.0, 0.0, 0.0, 0.0), *loops, (seconds + 4, 0.0, 0.0, 0.0)]
