"""Message definitions: the bag's own where it has them, and else those known here."""

import re
from collections.abc import Iterator
from functools import cache

from rosbags.interfaces.typing import Typesdict
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from savor_ros.ashore.bags.storage import Channel

_HEAD = "std_msgs/Header header; PingInfo ping_info; "
_ACOUSTIC = {
    "DetectionFlag": "uint8 flag",
    "PingInfo": "float32 frequency; float32 sound_speed; float32[] tx_beamwidths; "
    "float32[] rx_beamwidths",
    "SonarImageData": "bool is_bigendian; uint32 dtype; uint32 beam_count; uint8[] data",
    "SonarDetections": _HEAD + "DetectionFlag[] flags; float32[] two_way_travel_times; "
    "float32[] tx_delays; float32[] intensities; float32[] tx_angles; float32[] rx_angles",
    "SonarRanges": _HEAD + "DetectionFlag[] flags; float32[] transmit_delays; "
    "float32[] intensities; geometry_msgs/Vector3[] beam_unit_vec; float32[] ranges",
    "ProjectedSonarImage": _HEAD + "geometry_msgs/Vector3[] beam_directions; float32[] ranges; "
    "SonarImageData image",
    "Dvl": "std_msgs/Header header; uint8 velocity_mode; uint8 dvl_type; "
    "geometry_msgs/Vector3 velocity; float64[9] velocity_covar; float64 altitude; "
    "float64 course_gnd; float64 speed_gnd; uint8 num_good_beams; float32 sound_speed; "
    "bool beam_ranges_valid; bool beam_velocities_valid; geometry_msgs/Vector3[4] beam_unit_vec; "
    "float64[4] range; float32[4] range_covar; float32[4] beam_quality; "
    "float32[4] beam_velocity; float32[4] beam_velocity_covar",
}
_WATER_LINKED = {
    "DVLBeam": "int64 id; float64 velocity; float64 distance; float64 rssi; float64 nsd; "
    "bool valid",
    "DVL": "std_msgs/Header header; float64 time; geometry_msgs/Vector3 velocity; float64 fom; "
    "float64[] covariance; float64 altitude; DVLBeam[] beams; bool velocity_valid; int64 status; "
    "int64 time_of_validity; int64 time_of_transmission; string form",
}
_WATER_LINKED_BEFORE_2025 = _WATER_LINKED | {
    "DVL": "std_msgs/Header header; float64 time; geometry_msgs/Vector3 velocity; float64 fom; "
    "float64 altitude; DVLBeam[] beams; bool velocity_valid; int64 status; string form",
}
_STONEFISH = {
    "DVLBeam": "float64 range; float64 range_covariance; float64 velocity; "
    "float64 velocity_covariance; geometry_msgs/PoseStamped pose",
    "DVL": "std_msgs/Header header; geometry_msgs/Vector3 velocity; "
    "float64[9] velocity_covariance; float64 altitude; DVLBeam[] beams",
}
_DAVE = {
    "DVLTarget": "string type; float64 range",
    "DVLBeam": "int64 id; string reference; float64 range; bool locked; "
    "geometry_msgs/TwistWithCovariance velocity",
    "DVL": "std_msgs/Header header; string type; DVLTarget target; "
    "geometry_msgs/TwistWithCovariance velocity; DVLBeam[] beams",
}
_VENDORS = {
    "savor_ros": {"Pause": "std_msgs/Header header; bool paused"},
    "marine_acoustic_msgs": _ACOUSTIC,
    "acoustic_msgs": _ACOUSTIC,
    "dvl_msgs": _WATER_LINKED,
    "stonefish_ros2": _STONEFISH,
    "dave_interfaces": _DAVE,
    "geographic_msgs": {
        "GeoPoint": "float64 latitude; float64 longitude; float64 altitude",
        "GeoPointStamped": "std_msgs/Header header; GeoPoint position",
    },
    "ffmpeg_image_transport_msgs": {
        "FFMPEGPacket": "std_msgs/Header header; int32 width; int32 height; string encoding; "
        "uint64 pts; uint8 flags; bool is_bigendian; uint8[] data"
    },
    "foxglove_msgs": {
        "CompressedVideo": "builtin_interfaces/Time timestamp; string frame_id; uint8[] data; "
        "string format"
    },
}
_OLDER_VENDORS = _VENDORS | {"dvl_msgs": _WATER_LINKED_BEFORE_2025}
_IDL_PART = re.compile(r"^=+\nIDL: .*\n", re.MULTILINE)
# A message is tried in both. Range gained a field between them, and the older holds older layouts.
DISTRIBUTIONS = (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE)


def stores_for(channel: Channel) -> Iterator[Typestore]:
    """The definitions with which a channel's messages may be read, in the order to try them."""
    if store := recorded_types(channel.type, channel.definition):
        yield store
    elif channel.encoding == "cdr" and channel.type in known_types().types:
        yield from map(known_types, DISTRIBUTIONS)


def ros1_to_cdr(data: bytes, type_name: str) -> bytes:
    return bytes(known_types(DISTRIBUTIONS[1]).ros1_to_cdr(data, type_name))


@cache
def known_types(distribution: Stores = DISTRIBUTIONS[0]) -> Typestore:
    """The standard types and those of the drivers. Bags before Iron carry no definitions."""
    store = get_typestore(distribution)
    types: Typesdict = {}
    vendors = _VENDORS if distribution == DISTRIBUTIONS[0] else _OLDER_VENDORS
    for package, definitions in vendors.items():
        for name, fields in definitions.items():
            types |= get_types_from_msg(fields.replace("; ", "\n"), f"{package}/msg/{name}")
    store.register(types)
    return store


@cache
def recorded_types(type_name: str, definition: str) -> Typestore | None:
    """The types as a bag defines them; None when its definition is absent or of no use."""
    if not definition.strip():
        return None
    store = get_typestore(Stores.EMPTY)
    try:
        if _IDL_PART.match(definition):
            for part in _IDL_PART.split(definition)[1:]:
                store.register(get_types_from_idl(part))
        else:
            store.register(get_types_from_msg(definition, type_name))
        if "builtin_interfaces/msg/Time" not in store.types:  # a primitive in ROS 1
            store.register(
                get_types_from_msg("int32 sec\nuint32 nanosec", "builtin_interfaces/msg/Time")
            )
        store.get_msgdef(type_name)
    except Exception:  # the parser has many ways to fail on a damaged definition
        return None
    return store
