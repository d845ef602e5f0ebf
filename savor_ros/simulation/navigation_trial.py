"""Runs the navigator through a simulated dive, and compares its estimates with the truth."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, rotation_from_rpy, rotation_to_vector
from savor_ros.core.measurements import Frame, Measurement
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.drifting_odometry import drifting_odometry
from savor_ros.simulation.navigation_sensors import ORIGIN, RATES

Reading = tuple[str, Measurement | Estimate, Frame | None]  # after the name of its sensor

_VISUAL_DELAY_NS = 300_000_000


def readings(dive: Dive) -> Iterator[Reading]:
    """What the fitted sensors tell a navigator, in the order of arrival. Nothing is rendered."""
    streams = {sensor: dive.stream(sensor) for sensor in RATES}
    streams["camera"] = drifting_odometry(dive)
    fitted = [
        zip(repeat(name), streams[name], repeat(None))
        for name in dive.scenario.fitted
        if name in streams
    ]
    return heapq.merge(*fitted, key=lambda r: r[1].stamp_ns + _VISUAL_DELAY_NS * (r[0] == "camera"))


def navigate(
    navigator: Navigator, dive: Dive, sensed: Iterable[Reading], final: bool = True
) -> Iterator[Estimate]:
    for sensor, data, frame in sensed:
        if isinstance(data, Estimate):
            navigator.add_visual(data, dive.rig.mounts[sensor], frame)
        else:
            navigator.add(data, dive.rig.mounts[sensor])
        yield from navigator.step()
    yield from navigator.step(final)


def miss(dive: Dive, summary: Mapping[str, Any], time: float, east_north: Array) -> Array:
    """How far east and north of the truth a place in the navigator's `map` lies on the earth."""
    origin = ORIGIN.east_north(**summary["origin"])
    return origin + east_north - dive.pose_at(round(time * 1e9))[:2, 3]


def resurfacing_error(dive: Dive, summary: Mapping[str, Any]) -> tuple[float, float]:
    """The error just before the first fix after the dive: in metres, and in its own sigmas."""
    end = summary["resurfacing"]
    error = miss(dive, summary, end["time"], end["east_north"])
    squared = error @ np.linalg.solve(end["covariance"], error)
    return float(np.linalg.norm(error)), float(np.sqrt(squared))


def mounting_error_deg(dive: Dive, summary: Mapping[str, Any]) -> float:
    found = rotation_from_rpy(np.radians(summary["camera_mounting"]["rpy_deg"]))
    turn = rotation_to_vector(found.T @ dive.rig.base_from_camera[:3, :3])
    return float(np.degrees(np.linalg.norm(turn)))
