"""Keyframes and their measurements as tables, for `savor refine`.

All is relative to the keyframe that it belongs to, so no change of `odom` touches it.
"""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.geometry import Array

VERSION = 1  # of these tables, wherever they are stored or sent

# The IMU's and the pressure sensor's readings at a keyframe; NaN where there is none.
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
# The rest are the fields of `window.graph`'s tables. `keyframe` is always a keyframe's time.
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


@dataclass(frozen=True, eq=False)
class KeyframeTables:
    """A keyframe's ranges may come later than the rest: it gains some while it is in the window."""

    keyframes: Array = field(default_factory=lambda: np.empty(0, KEYFRAME))
    poses: Array = field(default_factory=lambda: np.empty(0, POSE))
    observations: Array = field(default_factory=lambda: np.empty(0, OBSERVATION))
    ranges: Array = field(default_factory=lambda: np.empty(0, RANGE))


def converted(table: Array, dtype: np.dtype) -> Array:
    """The fields that both have, by name; the others are zero."""
    result = np.zeros(len(table), dtype)
    for name in set(dtype.names or ()) & set(table.dtype.names or ()):
        result[name] = table[name]
    return result
