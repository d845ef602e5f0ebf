"""The flaws of one dive: those that its options give, and those drawn from its seed."""

from dataclasses import dataclass, fields
from typing import Any

from savor_ros.simulation.scenario import Scenario, mount_error

_MOUNT_SIGMAS = (0.03, 0.03, 0.03, 1.0, 1.0, 1.0)  # metres and degrees


@dataclass(frozen=True)
class Flaws:
    """The names and units are those of the options. An error is what is stated, less the truth."""

    camera_mount_error: tuple[float, ...] = (0.0,) * 6
    mbes_mount_error: tuple[float, ...] = (0.0,) * 6
    focal_error: float = 0.0
    principal_x_error: float = 0.0
    principal_y_error: float = 0.0
    k1_error: float = 0.0
    camera_clock_error: float = 0.0
    stamp_jitter: float = 0.0
    readout: float = 0.0
    exposure: float = 0.0
    flat_port: float = 0.0
    calibrated_in_air: bool = False
    sound_speed_error: float = 0.0
    beam_width_deg: float = 0.0
    vibration: float = 0.0

    @classmethod
    def of(cls, scenario: Scenario) -> "Flaws":
        """The draw that `scenario.flaws` asks for. An option that is set replaces its value."""
        values: dict[str, Any] = {}
        if scenario.flaws != "none":
            values |= _drawn_rig_errors(scenario)
        if scenario.flaws == "all":
            values |= _drawn_physical_flaws(scenario)
        for field in fields(cls):
            if given := getattr(scenario, field.name):
                values[field.name] = mount_error(given) if isinstance(given, str) else given
        if scenario.light == "strobe":  # the flash lights all rows in one instant
            values |= {"readout": 0.0, "exposure": 0.0}
        return cls(**values)


def _drawn_rig_errors(scenario: Scenario) -> dict[str, Any]:
    """A rig measured with a tape and calibrated in a tank, whose camera has its own clock."""
    random = scenario.random("rig errors")
    return {
        "camera_mount_error": tuple(random.normal(0, _MOUNT_SIGMAS).tolist()),
        "mbes_mount_error": tuple(random.normal(0, _MOUNT_SIGMAS).tolist()),
        "focal_error": random.normal(0, 0.015),
        "principal_x_error": random.normal(0, 0.005),
        "principal_y_error": random.normal(0, 0.005),
        "k1_error": random.normal(0, 0.015),
        "camera_clock_error": random.normal(0, 0.07),
        "stamp_jitter": 0.002,
    }


def _drawn_physical_flaws(scenario: Scenario) -> dict[str, Any]:
    """A CMOS camera in a plain housing, on a small vehicle with no sound-speed probe."""
    random, period = scenario.random("physical flaws"), 1 / scenario.camera_rate
    return {
        "readout": min(random.uniform(0.01, 0.03), period),
        "exposure": random.uniform(0.003, 0.012),
        "flat_port": random.uniform(0.01, 0.04),
        "sound_speed_error": random.normal(0, 0.003),
        "beam_width_deg": random.uniform(0.9, 2.0),
        "vibration": random.uniform(0.1, 0.5),
    }
