"""Which sensors each method needs, and which topics could be them. Nodes and replay share this."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.settings import Settings
from savor_ros.core.settings.inputs import LEFT_OUT, POSITION_ROLES
from savor_ros.core.settings.structure import StructureSettings


@dataclass(frozen=True)
class Role:
    """A kind of sensor input, with the message types that can serve as it."""

    label: str
    tiers: tuple[tuple[str, ...], ...]  # a later tier is chosen only when no earlier one is there

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(name for tier in self.tiers for name in tier)


def _acoustic(*names: str) -> tuple[str, ...]:
    packages = "marine_acoustic_msgs", "acoustic_msgs"  # its name now, and once
    return tuple(f"{package}/msg/{name}" for name in names for package in packages)


_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
VIDEO_TYPES = ("ffmpeg_image_transport_msgs/msg/FFMPEGPacket", "foxglove_msgs/msg/CompressedVideo")
TRANSPORTS = ("compressed", "ffmpeg", "foxglove")  # image_transport adds these to a topic's name
_MULTIBEAMS = (
    *_acoustic("SonarDetections", "SonarRanges"),
    "sensor_msgs/msg/PointCloud2",
    "sensor_msgs/msg/LaserScan",
)
_DVL_PACKAGES = ("dvl_msgs", "waterlinked_a50_ros_driver", "stonefish_ros2", "dave_interfaces")
_DVLS = (*_acoustic("Dvl"), *(f"{package}/msg/DVL" for package in _DVL_PACKAGES))
_TWISTS, _ODOMETRY = ("geometry_msgs/msg/TwistWithCovarianceStamped",), ("nav_msgs/msg/Odometry",)

_IN_DEGREES = ("sensor_msgs/msg/NavSatFix",), ("geographic_msgs/msg/GeoPointStamped",)
_IN_METRES = tuple(
    (f"geometry_msgs/msg/{name}Stamped",) for name in ("PoseWithCovariance", "Pose", "Point")
)

ROLES = {
    "image": Role("camera", (_IMAGES + VIDEO_TYPES,)),
    "camera_info": Role("camera calibration", (("sensor_msgs/msg/CameraInfo",),)),
    "mbes": Role("multibeam or altimeter", (_MULTIBEAMS, ("sensor_msgs/msg/Range",))),
    "sonar": Role("imaging sonar", (_acoustic("ProjectedSonarImage"), _IMAGES)),
    "imu": Role("IMU", (("sensor_msgs/msg/Imu",),)),
    "dvl": Role("DVL", (_DVLS, _TWISTS, _ODOMETRY)),
    "pressure": Role("pressure sensor", (("sensor_msgs/msg/FluidPressure",),)),
    "gnss": Role("GNSS receiver", (("sensor_msgs/msg/NavSatFix",),)),
    "usbl": Role("USBL", (*_IN_DEGREES, *_IN_METRES, _ODOMETRY)),
    "navigation": Role("vehicle's navigation", (_ODOMETRY, *_IN_DEGREES)),
}
# The autopilot node's sensors, by role. They serve a vehicle that has no driver of its own for one.
AUTOPILOT_TOPICS = {
    "imu": "autopilot/imu",
    "pressure": "autopilot/pressure",
    "mbes": "autopilot/range",
}
STAMPED_APART = ("image", "imu", "dvl")  # a sonar may give several pings one stamp
_METHOD_NEEDS = {
    "window": ("mbes",),
    "paper": ("mbes",),
    "monocular": (),
    "altimeter": ("mbes", "imu"),
    "fls": ("sonar",),
}
_METHOD_AIDS = {"window": ("imu", "pressure", "dvl"), "monocular": ("imu",), "fls": ("imu",)}
# Topics of SAVOR's own types show its namespace, in which its other outputs are then recognised.
_OWN_TYPED = re.compile(r"(.*?)/(visual/)?(swath|status|rig)")
_OWN_OUTPUTS = re.compile(
    r"(visual/)?(\w*image|\w*camera_info|ground|features|cloud|map|origin|landmarks)"
)
_NOT_A_PICTURE = re.compile(r"depth|disparity|debug|mask", re.IGNORECASE)
_DVL_NAME = re.compile(r"dvl|doppler|a50|a125|water_?linked", re.IGNORECASE)
USBL_NAME = re.compile(r"sbl|lbl|uw?gps|underwater_?gps|seatrac|transponder|locator", re.IGNORECASE)
# A USBL's driver also gives where its transceiver is, and the vehicle as seen from there.
NOT_THE_VEHICLE = re.compile(
    r"ship|vessel|boat|buoy|usv|asv|topside|surface|master|transceiver|station|origin|relative"
    r"|(sbl|lbl|uw?gps|seatrac).*(gps|gnss)",
    re.IGNORECASE,
)
_SONAR_NAME = re.compile(r"sonar|fls|oculus|gemini|blueview|polar", re.IGNORECASE)


def borrows_odometry(settings: Settings) -> bool:
    """Whether sonar landmarks are placed by the vehicle's own odometry."""
    structure = settings.structure
    return structure.enabled and structure.odometry_topic != StructureSettings.odometry_topic


def maps_landmarks_alone(settings: Settings) -> bool:
    """With no camera and no DVL, there are landmarks but no dive."""
    is_blind = settings.input.image_topic == LEFT_OUT and not settings.navigation.dvl
    return is_blind and borrows_odometry(settings)


def wanted_roles(settings: Settings) -> dict[str, bool]:
    """The roles that these settings use, each with whether it is required."""
    if maps_landmarks_alone(settings):
        return {"sonar": True}
    roles = dict.fromkeys(("image", "camera_info", *_METHOD_NEEDS[settings.odometry.method]), True)
    if settings.odometry.level == "imu":
        roles["imu"] = True
    if settings.navigation.dvl:
        roles = dict.fromkeys((*roles, "imu", "pressure", "gnss"), False) | {"dvl": True}
    else:
        roles |= {role: role in roles for role in _METHOD_AIDS.get(settings.odometry.method, ())}
    if settings.input.position_roles:  # a placed dive takes its depth from it, by any method
        roles["pressure"] = False
    if settings.structure.enabled:
        roles["sonar"] = True
    is_calibrated = settings.input.calibration_file or settings.input.camera_calibration
    if is_calibrated or topic_of(settings, "image") == LEFT_OUT:
        del roles["camera_info"]
    return {r: needed for r, needed in roles.items() if needed or topic_of(settings, r) != LEFT_OUT}


def aid_roles(settings: Settings) -> list[str]:
    """The sensors that the odometry uses when they are there. The preset `dvl` has none."""
    roles = {} if settings.navigation.dvl else wanted_roles(settings)
    return [role for role, required in roles.items() if not required]


def odometry_roles(settings: Settings) -> list[str]:
    """The sensors that the odometry takes beside the camera."""
    alone = replace(settings, navigation=replace(settings.navigation, dvl=False))
    needed = [role for role, required in wanted_roles(alone).items() if required]
    return [role for role in needed if role not in ("image", "camera_info")] + aid_roles(settings)


def has_navigator(settings: Settings) -> bool:
    return settings.navigation.active or bool(settings.input.position_roles)


def why_unplaceable(settings: Settings) -> str | None:
    """Why fixes cannot place the track of these settings, if they cannot."""
    if maps_landmarks_alone(settings):
        return "there is no track of SAVOR's own to place; add a camera, or the preset dvl"
    if settings.odometry.method == "monocular" and not settings.navigation.dvl:
        return "a camera alone gives no track in metres; choose another method, or the preset dvl"
    return None


def is_left_out(settings: Settings, role: str) -> bool:
    """A camera's calibration is left out with it. A required sensor cannot be."""
    sensor = "image" if role == "camera_info" else role
    return role not in wanted_roles(settings) and topic_of(settings, sensor) == LEFT_OUT


def topic_parameter(role: str) -> str:
    return f"input.{role}_topic"


def time_offset_parameter(role: str) -> str:
    """The parameter that puts such a sensor on the others' clock; empty if there is none."""
    has_one = role in ("imu", "dvl", "pressure", *POSITION_ROLES)
    return f"input.{role}_time_offset" if has_one else ""


def clock_parameters(role: str, is_aid: bool = False) -> tuple[str, str]:
    """Those that leave a sensor out and that shift its stamps. The preset `dvl` needs its DVL, so
    only one that is known to be an aid can be left out."""
    is_optional = is_aid or role != "dvl"
    return topic_parameter(role) if is_optional else "", time_offset_parameter(role)


def stuck_stamps(topic: str, count: int) -> Fault:
    return kinds.STAMPS_STICK(topic=topic, count=count)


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
    foreign = _without_own_outputs(graph)
    for tier in tiers:
        found = sorted(topic for topic, kind in foreign.items() if kind in tier)
        if _IMAGES[0] in tier:
            found = _pictures(role, found, foreign, settings)
        if tier == _TWISTS:
            found = [topic for topic in found if "gyro" not in topic.lower()]
        # Any other may be a filter's output or the truth, so a twist too must be asked for.
        if role == "dvl" and (
            tier == _ODOMETRY or (tier == _TWISTS and not settings.navigation.dvl)
        ):
            found = [topic for topic in found if _DVL_NAME.search(topic)]
        if role == "usbl":
            found = [
                t for t in found if _is_named_usbl(t) and not _is_topic_of(settings, "gnss", t)
            ]
        if role == "gnss":
            for other in POSITION_ROLES:
                found = [t for t in found if not _is_topic_of(settings, other, t)]
            others = [t for t in found if not _is_named_usbl(t)]
            found = others if others or not topic_of(settings, "usbl") else found
        if role in AUTOPILOT_TOPICS:
            found = [t for t in found if not t.endswith(f"/{AUTOPILOT_TOPICS[role]}")] or found
        if role == "imu":  # REP 145: imu/data is imu/data_raw with an orientation
            found = [t for t in found if not (t.endswith("_raw") and t[:-4] in found)]
        if role == "camera_info":
            found = _beside(topic_of(settings, "image"), found) or found
        if found:
            return found
    return []


def _without_own_outputs(graph: Mapping[str, str]) -> dict[str, str]:
    """Leave out the topics that SAVOR itself publishes, some of which have a sensor's type."""
    namespaces = [
        f"{match[1]}/"
        for topic, kind in graph.items()
        if kind.startswith("savor_ros/") and (match := _OWN_TYPED.fullmatch(topic)) and match[1]
    ]

    def is_own(topic: str) -> bool:
        names = (topic.removeprefix(one) for one in namespaces if topic.startswith(one))
        return any(_OWN_OUTPUTS.fullmatch(name) for name in names)

    return {topic: kind for topic, kind in graph.items() if not is_own(topic)}


def _is_named_usbl(topic: str) -> bool:
    return bool(USBL_NAME.search(topic)) and not NOT_THE_VEHICLE.search(topic)


def _is_topic_of(settings: Settings, role: str, topic: str) -> bool:
    return topic_of(settings, role).strip("/") == topic.strip("/")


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
    stills = {_namespace(topic) for topic in topics if graph[topic] in _IMAGES}
    topics = [t for t in topics if graph[t] in _IMAGES or _namespace(t) not in stills]
    named_info = topic_of(settings, "camera_info")
    return [t for t in topics if _beside(t, [named_info] if named_info else infos)] or topics


def _beside(image_topic: str, info_topics: list[str]) -> list[str]:
    """image_transport keeps CameraInfo in the namespace of the image."""
    return [topic for topic in info_topics if topic.rpartition("/")[0] == _namespace(image_topic)]


def _namespace(image_topic: str) -> str:
    parent, _, last = image_topic.rpartition("/")
    return parent.rpartition("/")[0] if last in TRANSPORTS else parent
