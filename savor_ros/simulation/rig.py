"""The sensors' places on the vehicle, and the camera's lens."""

import numpy as np

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.geometry import Array, make_pose, rotation_from_rpy, rotation_from_vector
from savor_ros.simulation.scenario import Scenario

FRAMES = {
    "camera": "camera_optical",
    "mbes": "mbes",
    "altimeter": "altimeter",
    "imu": "imu",
    "dvl": "dvl",
    "pressure": "pressure",
    "gnss": "gnss",
    "sonar": "sonar",
}
_DISTORTION = (-0.11, 0.04, 0.0004, -0.0003, 0.0)
_CAMERA_PLACE = np.array([0.3, 0.04, -0.2])
_LINK_FROM_OPTICAL = rotation_from_rpy(np.radians([-90, 0, -90]))


class Rig:
    def __init__(self, scenario: Scenario) -> None:
        width, height = scenario.width, scenario.height
        focal = float(width / 2 / np.tan(np.radians(scenario.field_of_view_deg) / 2))
        pinhole = Pinhole(width, height, focal, focal, 0.504 * width - 0.5, 0.495 * height - 0.5)
        self.calibration = Calibration(pinhole, "plumb_bob", _DISTORTION)

        dip_deg = (0 if scenario.at_quay else 90) - scenario.camera_tilt_deg
        camera = _mount(_CAMERA_PLACE, scenario.camera_turn_deg, dip_deg)
        camera = camera @ make_pose(_LINK_FROM_OPTICAL)
        mbes_place = _CAMERA_PLACE + np.array([scenario.mbes_ahead, -0.07, -0.05])
        # The fan of either sonar lies in y-z, about z. The altimeter looks along its x.
        self.mounts = {
            "camera": camera,
            "mbes": _mount(mbes_place, 180, dip_deg=-90 if scenario.at_quay else 0),
            "altimeter": _mount((0.1, -0.1, -0.22), 0, 0 if scenario.at_quay else 90),
            "imu": _mount((0.05, 0.0, 0.03)),
            "dvl": _mount((-0.35, 0.0, -0.25), 180),
            "pressure": _mount((-0.2, 0.0, 0.05)),
            "gnss": _mount((-0.1, 0.0, 0.45)),
            "sonar": _mount((0.32, 0.0, -0.05), 180, scenario.sonar_tilt_deg - 90),
            "odometry": np.eye(4),
        }
        """Each `base_from_sensor`, as TF states it."""

        axis = scenario.random("mounting").normal(size=3)
        error = axis / np.linalg.norm(axis) * np.radians(scenario.camera_error_deg)
        self.base_from_camera = camera @ make_pose(rotation_from_vector(error))
        """Where the camera really is."""


def _mount(place: Array | tuple[float, ...], roll_deg: float = 0, dip_deg: float = 0) -> Array:
    return make_pose(rotation_from_rpy(np.radians([roll_deg, dip_deg, 0])), place)
