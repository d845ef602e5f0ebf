"""Buffers sonar pings, and transforms their returns to `odom` by the estimated calibration."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.camera import Pinhole
from savor_ros.core.factors.parameters import (
    SONAR_CLOCK,
    SONAR_POSITION,
    SONAR_ROTATION,
    SOUND_SPEED,
)
from savor_ros.core.geometry import Array, invert, make_pose, rotation_from_vector, transform
from savor_ros.core.measurements import Ping
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.core.sound_speed import by_sound_speed
from savor_ros.onboard.odometry.pings import LATEST, PingQueue, Returns, altitude

MULTIBEAM_BEAMS = 5  # a ping with fewer is an altimeter's
_TIMEOUT = 2.5  # s without a ping, after which the sonar counts as silent
_SWEEP_POINTS = 6000  # returns that a keyframe keeps; bounds the time of association
_NEGLIGIBLE_SPEED_ERROR = 5e-5  # of the speed of sound; it moves no return by a millimetre
_MIN_DESCENT = 0.1  # the least slope at which a ray is taken to meet the ground


class PingBuffer:
    """Queues pings until an image's pose covers them, then gathers them into a sweep: the pings
    between two keyframes. They stay in the base frame, so a later calibration applies to them too.
    """

    def __init__(self) -> None:
        self._queue = PingQueue()
        self._newest: Returns | None = None
        self._sweep: deque[Returns] = deque()  # since the last keyframe

    def add(self, ping: Ping, base_from_sensor: Array) -> None:
        self._queue.add(ping, base_from_sensor)

    def take_until(self, time: float, parameters: Array) -> list[Returns]:
        """Dequeue the pings up to this time of the camera's clock."""
        pings = self._queue.take(time - parameters[SONAR_CLOCK][0])
        if pings or self._queue.waiting:
            self._newest = pings[-1] if pings else self._queue.waiting[0]
        return pings

    def add_to_sweep(
        self, pings: list[Returns], pose_buffer: PoseBuffer, parameters: Array
    ) -> list[Returns]:
        """Keep for the next keyframe those pings that the pose buffer covers, and give them."""
        first = (
            max(pose_buffer.times[0], pose_buffer.times[-1] - LATEST) - parameters[SONAR_CLOCK][0]
        )
        while self._sweep and self._sweep[0].time < first:
            self._sweep.popleft()
        covered = [ping for ping in pings if ping.time >= first]
        self._sweep += covered
        return covered

    def take_sweep(self) -> list[Returns]:
        """Remove and give the pings since the last keyframe, subsampled across the beams."""
        pings, self._sweep = self._sweep, deque()
        stride = 1 + sum(len(ping.points) for ping in pings) // _SWEEP_POINTS
        thinned = (replace(p, points=p.points[i % stride :: stride]) for i, p in enumerate(pings))
        return [ping for ping in thinned if len(ping.points)]

    @property
    def has_sweep(self) -> bool:
        return bool(self._sweep)

    @property
    def is_multibeam(self) -> bool:
        """A multibeam's returns are the map; with an altimeter, the landmarks are."""
        return self._newest is not None and self._newest.beams >= MULTIBEAM_BEAMS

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


def returns_in_odom(pings: Sequence[Returns], pose_buffer: PoseBuffer, parameters: Array) -> Array:
    """The returns (N, 3) in `odom`: each ping by the pose at its stamp and the estimated rig."""
    if not pings:
        return np.empty((0, 3))
    return transformed_returns(
        pings, odom_from_stated_base(pings, pose_buffer, parameters), parameters
    )


def transformed_returns(pings: Sequence[Returns], transforms: Array, parameters: Array) -> Array:
    """The pings' returns, corrected for the speed of sound, each by its own transform."""
    parts, speed_error = [ping.points for ping in pings], parameters[SOUND_SPEED][0]
    if abs(speed_error) > _NEGLIGIBLE_SPEED_ERROR:
        counts, points = [len(part) for part in parts], np.concatenate(parts)
        origins, axes = np.repeat([(p.origin, p.axis) for p in pings], counts, 0).swapaxes(0, 1)
        points += speed_error * by_sound_speed(points - origins, axes)
        parts = np.split(points, np.cumsum(counts[:-1], dtype=int))
    return np.concatenate([transform(*pair) for pair in zip(transforms, parts, strict=True)])


def odom_from_stated_base(
    pings: Sequence[Returns], pose_buffer: PoseBuffer, parameters: Array
) -> Array:
    """For each ping, the transform to `odom` of its returns, which the stated (configured) mount
    put in the base frame. It applies the estimated corrections of the sonar's mount and clock.
    """
    times, origins = np.array([p.time for p in pings]), np.array([p.origin for p in pings])
    rotation = rotation_from_vector(parameters[SONAR_ROTATION])
    correction = make_pose(rotation, origins + parameters[SONAR_POSITION] - origins @ rotation.T)
    return pose_buffer.at(times + parameters[SONAR_CLOCK]) @ correction
