"""A visual odometry's output, modelled from the true track, with nothing rendered."""

from collections.abc import Iterator

import numpy as np

from savor_ros.core.estimate import Estimate, Features, TrackingState
from savor_ros.core.geometry import Array, invert, pose_from_vector, transform
from savor_ros.simulation.path import seconds_at
from savor_ros.simulation.scenario import during
from savor_ros.simulation.vehicle import Vehicle

# Over a metre; a little worse than the method `window` does on rendered dives.
_WALK = np.array([0.003, 0.003, 0.002, *np.radians([0.03, 0.03, 0.01])])
_VEER = np.radians(0.002)
_SCALE_WALK = 0.007
_METRIC_SCALE_SIGMA = 0.003
_BEARING_NOISE = 0.001
_LANDMARKS = 30


def drifting_odometry(vehicle: Vehicle) -> Iterator[Estimate]:
    """Estimates that drift from the truth, one for each image.

    They are in metres if a multibeam is fitted. Otherwise their scale wanders, and each blackout
    resets it.
    """
    scenario, random = vehicle.scenario, vehicle.scenario.random("odometry")
    stamps = vehicle.image_times_ns
    cameras, metric = vehicle.sensor_at("camera", stamps), "mbes" in scenario.fitted
    steps = invert(np.concatenate([cameras[:1], cameras[:-1]])) @ cameras
    ranges = vehicle.ranges("camera", stamps, np.array([[0.0, 0.0, 1.0]]))[:, 0]
    blind = during(scenario.blackouts, seconds_at(stamps)) | (ranges > 1.5 * scenario.altitude)
    state = TrackingState.TRACKING if metric else TrackingState.INITIALISING
    veer, metric_scale = random.normal(0, _VEER), random.normal(1, _METRIC_SCALE_SIGMA)
    pose, scale = vehicle.rig.mounts["camera"], 0.0
    landmarks = _Landmarks(vehicle, random)

    for index, stamp_ns in enumerate(vehicle.image_stamps_ns.tolist()):
        features, step = Features(), steps[index].copy()
        if blind[index] or not scale:
            scale = metric_scale if metric else random.uniform(0.2, 2.0)
        if not blind[index]:
            way = float(np.linalg.norm(step[:3, 3]))
            scale *= 1.0 if metric else np.exp(random.normal(0, _SCALE_WALK * np.sqrt(way)))
            error = random.normal(0, _WALK * np.sqrt(way))
            error[5] += veer * way
            step = step @ pose_from_vector(error)
            step[:3, 3] *= scale
            pose = pose @ step
            features = landmarks.seen(cameras[index], ranges[index], scale)
        yield Estimate(
            stamp_ns,
            TrackingState.LOST if blind[index] and metric else state,
            pose @ invert(vehicle.rig.mounts["camera"]),
            np.eye(6),
            np.zeros(6),
            np.diag(_WALK**2) * scenario.speed * scenario.camera_rate,
            inliers=len(features.ids),
            features=features,
        )


class _Landmarks:
    """Points on the ground, each replaced by a new one when it leaves the view."""

    def __init__(self, vehicle: Vehicle, random: np.random.Generator) -> None:
        self._camera, self._random = vehicle.rig.calibration.pinhole, random
        self._scene = vehicle.scene
        self._ids = np.arange(_LANDMARKS)
        self._points = np.full((_LANDMARKS, 3), np.nan)

    def seen(self, world_from_camera: Array, depth: float, scale: float) -> Features:
        camera, random = self._camera, self._random
        points = transform(invert(world_from_camera), self._points)
        gone = ~camera.contains(camera.project(points))
        if gone.any():
            rays = camera.rays(random.uniform(0, (camera.width, camera.height), (gone.sum(), 2)))
            rays /= np.linalg.norm(rays, axis=1, keepdims=True)
            eye, turned = world_from_camera[:3, 3], rays @ world_from_camera[:3, :3].T
            points[gone] = rays * self._scene.cast(eye, turned)[:, None]
        self._points = transform(world_from_camera, points)
        self._ids = self._ids + gone * _LANDMARKS
        points += random.normal(0, _BEARING_NOISE * depth, points.shape)
        return Features(self._ids, scale * points, np.full(_LANDMARKS, 0.02))
