"""Buffers pings, and places their returns by the track and the estimated rig."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from savor_ros.core.camera import Pinhole
from savor_ros.core.factors.parameters import (
    SONAR_CLOCK,
    SONAR_POSITION,
    SONAR_ROTATION,
    SOUND_SPEED,
)
from savor_ros.core.geometry import Array, invert, make_pose, rotation_from_vector, transform
from savor_ros.core.measurements import Ping
from savor_ros.core.sound_speed import by_sound_speed
from savor_ros.core.tracking.median import upper_median
from savor_ros.core.tracking.pings import LATEST, PingQueue, Returns, altitude
from savor_ros.core.tracking.pose_buffer import PoseBuffer

FAN_BEAMS = 5  # fewer are an altimeter's
_TIMEOUT = 2.5  # s without a ping, after which the sonar counts as silent
_SWEEP_POINTS = 6000  # returns that a keyframe keeps; bounds the time of association
_NEGLIGIBLE_SPEED_ERROR = 5e-5  # of the speed of sound; it moves no return by a millimetre
_MIN_DESCENT = 0.1  # the least slope at which a ray is taken to meet the ground


class PingBuffer:
    """Pings keep their stamps and the sonar's place, so that any later rig can place them."""

    def __init__(self) -> None:
        self._queue = PingQueue()
        self._newest: Returns | None = None
        self._since_keyframe: deque[Returns] = deque()  # within the track, and in no keyframe yet

    def add(self, ping: Ping, base_from_sensor: Array) -> None:
        self._queue.add(ping, base_from_sensor)

    def take_due(self, time: float, parameters: Array) -> list[Returns]:
        """The pings up to this time of the camera's clock."""
        due = self._queue.take(time - parameters[SONAR_CLOCK][0])
        if due or self._queue.waiting:
            self._newest = due[-1] if due else self._queue.waiting[0]
        return due

    def keep(self, due: list[Returns], track: PoseBuffer, parameters: Array) -> list[Returns]:
        """Those of the pings that the track covers. They wait for the next keyframe."""
        first = max(track.times[0], track.times[-1] - LATEST) - parameters[SONAR_CLOCK][0]
        while self._since_keyframe and self._since_keyframe[0].time < first:
            self._since_keyframe.popleft()
        covered = [ping for ping in due if ping.time >= first]
        self._since_keyframe += covered
        return covered

    def take_sweep(self) -> list[Returns]:
        """The pings since the last keyframe, thinned across the fan."""
        pings, self._since_keyframe = self._since_keyframe, deque()
        stride = 1 + sum(len(ping.points) for ping in pings) // _SWEEP_POINTS
        thinned = (replace(p, points=p.points[i % stride :: stride]) for i, p in enumerate(pings))
        return [ping for ping in thinned if len(ping.points)]

    @property
    def has_sweep(self) -> bool:
        return bool(self._since_keyframe)

    @property
    def is_fan(self) -> bool:
        """Whether the pings are wide enough to be the map's ground."""
        return self._newest is not None and self._newest.beams >= FAN_BEAMS

    def is_silent(self, time: float) -> bool:
        return self._newest is None or abs(time - self._newest.time) > _TIMEOUT

    def altitude(self, time: float) -> float:
        return float("nan") if not self._newest or self.is_silent(time) else altitude(self._newest)

    def guess_depths(self, rays: Array, camera: Pinhole, base_from_camera: Array) -> Array | None:
        """An initial depth for each ray, from the newest ping; None before the first."""
        if self._newest is None:
            return None
        return depths_by_ping(self._newest, rays, camera, base_from_camera)


def depths_by_ping(ping: Returns, rays: Array, camera: Pinhole, base_from_camera: Array) -> Array:
    """Depths along camera rays to a level bed at this ping's height, or else its median depth."""
    points = ping.points
    in_camera = transform(invert(base_from_camera), points)
    in_view = camera.contains(camera.project(in_camera))
    if np.isfinite(altitude(ping)):  # take the ground for level under the vehicle
        height = base_from_camera[2, 3] - upper_median(points[in_view | ~in_view.any(), 2])
        descent = -rays @ base_from_camera[2, :3]
        if height > 0 and (descent > _MIN_DESCENT).any():
            return height / np.maximum(descent, _MIN_DESCENT)
    depths = in_camera[in_view, 2] if in_view.any() else np.linalg.norm(in_camera, axis=1)
    return np.full(len(rays), upper_median(depths))


def placed(pings: Sequence[Returns], track: PoseBuffer, parameters: Array) -> Array:
    """The returns (N, 3) in `odom`: each ping from the pose at its stamp, by the rig as found."""
    if not pings:
        return np.empty((0, 3))
    return moved(pings, odom_from_stated(pings, track, parameters), parameters)


def moved(pings: Sequence[Returns], moves: Array, parameters: Array) -> Array:
    """The pings' returns, corrected for the speed of sound, each by its own transform."""
    parts, speed = [ping.points for ping in pings], parameters[SOUND_SPEED][0]
    if abs(speed) > _NEGLIGIBLE_SPEED_ERROR:
        counts, points = [len(part) for part in parts], np.concatenate(parts)
        origins, axes = np.repeat([(p.origin, p.axis) for p in pings], counts, axis=0).swapaxes(
            0, 1
        )
        points += speed * by_sound_speed(points - origins, axes)
        parts = np.split(points, np.cumsum(counts[:-1], dtype=int))
    return np.concatenate([transform(*pair) for pair in zip(moves, parts, strict=True)])


def odom_from_stated(pings: Sequence[Returns], track: PoseBuffer, parameters: Array) -> Array:
    """For each ping, the transform to `odom` from the base frame of the stated rig. It applies the
    estimated corrections of the sonar's mount and clock.
    """
    times, origins = np.array([p.time for p in pings]), np.array([p.origin for p in pings])
    rotation = rotation_from_vector(parameters[SONAR_ROTATION])
    found = make_pose(rotation, origins + parameters[SONAR_POSITION] - origins @ rotation.T)
    return track.at(times + parameters[SONAR_CLOCK]) @ found
