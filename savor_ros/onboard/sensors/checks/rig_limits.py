"""A correction far outside its prior is a fault, even if the odometry has found it."""

from functools import lru_cache

import numpy as np

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault, Kind, Severity
from savor_ros.core.geometry import Array
from savor_ros.core.rig import QUANTITIES, RigEstimate
from savor_ros.core.settings.calibration import CalibrationSettings

_MAX_SIGMAS = 4.0  # sigmas of the prior


@lru_cache(1)  # the rig changes only at a keyframe
def farthest_correction(rig: RigEstimate, priors: CalibrationSettings) -> Fault | None:
    """The fault of the largest correction, if too large. One gross error biases the rest."""
    watched, sigmas = _watched(priors)
    distances = np.abs(rig.values) / sigmas
    index = int(distances.argmax())
    if distances[index] < _MAX_SIGMAS:
        return None
    quantity = QUANTITIES[index]
    size = f"{rig.values[index] * quantity.per_si:+.3g} {quantity.unit}".replace(" °", "°").strip()
    return watched[quantity.name](how=f"{quantity.label} {size}").at_most(Severity.WARNING)


@lru_cache(4)
def _watched(priors: CalibrationSettings) -> tuple[dict[str, Kind], Array]:
    """The kinds by quantity, and the sigmas in the order of `QUANTITIES`."""
    calibration, mount = kinds.CAMERA_CALIBRATION, kinds.SONAR_MOUNT
    turn = np.radians(priors.sonar_rotation_sigma_deg)
    table = {
        "focal_length": (calibration, priors.focal_length_sigma),
        **dict.fromkeys(
            ("principal_x", "principal_y"), (calibration, priors.principal_point_sigma)
        ),
        "k1": (calibration, priors.distortion_sigma),
        **dict.fromkeys(("sonar_x", "sonar_y", "sonar_z"), (mount, priors.sonar_position_sigma)),
        **dict.fromkeys(("sonar_roll", "sonar_pitch", "sonar_yaw"), (mount, turn)),
        "sonar_clock": (kinds.SONAR_CLOCK, priors.sonar_clock_sigma),
        "sound_speed": (kinds.SOUND_SPEED, priors.sound_speed_sigma),
    }
    sigmas = [table.get(quantity.name, (calibration, 0.0))[1] or np.inf for quantity in QUANTITIES]
    return {name: kind for name, (kind, _) in table.items()}, np.array(sigmas)
