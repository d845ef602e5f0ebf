"""Names the autopilot's parameters that would make it ignore the poses, or misread them."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.settings.autopilot import AutopilotSettings
from savor_ros.onboard.autopilot.link import MavlinkMessage

ARDUPILOT, PX4 = 3, 12  # of MAV_AUTOPILOT

_EXTERNAL_NAV = 6  # of EK3_SRCn_*
_SOURCES = {part: [f"EK3_SRC{n}_{part}" for n in (1, 2, 3)] for part in ("POSXY", "VELXY")}
_MAX_DELAY_MS = 50  # the poses are predicted to the present, so only the link delays them
_MIN_VELOCITY_NOISE = 1.0  # m/s; with this, ArduSub's depth hold bears a velocity 0.5 s late
_FIRST_WITH_ODOMETRY = 4, 2  # ArduPilot's release
_INT32 = 6  # of MAV_PARAM_TYPE
_PARAMETERS = {
    ARDUPILOT: (
        *("VISO_TYPE", "VISO_ORIENT", "VISO_SCALE", "VISO_DELAY_MS", "AHRS_EKF_TYPE", "EK3_ENABLE"),
        *(*_SOURCES["POSXY"], *_SOURCES["VELXY"], "EK3_GPS_TYPE", "ORIGIN_LAT", "BARO_PRIMARY"),
        "VISO_VEL_M_NSE",
    ),
    PX4: ("EKF2_EV_CTRL", "EKF2_AID_MASK", "EKF2_EV_DELAY"),
}

_Finding = tuple[str, str, str]  # a parameter, what it should be, and what comes of its value


@dataclass
class AutopilotSetup:
    """What an autopilot has said of itself. A parameter that its release lacks is never heard."""

    make: int
    parameters: dict[str, float] = field(default_factory=dict)
    release: tuple[int, int, int] | None = None
    has_origin: bool = False

    @property
    def wanted(self) -> tuple[str, ...]:
        return _PARAMETERS.get(self.make, ())

    def take(self, message: MavlinkMessage) -> None:
        kind = message.get_type()
        if kind == "PARAM_VALUE" and message.param_id in self.wanted:
            value = message.param_value
            if self.make == PX4 and message.param_type == _INT32:  # its bytes are in the float
                value = struct.unpack("<i", struct.pack("<f", value))[0]
            self.parameters[message.param_id] = float(value)
        elif kind == "AUTOPILOT_VERSION" and message.flight_sw_version:
            major, minor, patch, _ = message.flight_sw_version.to_bytes(4, "big")
            self.release = major, minor, patch
        elif kind == "GPS_GLOBAL_ORIGIN":
            self.has_origin = True

    def faults(self, settings: AutopilotSettings) -> list[Fault]:
        """Ask once the autopilot has had time to answer."""
        values, message = self.parameters, settings.message
        if self.wanted and not values:
            return [kinds.AUTOPILOT_UNCHECKED()]
        findings = _of_px4(values) if self.make == PX4 else _of_ardupilot(values, message)
        found = [
            kinds.AUTOPILOT_PARAMETER(
                name=name, value=f"{values[name]:g}", wanted=wanted, effect=effect
            ).but(subject=name)
            for name, wanted, effect in findings
        ]
        is_delta = message == "VISION_POSITION_DELTA"
        if self.make == PX4 and is_delta:
            found.append(kinds.AUTOPILOT_MESSAGE(autopilot="PX4", sent=message, other="ODOMETRY"))
        if self.make != ARDUPILOT:
            return found
        if message == "ODOMETRY" and self.release and self.release < _FIRST_WITH_ODOMETRY:
            name, other = "ArduPilot {}.{}.{}".format(*self.release), "VISION_POSITION_ESTIMATE"
            found.append(kinds.AUTOPILOT_MESSAGE(autopilot=name, sent=message, other=other))
        if not (self.has_origin or values.get("ORIGIN_LAT")):
            found.append(kinds.AUTOPILOT_ORIGIN())
        # ArduSub makes its depth sensor the primary barometer, and the first if it has none.
        if (primary := values.get("BARO_PRIMARY")) and primary + 1 != settings.pressure_sensor:
            found.append(kinds.AUTOPILOT_BAROMETER(number=f"{primary + 1:g}"))
        return found


def _of_ardupilot(values: Mapping[str, float], message: str) -> Iterator[_Finding]:
    ignored, is_delta = "it ignores the poses", message == "VISION_POSITION_DELTA"
    if values.get("VISO_TYPE") == 0:
        yield "VISO_TYPE", "1, and reboot it", ignored
    for name, wanted in (("AHRS_EKF_TYPE", 3), ("EK3_ENABLE", 1), ("EK3_GPS_TYPE", 3)):
        if values.get(name, wanted) != wanted:
            yield name, str(wanted), ignored
    # The pilot may switch between three sets of sources, and any of them will do.
    sources = _SOURCES["VELXY" if is_delta else "POSXY"]
    if sources[0] in values and _EXTERNAL_NAV not in map(values.get, sources):
        yield sources[0], f"{_EXTERNAL_NAV} (ExternalNav)", ignored
    is_trusted = values.get("VISO_VEL_M_NSE", _MIN_VELOCITY_NOISE) < _MIN_VELOCITY_NOISE
    if is_trusted and not is_delta and values.get("EK3_SRC1_VELXY") == _EXTERNAL_NAV:
        effect = "it fuses the vertical velocity too, whose lag can make depth hold oscillate"
        yield "EK3_SRC1_VELXY", f"0, or VISO_VEL_M_NSE to {_MIN_VELOCITY_NOISE:g}", effect
    if values.get("VISO_ORIENT"):
        yield "VISO_ORIENT", "0", "it may turn poses that are already the vehicle's"
    if values.get("VISO_SCALE", 1) != 1:
        yield "VISO_SCALE", "1", "it scales poses that are already in metres"
    yield from _of_delay(values, "VISO_DELAY_MS")


def _of_px4(values: Mapping[str, float]) -> Iterator[_Finding]:
    # Up to 1.13 the mask is EKF2_AID_MASK. In 1.14 that is still there, and does nothing.
    name, bits, wanted = "EKF2_EV_CTRL", 0b101, "1, for the horizontal position"
    if name not in values:
        name, bits, wanted = "EKF2_AID_MASK", 0b1_0000_1000, "a value with bit 3 (vision position)"
    if name in values and not (values[name].is_integer() and int(values[name]) & bits):
        yield name, wanted, "it ignores the poses"
    yield from _of_delay(values, "EKF2_EV_DELAY")


def _of_delay(values: Mapping[str, float], name: str) -> Iterator[_Finding]:
    if values.get(name, 0) > _MAX_DELAY_MS:
        yield name, "10", "it backdates poses that are already predicted to the present"
