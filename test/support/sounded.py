"""Flies a pipe tracker over analytic ground. The bed is near z = 0, and odom is the world."""

import numpy as np

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import (
    invert,
    make_pose,
    pose_to_vector,
    rotation_from_rpy,
    transform,
)
from savor_ros.core.measurements import Ping
from savor_ros.core.settings.pipe import PipeSettings
from savor_ros.onboard.pipe.tracker import PipeTracker

ALTITUDE = 4.0
MOUNT = make_pose(rotation_from_rpy((np.pi, 0, 0)), (0.8, 0, -0.2))
START_NS = 10**18
_ANGLES = np.radians(np.linspace(-45, 45, 256))
_ACROSS = np.linspace(0, 5, 700)


def pipe(aside, diameter=0.6, lift=lambda x: 0.0):
    """Ground that is only a pipe. `aside(x, y)` is the distance from its axis, in plan."""

    def ground(x, y):
        squared = (diameter / 2) ** 2 - aside(x, y) ** 2
        return np.where(squared > 0, diameter / 2 + lift(x) + np.sqrt(np.abs(squared)), -np.inf)

    return ground


def on_bed(*parts):
    return lambda x, y: np.max([0 * x, *(part(x, y) for part in parts)], axis=0)


def dip(start, end, depth=0.9):
    """A `lift` that hides a pipe of 0.6 m between these two x."""
    return lambda x: -depth * np.clip(np.minimum(x - start + 2, end + 2 - x) / 3, 0, 1)


def vehicle_at(x, y, yaw, seconds):
    """It rolls by 1.5°."""
    roll = np.radians(1.5) * np.sin(1.4 * seconds)
    return make_pose(rotation_from_rpy((roll, 0, yaw)), (x, y, ALTITUDE))


def straight(speed=0.8, y=0.0, yaw=0.0):
    return lambda t: vehicle_at(speed * t * np.cos(yaw), y + speed * t * np.sin(yaw), yaw, t)


def ping(ground, world_from_sonar, stamp_ns, random):
    """Each beam meets the first ground along the fan that is at its angle, so there are shadows."""
    ranges, sonar_from_world = np.empty(len(_ANGLES)), invert(world_from_sonar)
    for side in (1, -1):
        x, y = world_from_sonar[:2, 3:] + side * world_from_sonar[:2, 1:2] * _ACROSS
        _, across, down = transform(sonar_from_world, np.column_stack([x, y, ground(x, y)])).T
        angles, beams = np.arctan2(side * across, down), side * _ANGLES > 0
        after = np.maximum.accumulate(angles).searchsorted(side * _ANGLES[beams])
        after = after.clip(1, len(angles) - 1)
        share = (side * _ANGLES[beams] - angles[after - 1]) / np.diff(angles)[after - 1]
        reach = np.hypot(across, down)
        ranges[beams] = reach[after - 1] + share.clip(0, 1) * np.diff(reach)[after - 1]
    directions = np.column_stack([0 * _ANGLES, np.sin(_ANGLES), np.cos(_ANGLES)])
    return Ping(stamp_ns, "sonar", directions, ranges + random.normal(0, 0.007, len(ranges)))


def estimate_at(path, seconds, state=TrackingState.TRACKING):
    pose, blank = path(seconds), np.zeros((6, 6))
    twist = pose_to_vector(invert(path(seconds - 0.25)) @ pose) / 0.25
    return Estimate(START_NS + round(seconds * 1e9), state, pose, blank, twist, blank)


def fly(ground, path, seconds, tracker=None, posed=lambda estimate: estimate, mount=MOUNT):
    """The tracks. Pings come at 10 Hz, and estimates at 3 Hz and 0.1 s late.

    `posed` may change an estimate, or withhold it by giving None.
    """
    tracker, random, tracks = tracker or PipeTracker(PipeSettings()), np.random.default_rng(1), []
    for tick in range(round(10 * seconds)):
        if tick % 3 == 1 and (estimate := posed(estimate_at(path, (tick - 1) / 10))):
            tracker.add_estimate(estimate)
        stamp_ns = START_NS + tick * 10**8
        tracker.add_ping(ping(ground, path(tick / 10) @ mount, stamp_ns, random), MOUNT)
        if track := tracker.step():
            tracks.append(track)
    return tracks
