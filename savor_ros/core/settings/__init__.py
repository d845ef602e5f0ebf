"""Every parameter, as one frozen dataclass with a section for each part of the product.

The nodes, the command line and docs/reference/parameters.md all read these declarations.
`declaration` says how a parameter is declared.
"""

from dataclasses import dataclass, field

from savor_ros.core.settings.altimeter import AltimeterSettings
from savor_ros.core.settings.autopilot import AutopilotSettings
from savor_ros.core.settings.calibration import CalibrationSettings
from savor_ros.core.settings.camera import CameraSettings
from savor_ros.core.settings.cloud import CloudSettings
from savor_ros.core.settings.declaration import setting
from savor_ros.core.settings.display import DisplaySettings
from savor_ros.core.settings.export import ExportSettings
from savor_ros.core.settings.fls import FlsSettings
from savor_ros.core.settings.follower import FollowerSettings
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.core.settings.mbes import MbesSettings
from savor_ros.core.settings.navigation import NavigationSettings
from savor_ros.core.settings.odometry import OdometrySettings
from savor_ros.core.settings.paper import PaperSettings
from savor_ros.core.settings.pipe import PipeSettings
from savor_ros.core.settings.structure import StructureSettings


@dataclass(frozen=True)
class Settings:
    base_frame: str = setting("base_link", "The vehicle's frame, whose pose is estimated.")
    odom_frame: str = setting("odom", "The continuous world frame.")
    map_frame: str = setting("map", "The corrected world frame.")
    publish_tf: bool = setting(True, "Broadcast TF; turn off when another filter owns `odom`.")

    camera: CameraSettings = field(default_factory=CameraSettings)
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    input: InputSettings = field(default_factory=InputSettings)
    mbes: MbesSettings = field(default_factory=MbesSettings)
    paper: PaperSettings = field(default_factory=PaperSettings)
    altimeter: AltimeterSettings = field(default_factory=AltimeterSettings)
    fls: FlsSettings = field(default_factory=FlsSettings)
    cloud: CloudSettings = field(default_factory=CloudSettings)
    export: ExportSettings = field(default_factory=ExportSettings)
    display: DisplaySettings = field(default_factory=DisplaySettings)
    navigation: NavigationSettings = field(default_factory=NavigationSettings)
    structure: StructureSettings = field(default_factory=StructureSettings)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)

    invert_tf: bool = setting(
        False,
        "Broadcast `odom_frame` as a child of `base_frame`, where another filter gives that one "
        "its parent. `odom_frame` must then differ from the filter's.",
    )

    autopilot: AutopilotSettings = field(default_factory=AutopilotSettings)
    pipe: PipeSettings = field(default_factory=PipeSettings)
    follower: FollowerSettings = field(default_factory=FollowerSettings)
