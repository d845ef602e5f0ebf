"""Which sensors each method needs, and which topics could be them. Nodes and replay share this."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from savor_ros.core.settings import Settings


@dataclass(frozen=True)
class Role:
    label: str
    tiers: tuple[tuple[str, ...], ...]  # a later tier is chosen only when no earlier one is there

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(name for tier in self.tiers for name in tier)


def _acoustic(*names: str) -> tuple[str, ...]:
    packages = "marine_acoustic_msgs", "acoustic_msgs"  # its name now, and once
    return tuple(f"{package}/msg/{name}" for name in names for package in packages)


_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_MULTIBEAMS = (
    *_acoustic("SonarDetections", "SonarRanges"),
    "sensor_msgs/msg/PointCloud2",
    "sensor_msgs/msg/LaserScan",
)
_DVLS = (*_acoustic("Dvl"), "dvl_msgs/msg/DVL", "waterlinked_a50_ros_driver/msg/DVL")

LEFT_OUT = "none"  # as the topic of an optional sensor
ROLES = {
    "image": Role("camera", (_IMAGES,)),
    "camera_info": Role("camera calibration", (("sensor_msgs/msg/CameraInfo",),)),
    "mbes": Role("multibeam or altimeter", (_MULTIBEAMS, ("sensor_msgs/msg/Range",))),
    "sonar": Role("imaging sonar", (_acoustic("ProjectedSonarImage"), _IMAGES)),
    "imu": Role("IMU", (("sensor_msgs/msg/Imu",),)),
    "dvl": Role("DVL", (_DVLS, ("geometry_msgs/msg/TwistWithCovarianceStamped",))),
    "pressure": Role("pressure sensor", (("sensor_msgs/msg/FluidPressure",),)),
    "gnss": Role("GNSS receiver", (("sensor_msgs/msg/NavSatFix",),)),
}
_METHOD_NEEDS = {
    "window": ("mbes",),
    "paper": ("mbes",),
    "monocular": (),
    "altimeter": ("mbes", "imu"),
    "fls": ("sonar",),
}
_METHOD_AIDS = {"window": ("imu", "pressure"), "monocular": ("imu",), "fls": ("imu",)}
_OWN_OUTPUTS = re.compile(r"(.*?)/(visual/)?(swath|status|rig)")
_NOT_A_PICTURE = re.compile(r"depth|disparity|debug|mask", re.IGNORECASE)
_SONAR_NAME = re.compile(r"sonar|fls|oculus|gemini|blueview|polar", re.IGNORECASE)


def wanted_roles(settings: Settings) -> dict[str, bool]:
    """The roles that these settings use, each with whether it is required."""
    roles = dict.fromkeys(("image", "camera_info", *_METHOD_NEEDS[settings.odometry.method]), True)
    if settings.odometry.level == "imu":
        roles["imu"] = True
    if settings.navigation.dvl:
        roles = dict.fromkeys((*roles, "imu", "pressure", "gnss"), False) | {"dvl": True}
    else:
        roles |= {role: role in roles for role in _METHOD_AIDS.get(settings.odometry.method, ())}
    if settings.structure.enabled:
        roles["sonar"] = True
    is_calibrated = settings.input.calibration_file or settings.input.camera_calibration
    if is_calibrated or topic_of(settings, "image") == LEFT_OUT:
        del roles["camera_info"]
    return {r: needed for r, needed in roles.items() if needed or topic_of(settings, r) != LEFT_OUT}


def aid_roles(settings: Settings) -> list[str]:
    """The sensors that the odometry uses when they are there. With a DVL, navigation owns them."""
    roles = {} if settings.navigation.dvl else wanted_roles(settings)
    return [role for role, required in roles.items() if not required]


def odometry_roles(settings: Settings) -> list[str]:
    """The sensors that the odometry takes beside the camera."""
    alone = replace(settings, navigation=replace(settings.navigation, dvl=False))
    needed = [role for role, required in wanted_roles(alone).items() if required]
    return [role for role in needed if role not in ("image", "camera_info")] + aid_roles(settings)


def is_left_out(settings: Settings, role: str) -> bool:
    """A camera's calibration is left out with it. A required sensor cannot be."""
    sensor = "image" if role == "camera_info" else role
    return role not in wanted_roles(settings) and topic_of(settings, sensor) == LEFT_OUT


def topic_parameter(role: str) -> str:
    return f"input.{role}_topic"


def time_offset_parameter(role: str) -> str:
    """The parameter that puts an aid on the camera's clock; empty if it has none."""
    return "input.imu_time_offset" if role == "imu" else ""


def topic_flag(role: str) -> str:
    return f"--{role.replace('_', '-')}-topic"


def topic_of(settings: Settings, role: str) -> str:
    """The topic that the parameters name; empty when it is to be found."""
    return getattr(settings.input, f"{role}_topic")


def candidates(role: str, graph: Mapping[str, str], settings: Settings) -> list[str]:
    """The likeliest topics for a role, given each topic's type. One means no need to ask."""
    tiers = ROLES[role].tiers
    if role == "mbes" and settings.odometry.method == "altimeter":
        tiers = tiers[::-1]
    own = tuple(
        f"{match[1]}/"
        for topic, kind in graph.items()
        if kind.startswith("savor_ros/") and (match := _OWN_OUTPUTS.fullmatch(topic)) and match[1]
    )
    outputs = re.compile(
        r"(visual/)?(\w*image|\w*camera_info|ground|features|cloud|map|origin|landmarks)"
    )
    foreign = {
        topic: kind
        for topic, kind in graph.items()
        if not any(topic.startswith(ns) and outputs.fullmatch(topic[len(ns) :]) for ns in own)
    }
    for tier in tiers:
        found = sorted(topic for topic, kind in foreign.items() if kind in tier)
        if tier == _IMAGES:
            found = _pictures(role, found, foreign, settings)
        if role == "imu":  # REP 145: imu/data is imu/data_raw with an orientation
            found = [t for t in found if not (t.endswith("_raw") and t[:-4] in found)]
        if role == "camera_info":
            found = _beside(topic_of(settings, "image"), found) or found
        if found:
            return found
    return []


def _pictures(
    role: str, topics: list[str], graph: Mapping[str, str], settings: Settings
) -> list[str]:
    """Tell cameras from depth maps and sonar images, and one camera's copies from another."""
    infos = [topic for topic, kind in graph.items() if kind in ROLES["camera_info"].types]
    taken = topic_of(settings, "sonar" if role == "image" else "image")
    topics = [
        topic
        for topic in topics
        if topic != taken
        and not _NOT_A_PICTURE.search(topic)
        and topic.rpartition("/")[0] not in topics  # image_transport's copy
    ]
    if role == "sonar":
        return [topic for topic in topics if _SONAR_NAME.search(topic)] or [
            topic for topic in topics if not _beside(topic, infos)
        ]
    topics = [topic for topic in topics if not _SONAR_NAME.search(topic)] or topics
    named_info = topic_of(settings, "camera_info")
    return [t for t in topics if _beside(t, [named_info] if named_info else infos)] or topics


def _beside(image_topic: str, info_topics: list[str]) -> list[str]:
    """image_transport keeps CameraInfo in the namespace of the image."""
    namespace = image_topic.removesuffix("/compressed").rpartition("/")[0]
    return [topic for topic in info_topics if topic.rpartition("/")[0] == namespace]
