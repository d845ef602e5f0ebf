"""Core types as standard ROS messages."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from savor_ros.core.camera import Calibration
from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, rotation_to_quaternion
from savor_ros.core.measurements import (
    DvlSample,
    GnssFix,
    ImuSample,
    Ping,
    PositionSample,
    PressureSample,
    SonarScan,
    Stamped,
)
from savor_ros.onboard.ros.messages.draft import Draft

Fields = dict[str, Any]

_FLOAT32 = 7


def stamp(stamp_ns: int) -> Fields:
    sec, nanosec = divmod(int(stamp_ns), 1_000_000_000)
    return {"sec": sec, "nanosec": nanosec}


def header(stamp_ns: int, frame_id: str) -> Fields:
    return {"stamp": stamp(stamp_ns), "frame_id": frame_id}


def image(stamp_ns: int, frame_id: str, pixels: Array) -> Draft:
    """From mono8 or BGR."""
    return _stamped(
        "sensor_msgs/msg/Image",
        Stamped(stamp_ns, frame_id),
        height=pixels.shape[0],
        width=pixels.shape[1],
        encoding="mono8" if pixels.ndim == 2 else "bgr8",
        step=pixels[0].nbytes,
        data=pixels.tobytes(),
    )


def compressed_image(stamp_ns: int, frame_id: str, data: bytes, format: str = "jpeg") -> Draft:
    at = Stamped(stamp_ns, frame_id)
    return _stamped("sensor_msgs/msg/CompressedImage", at, format=format, data=bytes(data))


def camera_info(stamp_ns: int, frame_id: str, calibration: Calibration) -> Draft:
    pinhole = calibration.pinhole
    return _stamped(
        "sensor_msgs/msg/CameraInfo",
        Stamped(stamp_ns, frame_id),
        height=pinhole.height,
        width=pinhole.width,
        distortion_model=calibration.model,
        d=calibration.distortion or (0.0,) * (4 if calibration.model == "equidistant" else 5),
        k=pinhole.matrix,
        r=np.eye(3),
        p=np.column_stack([pinhole.matrix, np.zeros(3)]),
    )


def point_cloud(stamp_ns: int, frame_id: str, points: Array) -> Draft:
    fields = [
        {"name": name, "offset": 4 * place, "datatype": _FLOAT32, "count": 1}
        for place, name in enumerate("xyz")
    ]
    return _stamped(
        "sensor_msgs/msg/PointCloud2",
        Stamped(stamp_ns, frame_id),
        height=1,
        width=len(points),
        fields=[Draft("sensor_msgs/msg/PointField", field) for field in fields],
        point_step=12,
        row_step=12 * len(points),
        data=points.astype("<f4").tobytes(),
        is_dense=bool(np.isfinite(points).all()),
    )


def altimeter_range(ping: Ping, max_range: float = 100.0) -> Draft:
    """The ping's one beam must lie along x."""
    measured = ping.ranges[0] if ping.ranges[0] > 0 else -1.0
    return _stamped("sensor_msgs/msg/Range", ping, max_range=max_range, range=measured)


def imu(sample: ImuSample) -> Draft:
    rotation = sample.world_from_imu
    return _stamped(
        "sensor_msgs/msg/Imu",
        sample,
        orientation=_quaternion(np.eye(3) if rotation is None else rotation),
        orientation_covariance=[-1.0 if rotation is None else 0.0] + [0.0] * 8,
        angular_velocity=_xyz(sample.angular_velocity),
        linear_acceleration=_xyz(sample.acceleration),
    )


def dvl(sample: DvlSample) -> Draft:
    beams = np.zeros((4, 3))
    beams[: len(sample.beams)] = sample.beams
    ranges = np.linalg.norm(beams, axis=1)
    return _stamped(
        "marine_acoustic_msgs/msg/Dvl",
        sample,
        velocity_mode=1,
        velocity=_xyz(np.zeros(3) if sample.velocity is None else sample.velocity),
        velocity_covar=np.full(9, -1.0) if sample.covariance is None else sample.covariance,
        altitude=sample.beams[:, 2].mean() if len(sample.beams) else -1.0,
        num_good_beams=0 if sample.velocity is None else max(len(sample.beams), 3),
        beam_ranges_valid=len(sample.beams) > 0,
        beam_unit_vec=_vectors(beams / np.maximum(ranges, 1e-9)[:, None]),
        range=ranges,
    )


def pressure(sample: PressureSample) -> Draft:
    return _stamped("sensor_msgs/msg/FluidPressure", sample, fluid_pressure=sample.pressure)


def gnss(fix: GnssFix) -> Draft:
    covariance = np.zeros((3, 3))
    if fix.covariance is not None:
        covariance[:2, :2] = fix.covariance
    return _stamped(
        "sensor_msgs/msg/NavSatFix",
        fix,
        status={"status": 0 if np.isfinite(fix.latitude_deg) else -1},
        latitude=fix.latitude_deg,
        longitude=fix.longitude_deg,
        position_covariance=covariance,
        position_covariance_type=0 if fix.covariance is None else 3,
    )


def position(sample: PositionSample, world_frame: str = "") -> Draft:
    """A NavSatFix if it is in degrees, and else an Odometry with no attitude."""
    (east, north), variance = sample.place.tolist(), float(np.nan_to_num(sample.sigma)) ** 2
    if sample.is_geographic:
        fix = GnssFix(sample.stamp_ns, sample.frame_id, north, east, variance * np.eye(2))
        draft = gnss(fix)
        return Draft(draft.type, draft.fields | {"altitude": -sample.depth})
    pose = {"position": _xyz(np.array([east, north, -sample.depth])), "orientation": {"w": 1.0}}
    return _stamped(
        "nav_msgs/msg/Odometry",
        Stamped(sample.stamp_ns, world_frame),
        child_frame_id=sample.frame_id,
        pose={"pose": pose, "covariance": np.diag([variance] * 3 + [np.pi**2] * 3)},
    )


def sonar_image(scan: SonarScan) -> Draft:
    in_fan = np.column_stack([np.cos(scan.bearings), np.sin(scan.bearings), 0 * scan.bearings])
    cells = np.rint(np.clip(scan.intensity, 0, 1) * 255).astype(np.uint8)
    return _stamped(
        "marine_acoustic_msgs/msg/ProjectedSonarImage",
        scan,
        ping_info={"tx_beamwidths": np.full(len(scan.bearings), scan.aperture)},
        beam_directions=_vectors(in_fan @ scan.sensor_from_fan[:3, :3].T),
        ranges=scan.ranges,
        image={"beam_count": len(scan.bearings), "data": cells.tobytes()},
    )


def transform(stamp_ns: int, parent: str, child: str, parent_from_child: Array) -> Draft:
    translation, rotation = _pose(parent_from_child).values()
    return _stamped(
        "geometry_msgs/msg/TransformStamped",
        Stamped(stamp_ns, parent),
        child_frame_id=child,
        transform={"translation": translation, "rotation": rotation},
    )


def tf(transforms: Iterable[Draft]) -> Draft:
    return Draft("tf2_msgs/msg/TFMessage", {"transforms": list(transforms)})


def pose_stamped(stamp_ns: int, frame_id: str, pose: Array) -> Draft:
    return _stamped("geometry_msgs/msg/PoseStamped", Stamped(stamp_ns, frame_id), pose=_pose(pose))


def path(stamp_ns: int, frame_id: str, poses: Iterable[Draft]) -> Draft:
    return _stamped("nav_msgs/msg/Path", Stamped(stamp_ns, frame_id), poses=list(poses))


def odometry(estimate: Estimate, odom_frame: str, base_frame: str) -> Draft:
    twist = {"linear": _xyz(estimate.twist[:3]), "angular": _xyz(estimate.twist[3:])}
    return _stamped(
        "nav_msgs/msg/Odometry",
        Stamped(estimate.stamp_ns, odom_frame),
        child_frame_id=base_frame,
        pose={"pose": _pose(estimate.odom_from_base), "covariance": estimate.pose_covariance},
        twist={"twist": twist, "covariance": estimate.twist_covariance},
    )


def _stamped(type_name: str, at: Stamped, **fields: Any) -> Draft:
    return Draft(type_name, {"header": header(at.stamp_ns, at.frame_id), **fields})


def _xyz(vector: Array) -> Fields:
    return dict(zip("xyz", np.asarray(vector).tolist(), strict=True))


def _vectors(rows: Array) -> list[Draft]:
    return [Draft("geometry_msgs/msg/Vector3", _xyz(row)) for row in rows]


def _quaternion(rotation: Array) -> Fields:
    return dict(zip("xyzw", rotation_to_quaternion(rotation).tolist(), strict=True))


def _pose(pose: Array) -> Fields:
    return {"position": _xyz(pose[:3, 3]), "orientation": _quaternion(pose[:3, :3])}
