"""Every parameter of the product. ROS, the command line and the reference page all read this."""

from dataclasses import dataclass, field

from savor_ros.core.settings.camera import CameraSettings
from savor_ros.core.settings.declaration import setting
from savor_ros.core.settings.odometry import OdometrySettings


@dataclass(frozen=True)
class Settings:
    base_frame: str = setting("base_link", "The vehicle's frame, whose pose is estimated.")
    odom_frame: str = setting("odom", "The continuous world frame.")
    map_frame: str = setting("map", "The corrected world frame.")
    publish_tf: bool = setting(True, "Broadcast TF; turn off when another filter owns `odom`.")

    camera: CameraSettings = field(default_factory=CameraSettings)
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
