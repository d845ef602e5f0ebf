"""Parameters that say where the sensors are found and how they are mounted."""

from dataclasses import dataclass
from typing import Any

from savor_ros.core.settings.declaration import T, setting

LEFT_OUT = "none"  # as the topic of an optional sensor
POSITION_ROLES = "usbl", "navigation"  # these place the dive, and never touch `odom`


def _for_sensor(default: T, template: str, sensor: str, **declared: Any) -> T:
    family = template.format("that sensor")
    return setting(default, template.format(sensor), family=family, **declared)


def _topic(sensor: str) -> str:
    return _for_sensor("", "Topic of {}: empty finds it, and `none` leaves it out.", sensor)


def _mount(sensor: str) -> str:
    template = "Pose of {} in the base frame, as `x y z roll pitch yaw`; empty asks TF."
    return _for_sensor("", template, sensor, unit="m, °")


def _time_offset(sensor: str) -> float:
    template = "Added to the stamps of {}, if it is on a clock of its own."
    return _for_sensor(0.0, template, sensor, unit="s", limits=(-4e9, 4e9))


def _axes(sensor: str) -> str:
    template = (
        "What x, y and z from {} are: east, north, up; north, east, down; Earth-centred metres; or "
        "degrees and an altitude. `auto` tells the first three by the frame's name and the values."
    )
    choices = "auto", "enu", "ned", "ecef", "lat_lon", "lon_lat"
    return _for_sensor("auto", template, sensor, choices=choices)


def _sea_height(sensor: str) -> float:
    template = (
        "Height of the sea over the ellipsoid, if the altitudes of {} count from that. With 0, an "
        "altitude is minus the depth."
    )
    return _for_sensor(0.0, template, sensor, unit="m", limits=(-200, 5000))


@dataclass(frozen=True)
class InputSettings:
    image_topic: str = _topic("the camera's images or video")
    camera_info_topic: str = _topic("the camera's CameraInfo")
    mbes_topic: str = _topic("the multibeam or the altimeter")
    sonar_topic: str = _topic("the imaging sonar")
    imu_topic: str = _topic("the IMU")
    dvl_topic: str = _topic("the DVL")
    pressure_topic: str = _topic("the depth sensor's pressure")
    gnss_topic: str = _topic("the GNSS fixes")

    calibration_file: str = setting("", "A ROS or Kalibr file, used in place of CameraInfo.")
    calibration_camera: str = setting(
        "", "Which camera of a Kalibr chain, such as `cam0`; empty matches it by topic."
    )

    camera_mount: str = _mount("the camera's optical frame")
    mbes_mount: str = _mount("the multibeam or the altimeter")
    sonar_mount: str = _mount("the imaging sonar")
    imu_mount: str = _mount("the IMU")
    dvl_mount: str = _mount("the DVL")
    pressure_mount: str = _mount("the depth sensor")
    gnss_mount: str = _mount("the GNSS antenna")

    range_time_offset: float = _time_offset("the sonar")
    sound_speed: float = setting(
        1500.0,
        "Turns travel time into range, for a driver that sends travel times but no speed of "
        "sound. With any other driver, use `input.sound_speed_ratio`.",
        "m/s",
        (1300, 1700),
        adjustable_on=("mbes_denoiser",),
    )

    sonar_min_range: float = setting(0.0, "Near edge of a polar Image.", "m", (0, 1000))
    sonar_max_range: float = setting(
        0.0, "Far edge of a polar Image; needed when the imaging sonar sends one.", "m", (0, 1000)
    )
    sonar_fov_deg: float = setting(
        130.0, "Width of a polar Image, whose columns are even in bearing.", "°", (1, 360)
    )
    sonar_aperture_deg: float = setting(
        20.0, "The imaging sonar's opening in elevation, unless its driver says.", "°", (0.1, 90)
    )
    sonar_near_row: str = setting(
        "first", "Which row of a polar Image is the nearest.", choices=("first", "last")
    )
    sonar_first_column: str = setting(
        "left",
        "Which side a polar Image starts on. Its frame has x along the boresight and y left.",
        choices=("left", "right"),
    )

    camera_calibration: str = setting(
        "",
        "`width height fx fy cx cy model coefficients…`, as `savor calibrate` writes it; used in "
        "place of CameraInfo.",
    )
    shutter_readout: float = setting(
        0.0, "From a rolling shutter's first row to its last; negative if upward.", "s", (-0.2, 0.2)
    )
    imu_time_offset: float = _time_offset("the IMU")
    camera_time_offset: float = setting(
        0.0,
        "Added to the images' stamps; negative for a camera that is stamped late.",
        "s",
        (-10, 10),
    )
    sound_speed_ratio: float = setting(
        1.0,
        "The true speed of sound over the one that the multibeam used.",
        "",
        (0.8, 1.2),
        adjustable_on=("mbes_denoiser",),
    )
    image_geometry: str = setting(
        "auto",
        "Whether CameraInfo's K and D describe the images (`raw`), or its P and R (`rectified`). "
        "`auto` goes by the topic's name.",
        choices=("auto", "raw", "rectified"),
    )
    dvl_time_offset: float = _time_offset("the DVL")
    pressure_time_offset: float = _time_offset("the pressure sensor")
    command_namespace: str = setting(
        "",
        "In a bag, the namespace of `set_pose` and `paused`: empty finds it, and `none` ignores "
        "them.",
    )

    usbl_topic: str = setting(
        "", "Topic of the USBL's fixes: empty finds it in a bag, and `none` leaves it out."
    )
    navigation_topic: str = setting(
        "", "Topic of the vehicle's own navigation. It is used only when named."
    )
    usbl_mount: str = _mount("the USBL's transponder")
    navigation_mount: str = _mount("the point that the vehicle's navigation gives")
    usbl_axes: str = _axes("the USBL")
    navigation_axes: str = _axes("the vehicle's navigation")
    usbl_time_offset: float = _time_offset("the USBL")
    navigation_time_offset: float = _time_offset("the vehicle's navigation")
    usbl_sea_height: float = _sea_height("the USBL")
    navigation_sea_height: float = _sea_height("the vehicle's navigation")

    @property
    def position_roles(self) -> list[str]:
        """Those whose topics are named."""
        return [r for r in POSITION_ROLES if getattr(self, f"{r}_topic") not in ("", LEFT_OUT)]
