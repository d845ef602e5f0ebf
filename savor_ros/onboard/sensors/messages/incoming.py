"""Any sensor's message as a measurement."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.measurements import Measurement
from savor_ros.core.settings.inputs import POSITION_ROLES, InputSettings
from savor_ros.onboard.sensors.messages import motion, pings, positions, scans
from savor_ros.onboard.sensors.messages.header import Message, shifted_ns, type_name
from savor_ros.onboard.sensors.messages.roles import ROLES

_WITH_SETTINGS: dict[str, Callable[[Message, InputSettings], Measurement]] = {
    "PointCloud2": pings.from_cloud,
    "LaserScan": pings.from_scan,
    "SonarDetections": pings.from_detections,
    "SonarRanges": pings.from_ranges,
    "Range": pings.from_range,
    "ProjectedSonarImage": scans.from_projected,
    "Image": scans.from_polar,
    "CompressedImage": scans.from_polar,
    "Imu": lambda message, settings: motion.from_imu(message, settings.imu_time_offset),
}
_OTHERS: dict[str, Callable[[Message], Measurement]] = {
    "TwistWithCovarianceStamped": motion.from_twist,
    "Dvl": motion.from_marine_dvl,
    "DVL": motion.from_named_dvl,
    "Odometry": motion.from_odometry,
    "FluidPressure": motion.from_pressure,
    "NavSatFix": motion.from_fix,
}


def to_measurement(role: str, message: Message, settings: InputSettings) -> Measurement:
    name, types = type_name(message), ROLES[role].types
    if not any(known.endswith(f"/{name}") for known in types):
        raise InputError(
            f"a {name} cannot serve as the {ROLES[role].label}; publish one of {', '.join(types)}"
        )
    try:
        with np.errstate(all="ignore"):  # a miss is NaN or infinite, and stays a miss
            if role in POSITION_ROLES:
                return positions.to_position(role, message, settings)
            if name in _WITH_SETTINGS:
                return _WITH_SETTINGS[name](message, settings)
            measurement = _OTHERS[name](message)
    except AttributeError as error:
        raise InputError(
            f"this {name} is another version of the type, without the field `{error.name}`; "
            f"convert it to one of {', '.join(types)}"
        ) from error
    offset = {"dvl": settings.dvl_time_offset, "pressure": settings.pressure_time_offset}.get(role)
    if not offset:
        return measurement
    return replace(measurement, stamp_ns=shifted_ns(measurement.stamp_ns, offset))
