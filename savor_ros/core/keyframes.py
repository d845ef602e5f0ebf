"""Keyframes and their measurements as tables, for `savor refine`.

All is relative to the keyframe that it belongs to, so no change of `odom` touches it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.geometry import Array

VERSION = 2  # of these tables, wherever they are stored or sent

# The readings of the IMU, the pressure sensor and the DVL at a keyframe; NaN where there is none.
READING = np.dtype(
    [
        ("clock", "<f8"),  # the correction of the IMU's clock with which it was read
        ("turn", "<f8", 3),  # the gyro's rotation vector from here to the next keyframe
        ("turn_sigma", "<f8"),
        ("up", "<f8", 3),  # in the base
        ("up_sigma", "<f8"),
        ("depth", "<f8"),
        ("depth_sigma", "<f8"),
        ("pressure_sensor", "<f8", 3),  # its position in the base
        ("dvl_shift", "<f8", 3),  # the DVL's travel from here to the next keyframe, in the base
        ("dvl_sigma", "<f8"),
        ("dvl", "<f8", 3),  # its position in the base
    ]
)
KEYFRAME = np.dtype(
    [
        ("time", "<f8"),
        ("next_time", "<f8"),  # of the next keyframe; NaN where tracking broke off
        ("base_from_camera", "<f8", (4, 4)),
        ("travel", "<f8"),  # since the keyframe before, in depths of the scene
        ("parameters", "<f8", layout.COUNT),  # by which ground was placed from here to the next
        ("stated", "<f8", layout.CAMERA.stop),  # the lens and the readout, as configured
        ("image_noise", "<f8"),  # these three are as in `Graph`
        ("range_noise", "<f8"),
        ("shading_bias", "<f8"),
        ("sonar", "<f8", 3),  # a multibeam's position in the base; NaN without one
        ("reading", READING),
    ]
)
# The base at each image after a keyframe, up to the next one, in the base at that keyframe.
POSE = np.dtype([("keyframe", "<f8"), ("time", "<f8"), ("motion", "<f4", 6)])
# The next two have the fields of the tables in `onboard/odometry/window/graph.py`, but here
# `keyframe` is a keyframe's time and not its index.
OBSERVATION = np.dtype(
    [
        ("keyframe", "<f8"),
        ("id", "<i8"),
        ("seen", "<f4", 2),
        ("row", "<f4"),
        ("sigma", "<f4"),
        ("point", "<f4", 3),  # the landmark, in the keyframe's camera
    ]
)
RANGE = np.dtype(
    [
        ("keyframe", "<f8"),
        ("id", "<i8"),
        ("time", "<f8"),
        *((name, "<f4", 3) for name in ("point", "origin", "by_sound_speed", "normal")),
        ("sigma", "<f4"),
    ]
)
TABLES = {"keyframes": KEYFRAME, "poses": POSE, "observations": OBSERVATION, "ranges": RANGE}

# Version 1 had no DVL and no accelerometer: its readings and its parameters ended sooner.
_READING_1 = np.dtype([(name, READING[name]) for name in READING.names or () if "dvl" not in name])
_FIELDS_1 = {"parameters": np.dtype(("<f8", layout.DEPTH_SCALE.stop)), "reading": _READING_1}
KEYFRAME_1 = np.dtype(
    [(name, _FIELDS_1.get(name, KEYFRAME[name])) for name in KEYFRAME.names or ()]
)


@dataclass(frozen=True, eq=False)
class KeyframeTables:
    """A keyframe's ranges may come later than the rest: it gains some while it is in the window."""

    keyframes: Array = field(default_factory=lambda: np.empty(0, KEYFRAME))
    poses: Array = field(default_factory=lambda: np.empty(0, POSE))
    observations: Array = field(default_factory=lambda: np.empty(0, OBSERVATION))
    ranges: Array = field(default_factory=lambda: np.empty(0, RANGE))


def upgraded(old: Array) -> Array:
    """A table of `KEYFRAME_1` as one of `KEYFRAME`."""
    new = converted(old[[name for name in KEYFRAME.names or () if name not in _FIELDS_1]], KEYFRAME)
    new["parameters"][:, : layout.DEPTH_SCALE.stop] = old["parameters"]
    new["reading"] = converted(old["reading"], READING)
    new["reading"]["dvl_shift"] = np.nan
    return new


def concatenated(parts: Sequence[KeyframeTables]) -> KeyframeTables:
    if len(parts) == 1:
        return parts[0]
    return KeyframeTables(*(np.concatenate([vars(one)[name] for one in parts]) for name in TABLES))


def converted(table: Array, dtype: np.dtype) -> Array:
    """The fields that both have, by name; the others are zero."""
    result = np.zeros(len(table), dtype)
    for name in set(dtype.names or ()) & set(table.dtype.names or ()):
        result[name] = table[name]
    return result
