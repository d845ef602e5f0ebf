"""What a patch test gives, and the parameters that state it."""

from dataclasses import dataclass

import numpy as np

from savor_ros.ashore.calibration.adjustment import Residuals
from savor_ros.ashore.calibration.stated_rig import StatedRig
from savor_ros.core.calibration import calibration_text
from savor_ros.core.geometry import Array, rotation_to_rpy
from savor_ros.core.rig import RigEstimate
from savor_ros.core.transforms import mount_parameter

_CLOCKS = ("input.camera_time_offset", "input.range_time_offset", "input.imu_time_offset")


@dataclass(frozen=True, eq=False)
class PatchTest:
    stated: StatedRig
    found: StatedRig
    rig: RigEstimate  # the corrections from the one to the other, against the camera
    before: Residuals
    after: Residuals
    base_frame: str
    moving: set[str]  # the roles whose mounts moved during the dive, and so cannot be parameters
    converged: bool
    notes: list[str]

    @property
    def parameters(self) -> dict[str, object]:
        return {"base_frame": self.base_frame} | rig_parameters(
            self.stated, self.found, self.moving
        )


def rig_parameters(stated: StatedRig, found: StatedRig, moving: set[str]) -> dict[str, object]:
    """The parameters that turn the stated rig into the one found. An unchanged mount stays TF's."""
    values: dict[str, object] = {
        "input.calibration_file": "",
        "input.camera_calibration": calibration_text(found.calibration),
        "input.shutter_readout": round(float(np.clip(found.readout, -0.2, 0.2)), 6),
        "input.sound_speed_ratio": round(float(np.clip(found.sound_speed_ratio, 0.8, 1.2)), 6),
    }
    mounts = {
        "image": (stated.base_from_camera, found.base_from_camera),
        "mbes": (stated.base_from_sonar, found.base_from_sonar),
        "imu": (stated.base_from_imu, found.base_from_imu),
    }
    for role, (old, new) in mounts.items():
        if role not in moving and not np.allclose(old, new, atol=1e-6):
            values[mount_parameter(role)] = _mount_text(new)
    return values | dict(zip(_CLOCKS, found.clocks.round(6).tolist(), strict=True))


def _mount_text(mount: Array) -> str:
    """A mount as its parameter: x, y and z in metres, and roll, pitch and yaw in degrees.

    Near a pitch of ±90°, roll and yaw turn about the same axis. The roll is therefore computed to
    fit whichever yaw was found.
    """
    yaw = rotation_to_rpy(mount[:3, :3])[2]
    cosine, sine = np.cos(yaw), np.sin(yaw)
    _, y, z = cosine * mount[1, :3] - sine * mount[0, :3]
    pitch = np.arctan2(-mount[2, 0], cosine * mount[0, 0] + sine * mount[1, 0])
    numbers = [*mount[:3, 3], *np.degrees([np.arctan2(-z, y), pitch, yaw])]
    return " ".join(f"{round(number, 4) + 0.0:.4f}" for number in numbers)
