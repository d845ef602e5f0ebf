"""The topics and messages of the simulated sensors' drivers, for a bag and for a live vehicle."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from savor_ros.core.camera import Calibration
from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import ImuSample, Ping
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.simulation.dive import CameraImage, Event
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.rig import FRAMES

IMAGE_TOPIC = "/camera/image_raw/compressed"
CAMERA_INFO_TOPIC = "/camera/camera_info"
_BASE_FRAME = "base_link"


def _jpeg(picture: CameraImage) -> Draft:
    return outgoing.compressed_image(picture.stamp_ns, picture.frame_id, picture.jpeg)


def _cloud(ping: Ping) -> Draft:
    points = ping.directions * ping.ranges[:, None]
    return outgoing.point_cloud(ping.stamp_ns, ping.frame_id, points)


def _imu(sample: ImuSample) -> Draft:
    """A first covariance of −1 marks each part that the IMU does not give."""
    draft = outgoing.imu(sample)
    parts = {
        "angular_velocity": sample.angular_velocity,
        "linear_acceleration": sample.acceleration,
    }
    absent = [name for name, values in parts.items() if not values.any()]
    marks = {f"{name}_covariance": [-1.0] + [0.0] * 8 for name in absent}
    return Draft(draft.type, draft.fields | marks)


def _odometry(estimate: Estimate) -> Draft:
    return outgoing.odometry(estimate, "odom", _BASE_FRAME)


DRIVERS: dict[str, tuple[str, Callable[[Any], Draft]]] = {
    "camera": (IMAGE_TOPIC, _jpeg),
    "mbes": ("/mbes/points", _cloud),
    "altimeter": ("/altimeter/range", outgoing.altimeter_range),
    "imu": ("/imu/data", _imu),
    "dvl": ("/dvl/data", outgoing.dvl),
    "pressure": ("/pressure", outgoing.pressure),
    "gnss": ("/gnss/fix", outgoing.gnss),
    "sonar": ("/sonar/image", outgoing.sonar_image),
    "odometry": ("/vehicle/odom", _odometry),
    "usbl": ("/usbl/fix", outgoing.position),
    "ins": ("/ins/odom", partial(outgoing.position, world_frame="world")),
}


def messages_of(event: Event, calibration: Calibration) -> Iterator[tuple[str, Draft]]:
    """Each message that the event's driver sends, with its topic."""
    data = event.data
    if isinstance(data, CameraImage):
        yield CAMERA_INFO_TOPIC, outgoing.camera_info(data.stamp_ns, data.frame_id, calibration)
    topic, draft = DRIVERS[event.sensor]
    yield topic, draft(data)


def static_transforms(mounts: Mapping[str, Array]) -> Draft:
    """The message for /tf_static. `mounts` has each sensor's `base_from_sensor`."""
    return outgoing.tf(
        outgoing.transform(START_NS, _BASE_FRAME, FRAMES[sensor], mount)
        for sensor, mount in mounts.items()
    )
